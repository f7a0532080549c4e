/** Thrift's binary protocol over its framed transport. Strings are latin1, so that each character is one byte. */

export const Type = {
  bool: 2,
  byte: 3,
  double: 4,
  i16: 6,
  i32: 8,
  i64: 10,
  binary: 11,
  struct: 12,
  map: 13,
  set: 14,
  list: 15,
} as const;

export const MessageType = { call: 1, reply: 2, exception: 3, oneway: 4 } as const;

const VERSION_1 = 0x8001;
const STOP = 0;
const MAX_FRAME_BYTES = 1 << 30;

/** Fields by id. A list or set is an array, and a map is an array of pairs. */
export type Struct = Record<number, unknown>;

export interface Message {
  name: string;
  type: number;
  sequence: number;
  /** Stands at the struct of arguments or results. */
  body: Reader;
}

/** Builds one frame. Methods that take an id write a field; the `bare` ones write an element of a container. */
export class Writer {
  #buffer = Buffer.allocUnsafe(256);
  #length = 4;

  static frame(name: string, type: number, sequence: number, body: (writer: Writer) => void): Buffer {
    const writer = new Writer();
    writer.#integer((VERSION_1 << 16) | type, 4);
    writer.bareBinary(name);
    writer.#integer(sequence, 4);
    writer.bareStruct(() => body(writer));
    writer.#buffer.writeInt32BE(writer.#length - 4, 0);
    return writer.#buffer.subarray(0, writer.#length);
  }

  bool(id: number, value: boolean): void {
    this.#field(Type.bool, id);
    this.#integer(Number(value), 1);
  }

  byte(id: number, value: number): void {
    this.#field(Type.byte, id);
    this.#integer(value, 1);
  }

  i16(id: number, value: number): void {
    this.#field(Type.i16, id);
    this.#integer(value, 2);
  }

  i32(id: number, value: number): void {
    this.#field(Type.i32, id);
    this.#integer(value, 4);
  }

  i64(id: number, value: bigint): void {
    this.#field(Type.i64, id);
    const at = this.#reserve(8);
    this.#buffer.writeBigInt64BE(value, at);
  }

  double(id: number, value: number): void {
    this.#field(Type.double, id);
    const at = this.#reserve(8);
    this.#buffer.writeDoubleBE(value, at);
  }

  binary(id: number, value: string): void {
    this.#field(Type.binary, id);
    this.bareBinary(value);
  }

  struct(id: number, fields: () => void): void {
    this.#field(Type.struct, id);
    this.bareStruct(fields);
  }

  list<T>(id: number, type: number, items: readonly T[], write: (item: T) => void): void {
    this.#field(Type.list, id);
    this.bareList(type, items, write);
  }

  /** A map from binary to struct, the only kind in graphd's answers. */
  map<T>(id: number, entries: ReadonlyMap<string, T>, write: (item: T) => void): void {
    this.#field(Type.map, id);
    this.#integer(Type.binary, 1);
    this.#integer(Type.struct, 1);
    this.#integer(entries.size, 4);
    for (const [key, item] of entries) {
      this.bareBinary(key);
      write(item);
    }
  }

  /** A map by partition. */
  integerMap(id: number, type: number, keys: readonly number[], write: (key: number) => void): void {
    this.#field(Type.map, id);
    this.#integer(Type.i32, 1);
    this.#integer(type, 1);
    this.#integer(keys.length, 4);
    for (const key of keys) {
      this.#integer(key, 4);
      write(key);
    }
  }

  bareBinary(value: string): void {
    this.#integer(value.length, 4);
    const at = this.#reserve(value.length);
    this.#buffer.write(value, at, 'latin1');
  }

  bareStruct(fields: () => void): void {
    fields();
    this.#integer(STOP, 1);
  }

  bareList<T>(type: number, items: readonly T[], write: (item: T) => void): void {
    this.#integer(type, 1);
    this.#integer(items.length, 4);
    for (const item of items) write(item);
  }

  #field(type: number, id: number): void {
    this.#integer(type, 1);
    this.#integer(id, 2);
  }

  #integer(value: number, bytes: number): void {
    const at = this.#reserve(bytes);
    this.#buffer.writeIntBE(value, at, bytes);
  }

  #reserve(bytes: number): number {
    const at = this.#length;
    this.#length += bytes;
    if (this.#length > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(this.#length * 2);
      this.#buffer.copy(larger, 0, 0, at);
      this.#buffer = larger;
    }
    return at;
  }
}

export class Reader {
  readonly #buffer: Buffer;
  #position = 0;

  constructor(buffer: Buffer) {
    this.#buffer = buffer;
  }

  message(): Message {
    const header = this.#integer(4);
    if (header >>> 16 !== VERSION_1) throw new Error('The frame is not in the Thrift binary protocol.');
    return { type: header & 0xff, name: this.#binary(), sequence: this.#integer(4), body: this };
  }

  struct(): Struct {
    const fields: Struct = {};
    this.fields((id, type) => (fields[id] = this.value(type)));
    return fields;
  }

  /** Walks a struct without building it. `read` must consume each field. */
  fields(read: (id: number, type: number) => void): void {
    for (let type = this.#integer(1); type !== STOP; type = this.#integer(1)) read(this.#integer(2), type);
  }

  list<T>(read: (type: number) => T): T[] {
    const type = this.#integer(1);
    return this.#repeat(() => read(type));
  }

  map<T>(read: (type: number) => T): [unknown, T][] {
    const [keyType, type] = [this.#integer(1), this.#integer(1)];
    return this.#repeat(() => [this.value(keyType), read(type)]);
  }

  value(type: number): unknown {
    switch (type) {
      case Type.bool:
        return this.#integer(1) !== 0;
      case Type.byte:
        return this.#integer(1);
      case Type.i16:
        return this.#integer(2);
      case Type.i32:
        return this.#integer(4);
      case Type.i64:
        return this.#buffer.readBigInt64BE(this.#take(8));
      case Type.double:
        return this.#buffer.readDoubleBE(this.#take(8));
      case Type.binary:
        return this.#binary();
      case Type.struct:
        return this.struct();
      case Type.map:
        return this.map((item) => this.value(item));
      case Type.set:
      case Type.list:
        return this.list((item) => this.value(item));
      default:
        throw new Error(`The frame holds the unknown Thrift type ${type}.`);
    }
  }

  #repeat<T>(read: () => T): T[] {
    const items = [];
    for (let left = this.#integer(4); left > 0; left--) items.push(read());
    return items;
  }

  #binary(): string {
    const start = this.#take(this.#integer(4));
    return this.#buffer.toString('latin1', start, this.#position);
  }

  #integer(bytes: number): number {
    return this.#buffer.readIntBE(this.#take(bytes), bytes);
  }

  #take(bytes: number): number {
    const at = this.#position;
    this.#position += bytes;
    if (bytes < 0 || this.#position > this.#buffer.length) throw new Error('The Thrift frame ends too early.');
    return at;
  }
}

/** Turns a socket's chunks into messages. Throws when the bytes are not framed binary Thrift. */
export class Deframer {
  #chunks: Buffer[] = [];
  #buffered = 0;
  #needed = 4;

  push(chunk: Buffer): Message[] {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#needed) return [];

    const messages = [];
    let rest = Buffer.concat(this.#chunks);
    for (;;) {
      this.#needed = 4 + (rest.length < 4 ? 0 : rest.readUInt32BE(0));
      if (this.#needed > MAX_FRAME_BYTES) throw new Error('The bytes are not in the Thrift framed transport.');
      if (rest.length < this.#needed) break;
      messages.push(new Reader(rest.subarray(4, this.#needed)).message());
      rest = rest.subarray(this.#needed);
    }
    this.#chunks = [rest];
    this.#buffered = rest.length;
    return messages;
  }
}
