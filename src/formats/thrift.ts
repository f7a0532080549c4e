// Thrift's binary protocol on complete buffers, with the methods that generated stubs call. The Thrift library's own
// implementation allocates a Buffer for each number, and parses a message again whenever another chunk of it arrives.
import type { ByteWriter } from '../bytes/index.ts';

export const Type = {
  STOP: 0,
  BOOL: 2,
  BYTE: 3,
  DOUBLE: 4,
  I16: 6,
  I32: 8,
  I64: 10,
  STRING: 11,
  STRUCT: 12,
  MAP: 13,
  SET: 14,
  LIST: 15,
} as const;

/** The size of a value in bytes, by type. It is 0 for a type of variable size. */
export const WIDTHS: readonly number[] = [0, 0, 1, 1, 8, 0, 2, 0, 4, 0, 8, 0, 0, 0, 0, 0];
export const MAX_DEPTH = 32;
export const REPLY = 2;
const VERSION_1 = 0x8001;

/** The bytes are not valid Thrift, or are not the expected message. */
export class Malformed extends Error {}

function nothing(): void {}

export class Writer {
  readonly #out: ByteWriter;

  constructor({ out }: { out: ByteWriter }) {
    this.#out = out;
  }

  writeMessageBegin(name: string, type: number, sequence: number): void {
    this.writeI32((VERSION_1 << 16) | type);
    this.writeString(name);
    this.writeI32(sequence);
  }

  writeFieldBegin(_: string, type: number, id: number): void {
    this.#out.byte(type);
    this.writeI16(id);
  }

  writeFieldStop(): void {
    this.#out.byte(Type.STOP);
  }

  writeMapBegin(keyType: number, valueType: number, size: number): void {
    this.#out.byte(keyType);
    this.#out.byte(valueType);
    this.writeI32(size);
  }

  writeListBegin(type: number, size: number): void {
    this.#out.byte(type);
    this.writeI32(size);
  }

  writeBool(value: boolean): void {
    this.#out.byte(value ? 1 : 0);
  }

  writeI16(value: number): void {
    this.#out.length = this.#out.reserve(2).writeInt16BE(value, this.#out.length);
  }

  writeI32(value: number): void {
    this.#out.length = this.#out.reserve(4).writeInt32BE(value, this.#out.length);
  }

  /** A stub's own default is an `Int64` object, which `Number` converts. */
  writeI64(value: unknown): void {
    this.#out.length = this.#out.reserve(8).writeBigInt64BE(BigInt(Number(value)), this.#out.length);
  }

  writeDouble(value: number): void {
    this.#out.length = this.#out.reserve(8).writeDoubleBE(value, this.#out.length);
  }

  writeBinary(value: Buffer): void {
    this.writeI32(value.length);
    this.#out.bytes(value);
  }

  writeString(value: string): void {
    this.writeBinary(Buffer.from(value));
  }

  readonly writeMessageEnd = nothing;
  readonly writeStructBegin = nothing;
  readonly writeStructEnd = nothing;
  readonly writeFieldEnd = nothing;
  readonly writeMapEnd = nothing;
}

export class Reader {
  readonly bytes: Buffer;
  at = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  readMessageBegin(): { name: string; type: number; sequence: number } {
    const head = this.readI32();
    if (head >>> 16 !== VERSION_1) throw new Malformed();
    return { name: this.readString(), type: head & 0xff, sequence: this.readI32() };
  }

  readFieldBegin(): { ftype: number; fid: number } {
    const ftype = this.readByte();
    return { ftype, fid: ftype === Type.STOP ? 0 : this.readI16() };
  }

  readMapBegin(): { ktype: number; vtype: number; size: number } {
    return { ktype: this.readByte(), vtype: this.readByte(), size: this.#size() };
  }

  readListBegin(): { etype: number; size: number } {
    return { etype: this.readByte(), size: this.#size() };
  }

  readBool(): boolean {
    return this.readByte() !== 0;
  }

  readByte(): number {
    return this.bytes.readInt8(this.#pass(1));
  }

  readI16(): number {
    return this.bytes.readInt16BE(this.#pass(2));
  }

  readI32(): number {
    return this.bytes.readInt32BE(this.#pass(4));
  }

  readI64(): bigint {
    return this.bytes.readBigInt64BE(this.#pass(8));
  }

  readDouble(): number {
    return this.bytes.readDoubleBE(this.#pass(8));
  }

  readBinary(): Buffer {
    return this.bytes.subarray(this.#pass(this.#size()), this.at);
  }

  readString(): string {
    return this.readBinary().toString();
  }

  /** Calls `read` for each field of a struct, and skips those for which it returns false. */
  fields(read: (id: number, type: number) => boolean): void {
    for (let field = this.readFieldBegin(); field.ftype !== Type.STOP; field = this.readFieldBegin()) {
      if (!read(field.fid, field.ftype)) this.skip(field.ftype);
    }
  }

  /** Skips `count` values of a type. */
  skip(type: number, count = 1, depth = 0): void {
    if (WIDTHS[type] > 0) return void this.#pass(WIDTHS[type] * count);
    if (depth > MAX_DEPTH) throw new Malformed();
    for (let i = 0; i < count; i++) {
      if (type === Type.STRING) this.#pass(this.#size());
      else if (type === Type.STRUCT) this.fields((_, own) => (this.skip(own, 1, depth + 1), true));
      else if (type === Type.LIST || type === Type.SET) this.skip(this.readByte(), this.#size(), depth + 1);
      else if (type === Type.MAP) {
        const { ktype, vtype, size } = this.readMapBegin();
        for (let part = 0; part < size * 2; part++) this.skip(part % 2 === 0 ? ktype : vtype, 1, depth + 1);
      } else throw new Malformed();
    }
  }

  readonly readMessageEnd = nothing;
  readonly readStructBegin = nothing;
  readonly readStructEnd = nothing;
  readonly readFieldEnd = nothing;
  readonly readMapEnd = nothing;
  readonly readListEnd = nothing;

  /** Advances by `length` bytes, and returns where those bytes start. */
  #pass(length: number): number {
    const start = this.at;
    if ((this.at += length) > this.bytes.length) throw new Malformed();
    return start;
  }

  #size(): number {
    const size = this.readI32();
    if (size < 0) throw new Malformed();
    return size;
  }
}
