import { copyWords, OVERRUN, wordsOf } from './word-copy.ts';

/** Below this many bytes, `copyWords` is faster than a call into Node. */
const WORD_COPY = 400;
/** Below this many bytes, a loop is faster than a call to `Buffer.copy`. */
const SHORT_COPY = 64;

/**
 * A byte buffer that grows as needed. A hot loop may call `reserve`, write to `buffer` from index `length`, and then
 * update `length` itself. Lowering `length` undoes a write. `buffer` is replaced when the writer grows. There is no
 * size limit, so the caller must enforce one.
 */
export class ByteWriter {
  buffer: Buffer;
  /** A `DataView` of `buffer`. It is replaced whenever `buffer` is. */
  words: DataView;
  length = 0;

  /**
   * `room` is an initial capacity or an existing buffer. A buffer becomes the writer's content and leaves no free
   * space, so the first write moves the writer to a copy.
   */
  constructor(room: number | Buffer = 1024) {
    this.buffer = typeof room === 'number' ? Buffer.allocUnsafe(room) : room;
    this.words = wordsOf(this.buffer);
    if (typeof room !== 'number') this.length = room.length;
  }

  /** Switches to another buffer, without copying anything. */
  moveTo(buffer: Buffer): void {
    this.buffer = buffer;
    this.words = wordsOf(buffer);
  }

  /** Makes room for `bytes` more bytes, and returns the buffer to write them to. */
  reserve(bytes: number): Buffer {
    if (this.length + bytes > this.buffer.length) this.#grow(bytes);
    return this.buffer;
  }

  #grow(bytes: number): void {
    const grown = Buffer.allocUnsafe(Math.max(this.length + bytes, this.buffer.length * 2));
    this.buffer.copy(grown, 0, 0, this.length);
    this.moveTo(grown);
  }

  /**
   * Copies the content to `out.buffer[at]`, and returns where it ends there. `out` needs `OVERRUN` spare bytes after
   * it.
   */
  copyTo(out: ByteWriter, at: number): number {
    const { length } = this;
    if (length > WORD_COPY || length + OVERRUN > this.buffer.length) this.buffer.copy(out.buffer, at, 0, length);
    else copyWords(this.words, 0, length, out.words, at);
    return at + length;
  }

  byte(value: number): void {
    this.reserve(1)[this.length++] = value;
  }

  bytes(source: Uint8Array, start = 0, end = source.length): void {
    const buffer = this.reserve(end - start);
    let at = this.length;
    this.length += end - start;
    if (end - start > SHORT_COPY) buffer.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
    else for (let i = start; i < end; i++) buffer[at++] = source[i];
  }

  /** Appends text as UTF-8. */
  text(value: string): void {
    const buffer = this.reserve(value.length > SHORT_COPY ? Buffer.byteLength(value) : value.length * 3);
    if (value.length <= SHORT_COPY) {
      let i = 0;
      for (; i < value.length && value.charCodeAt(i) < 0x80; i++) buffer[this.length + i] = value.charCodeAt(i);
      if (i === value.length) {
        this.length += i;
        return;
      }
    }
    this.length += buffer.write(value, this.length);
  }

  /** Appends a 32-bit integer as a zigzag varint, as Avro and Kafka's records write them. */
  varint(value: number): void {
    const buffer = this.reserve(5);
    let rest = ((value << 1) ^ (value >> 31)) >>> 0;
    for (; rest > 0x7f; rest >>>= 7) buffer[this.length++] = (rest & 0x7f) | 0x80;
    buffer[this.length++] = rest;
  }

  /** Like `varint`, for a 64-bit integer. A `number` must be a safe integer. Throws a `RangeError` beyond 64 bits. */
  varlong(value: number | bigint): void {
    if (value >= -0x80000000 && value <= 0x7fffffff) return this.varint(Number(value));
    const buffer = this.reserve(10);
    if (typeof value === 'bigint') {
      if (BigInt.asIntN(64, value) !== value) throw new RangeError(`${value} does not fit in 64 bits.`);
      let rest = (value << 1n) ^ (value >> 63n);
      for (; rest > 0x7fn; rest >>= 7n) buffer[this.length++] = Number(rest & 0x7fn) | 0x80;
      buffer[this.length++] = Number(rest);
      return;
    }
    // Doubling the value could exceed the safe integer range, so the sign bit is written separately.
    let rest = value < 0 ? -value - 1 : value;
    buffer[this.length++] = ((rest % 64) << 1) | (value < 0 ? 0x81 : 0x80);
    for (rest = Math.floor(rest / 64); rest > 0x7f; rest = Math.floor(rest / 128)) {
      buffer[this.length++] = (rest % 128) | 0x80;
    }
    buffer[this.length++] = rest;
  }

  /** Returns the bytes written so far, without copying them. A later write may change them. */
  view(): Buffer {
    return this.buffer.subarray(0, this.length);
  }
}
