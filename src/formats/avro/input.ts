import { BadRecordError } from '../../api/index.ts';
import type { AvroType, Meaning } from './types.ts';
import {
  dateText,
  datetimeText,
  decimalText,
  doubleText,
  floatText,
  signedBigEndian,
  splitTicks,
  timeText,
} from '../cell-text.ts';

const MAX_DEPTH = 200;
/** Items can take no bytes at all, so the size of the data does not bound their number. */
const MAX_VALUES = 4_000_000;
/** For the JSON text of one row's nested values, in which every item repeats the names of its fields. */
const MAX_JSON_CHARACTERS = 64 * 1024 * 1024;
const MAX_DECIMAL_BYTES = 512;

export function damagedAvro(cause: string): BadRecordError {
  return new BadRecordError(
    'not valid Avro',
    `it does not match its Avro schema: ${cause}. Check what wrote it, and that the schema is the right one.`,
  );
}

/** The cell for a count of days or ticks. */
export function temporalText(ticks: bigint, meaning: Exclude<Meaning, { kind: 'decimal' }>): string {
  if (meaning.kind === 'date') return dateText(Number(ticks));
  if (meaning.kind === 'time') {
    return (ticks < 0n ? '-' : '') + timeText(...splitTicks(ticks < 0n ? -ticks : ticks, meaning.perSecond));
  }
  return datetimeText(...splitTicks(ticks, meaning.perSecond)) + (meaning.kind === 'instant' ? 'Z' : '');
}

/** A position in Avro's binary encoding. Every read throws a `BadRecordError` rather than pass `end`. */
export class AvroInput {
  bytes: Buffer = Buffer.alloc(0);
  at = 0;
  end = 0;
  #values = 0;
  #characters = 0;

  /** Starts reading a row. */
  reset(bytes: Buffer, at: number, end: number): void {
    this.bytes = bytes;
    this.at = at;
    this.end = end;
    this.#values = this.#characters = 0;
  }

  /** Exact: a number up to 48 bits, a bigint beyond. */
  long(): number | bigint {
    const { bytes } = this;
    const start = this.at;
    let byte = bytes[this.take(1)];
    if (byte < 0x80) return (byte >>> 1) ^ -(byte & 1);
    let half = (byte & 0x7f) >>> 1;
    for (let scale = 64; byte >= 0x80; scale *= 128) {
      byte = bytes[this.take(1)];
      half += (byte & 0x7f) * scale;
    }
    if (this.at - start <= 7) return bytes[start] & 1 ? -half - 1 : half;
    if (this.at - start > 10 || (this.at - start === 10 && byte > 1)) throw damagedAvro('a number exceeds 64 bits');
    let zigzag = 0n;
    for (let i = this.at - 1; i >= start; i--) zigzag = (zigzag << 7n) | BigInt(bytes[i] & 0x7f);
    return (zigzag >> 1n) ^ -(zigzag & 1n);
  }

  /** An index into something of `length` items. */
  index(length: number): number {
    const index = this.long();
    if (index < 0 || index >= length) throw damagedAvro('it picks a branch or a symbol that does not exist');
    return Number(index);
  }

  /** Skips `length` bytes, and returns where they start. */
  take(length: number): number {
    if (length < 0 || length > this.end - this.at) throw damagedAvro('it ends too soon');
    this.at += length;
    return this.at - length;
  }

  /** Skips a string or bytes, and returns where its content starts. */
  span(): number {
    return this.take(Number(this.long()));
  }

  /** The cell for a value that is neither nested, nor a string, nor plain bytes. */
  scalarText(type: AvroType): string {
    switch (type.kind) {
      case 'boolean': {
        const byte = this.bytes[this.take(1)];
        if (byte > 1) throw damagedAvro('a boolean is neither 0 nor 1');
        return byte === 0 ? 'false' : 'true';
      }
      case 'float':
        return floatText(this.bytes.readFloatLE(this.take(4)));
      case 'double':
        return doubleText(this.bytes.readDoubleLE(this.take(8)));
      case 'enum':
        return type.symbols[this.index(type.symbols.length)];
      case 'int':
      case 'long': {
        const value = this.long();
        if (type.kind === 'int' && (value < -(2 ** 31) || value >= 2 ** 31))
          throw damagedAvro('an int exceeds 32 bits');
        if (type.meaning === undefined || type.meaning.kind === 'decimal') return String(value);
        return temporalText(BigInt(value), type.meaning);
      }
      case 'bytes':
      case 'fixed': {
        const start = type.kind === 'fixed' ? this.take(type.size) : this.span();
        if (type.meaning?.kind !== 'decimal') return this.bytes.toString('base64', start, this.at);
        if (this.at - start > MAX_DECIMAL_BYTES) throw damagedAvro('a decimal is too long');
        return decimalText(signedBigEndian(this.bytes, start, this.at), type.meaning.scale);
      }
      default:
        throw new TypeError(`An Avro ${type.kind} is not a scalar.`);
    }
  }

  /** A value as JSON text. Bytes are base64, and numbers keep every digit. */
  json(type: AvroType, depth = 0): string {
    this.#count(depth);
    switch (type.kind) {
      case 'null':
        return 'null';
      case 'string':
        return this.#jsonString();
      case 'union':
        return this.json(type.branches[this.index(type.branches.length)], depth + 1);
      case 'record':
        return `{${type.fields.map((field) => `${this.#spend(JSON.stringify(field.name))}:${this.json(field.type, depth + 1)}`).join()}}`;
      case 'array':
      case 'map': {
        const items: string[] = [];
        this.items(() => {
          items.push((type.kind === 'map' ? `${this.#jsonString()}:` : '') + this.json(type.item, depth + 1));
        });
        return type.kind === 'map' ? `{${items.join()}}` : `[${items.join()}]`;
      }
      default: {
        const text = this.scalarText(type);
        const isBytes = (type.kind === 'bytes' || type.kind === 'fixed') && type.meaning === undefined;
        const isBare =
          type.kind === 'boolean' || (!isBytes && type.kind !== 'enum' && /^-?[\d.]+(E-?\d+)?$/.test(text));
        return this.#spend(isBare ? text : JSON.stringify(text));
      }
    }
  }

  skip(type: AvroType, depth = 0): void {
    this.#count(depth);
    switch (type.kind) {
      case 'null':
        return;
      case 'int':
      case 'long':
      case 'enum':
        return void this.long();
      case 'string':
      case 'bytes':
        return void this.span();
      case 'union':
        return this.skip(type.branches[this.index(type.branches.length)], depth + 1);
      case 'record':
        return type.fields.forEach((field) => this.skip(field.type, depth + 1));
      case 'array':
      case 'map':
        return this.items(() => {
          if (type.kind === 'map') this.span();
          this.skip(type.item, depth + 1);
        });
      case 'fixed':
        return void this.take(type.size);
      default:
        this.take(type.kind === 'boolean' ? 1 : type.kind === 'float' ? 4 : 8);
    }
  }

  /** Calls `item` to read each item of an array or a map. */
  items(item: () => void): void {
    for (let count = Number(this.long()); count !== 0; count = Number(this.long())) {
      if (count < 0) this.long();
      for (let left = Math.abs(count); left > 0; left--) item();
    }
  }

  #jsonString(): string {
    const start = this.span();
    const text = this.bytes.toString('utf8', start, this.at);
    if (text.includes('\ufffd') && !Buffer.from(text).equals(this.bytes.subarray(start, this.at))) {
      throw damagedAvro('a string is not valid UTF-8');
    }
    return this.#spend(JSON.stringify(text));
  }

  #spend(text: string): string {
    if ((this.#characters += text.length) > MAX_JSON_CHARACTERS) {
      throw new BadRecordError(
        'too large',
        `its nested values take more than ${MAX_JSON_CHARACTERS} characters as JSON. Name only the fields that you need.`,
      );
    }
    return text;
  }

  #count(depth: number): void {
    if (depth > MAX_DEPTH) throw damagedAvro(`it is nested more than ${MAX_DEPTH} deep`);
    if (++this.#values > MAX_VALUES) throw damagedAvro(`it holds more than ${MAX_VALUES} values`);
  }
}
