// Converts Protobuf's binary encoding to JSON text: https://protobuf.dev/programming-guides/encoding/
//
// We do not use the decoder of protobufjs, because it runs code that it generates from the schema, and it accepts
// strings that are truncated or are not UTF-8.
import { isUtf8 } from 'node:buffer';
import { BadRecordError } from '../../api/index.ts';
import { doubleText, floatText } from '../../formats/cell-text.ts';
import type { FieldType, MessageType } from './schema.ts';
import { wellKnownJson } from './well-known.ts';

const MAX_DEPTH = 100;
/**
 * The JSON of an empty message still has the names of all its fields, so the input's size does not limit the output.
 */
const MAX_CHARACTERS = 64 * 1024 * 1024;
const [VARINT, EIGHT_BYTES, SIZED, FOUR_BYTES] = [0, 1, 2, 5];

/** A varint, or the bytes of any other value. */
type Raw = bigint | Buffer;

function damaged(cause: string): BadRecordError {
  return new BadRecordError(
    'damaged Protobuf',
    `it is not valid Protobuf for its schema: ${cause}. Check what wrote it.`,
  );
}

/** A read position in the encoded bytes. A read that would go past the end throws a `BadRecordError`. */
export class ProtobufInput {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get left(): number {
    return this.#bytes.length - this.#at;
  }

  varint(): bigint {
    for (let value = 0n, shift = 0n; shift < 70n && this.left > 0; shift += 7n) {
      const byte = this.#bytes[this.#at++];
      value |= BigInt(byte & 127) << shift;
      if (byte < 128) return BigInt.asUintN(64, value);
    }
    throw damaged('a number is cut short or too long');
  }

  take(length: number): Buffer {
    if (length > this.left) throw damaged('it is cut short');
    return this.#bytes.subarray(this.#at, (this.#at += length));
  }

  value(wireType: number): Raw {
    if (wireType === VARINT) return this.varint();
    if (wireType === SIZED) return this.take(Number(this.varint()));
    if (wireType === EIGHT_BYTES || wireType === FOUR_BYTES) return this.take(wireType === EIGHT_BYTES ? 8 : 4);
    throw damaged(`a field has wire type ${wireType}, which is a group or no type at all`);
  }
}

export function zigzag(value: bigint): bigint {
  return (value >> 1n) ^ -(value & 1n);
}

/**
 * Converts a message to JSON. Integers keep every digit, bytes become base64, and an enum value becomes its name. A
 * missing field becomes null or the zero value of its type.
 */
export function protobufJson(message: MessageType, bytes: Buffer): string {
  let characters = 0;
  const membersOf = ({ fields }: MessageType, own: Buffer, depth: number): Map<string, string> => {
    if (depth > MAX_DEPTH) throw damaged(`it is nested more than ${MAX_DEPTH} deep`);
    const found = valuesIn(fields, own);
    const members = new Map<string, string>();
    for (const field of fields.values()) {
      members.set(field.name, fieldJson(field, found.get(field) ?? [], depth));
      characters += field.name.length + 8;
    }
    if (characters <= MAX_CHARACTERS) return members;
    throw new BadRecordError(
      'too large',
      `it takes more than ${MAX_CHARACTERS} characters as JSON. Send smaller messages.`,
    );
  };
  const objectOf = (members: Iterable<readonly [string, string]>): string =>
    `{${[...members].map(([name, text]) => `${JSON.stringify(name)}:${text}`).join()}}`;
  const valueJson = (type: FieldType['type'], raw: Raw, depth: number): string => {
    if (!isMessage(type)) return scalarJson(type, raw);
    const members = membersOf(type, raw as Buffer, depth + 1);
    return wellKnownJson(type.name, members) ?? objectOf(members);
  };
  const fieldJson = ({ type, repeated, optional, fallback }: FieldType, raws: Raw[], depth: number): string => {
    if (repeated && isMessage(type) && type.isEntry) {
      const pairs = raws.map((raw) => [...membersOf(type, raw as Buffer, depth + 1).values()]);
      return objectOf(
        new Map(pairs.map(([key, text]) => [key.startsWith('"') ? (JSON.parse(key) as string) : key, text])),
      );
    }
    if (repeated) return `[${raws.map((raw) => valueJson(type, raw, depth)).join()}]`;
    // If a message field occurs more than once, its parts are merged. For a scalar field, the last value is used.
    if (raws.length > 0)
      return valueJson(type, isMessage(type) ? Buffer.concat(raws as Buffer[]) : raws[raws.length - 1], depth);
    if (optional || isMessage(type)) return fallback ?? 'null';
    const wireType = wireTypeOf(type);
    return scalarJson(type, wireType === VARINT ? 0n : Buffer.alloc(wireType === SIZED ? 0 : 8));
  };
  return objectOf(membersOf(message, bytes, 0));
}

export function isMessage(type: FieldType['type']): type is MessageType {
  return typeof type === 'object' && 'fields' in type;
}

/** Fields that the schema does not have are skipped. */
function valuesIn(fields: MessageType['fields'], bytes: Buffer): Map<FieldType, Raw[]> {
  const found = new Map<FieldType, Raw[]>();
  for (const input = new ProtobufInput(bytes); input.left > 0;) {
    const tag = Number(input.varint());
    const [field, wireType] = [fields.get(Math.floor(tag / 8)), tag % 8];
    if (tag < 8) throw damaged('a field has the number 0');
    const raw = input.value(wireType);
    if (field === undefined) continue;
    for (const other of field.oneof === undefined ? [] : found.keys()) {
      if (other !== field && other.oneof === field.oneof) found.delete(other);
    }
    const raws = found.get(field) ?? [];
    found.set(field, raws);
    const expected = wireTypeOf(field.type);
    if (wireType === expected) raws.push(raw);
    else if (wireType !== SIZED || !field.repeated) throw damaged(`field ${field.name} has another type`);
    else for (const packed = new ProtobufInput(raw as Buffer); packed.left > 0;) raws.push(packed.value(expected));
  }
  return found;
}

function wireTypeOf(type: FieldType['type']): number {
  if (typeof type !== 'string') return isMessage(type) ? SIZED : VARINT;
  if (type === 'string' || type === 'bytes') return SIZED;
  if (type === 'double' || type.endsWith('fixed64')) return EIGHT_BYTES;
  return type === 'float' || type.endsWith('fixed32') ? FOUR_BYTES : VARINT;
}

function scalarJson(type: string | ReadonlyMap<number, string>, raw: Raw): string {
  if (typeof raw === 'bigint') {
    if (typeof type !== 'string') {
      const number = Number(BigInt.asIntN(32, raw));
      return JSON.stringify(type.get(number) ?? number);
    }
    if (type === 'bool') return String(raw !== 0n);
    const bits = type.endsWith('32') ? 32 : 64;
    const unsigned = BigInt.asUintN(bits, raw);
    return String(
      type.startsWith('uint') ? unsigned : type.startsWith('sint') ? zigzag(unsigned) : BigInt.asIntN(bits, raw),
    );
  }
  switch (type) {
    case 'string':
      if (!isUtf8(raw)) throw damaged('a string is not valid UTF-8');
      return JSON.stringify(raw.toString());
    case 'bytes':
      return `"${raw.toString('base64')}"`;
    case 'float':
    case 'double': {
      const value = type === 'float' ? raw.readFloatLE() : raw.readDoubleLE();
      return !Number.isFinite(value) ? `"${value}"` : type === 'float' ? floatText(value) : doubleText(value);
    }
    case 'fixed32':
      return String(raw.readUInt32LE());
    case 'sfixed32':
      return String(raw.readInt32LE());
    case 'fixed64':
      return String(raw.readBigUInt64LE());
    default:
      return String(raw.readBigInt64LE());
  }
}
