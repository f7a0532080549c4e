import { copyWords, OVERRUN, wordsOf } from './word-copy.ts';

/** Below this many bytes a copy by words beats the call into Node. */
const WORD_COPY = 400;
/** Below this many bytes a loop beats the call into `Buffer.copy`. */
const SHORT_COPY = 64;

/**
 * A growing run of bytes. A hot loop may `reserve`, write to `buffer` from `length` on, and set `length` itself;
 * setting `length` back undoes a write. `buffer` is replaced as it grows. Its user bounds its size.
 */
export class ByteWriter {
  buffer: Buffer;
  /** A view of `buffer`, replaced with it. */
  words: DataView;
  length = 0;

  /** Given bytes, it starts out full of them, so that the first write moves it to a copy. */
  constructor(room: number | Buffer = 1024) {
    this.buffer = typeof room === 'number' ? Buffer.allocUnsafe(room) : room;
    this.words = wordsOf(this.buffer);
    if (typeof room !== 'number') this.length = room.length;
  }

  /** Goes on in another buffer, and copies nothing. */
  moveTo(buffer: Buffer): void {
    this.buffer = buffer;
    this.words = wordsOf(buffer);
  }

  /** Makes room for `bytes` more, and returns the buffer that has it. */
  reserve(bytes: number): Buffer {
    if (this.length + bytes > this.buffer.length) this.#grow(bytes);
    return this.buffer;
  }

  #grow(bytes: number): void {
    const grown = Buffer.allocUnsafe(Math.max(this.length + bytes, this.buffer.length * 2));
    this.buffer.copy(grown, 0, 0, this.length);
    this.moveTo(grown);
  }

  /** Copies its bytes to `out.buffer[at]`, which needs room for `OVERRUN` more, and returns where they end there. */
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

  /** The same for a 64-bit integer. A number must be a safe integer. Throws a `RangeError` beyond 64 bits. */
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
    // Doubling would leave the safe range, so the sign bit is put in apart from the rest.
    let rest = value < 0 ? -value - 1 : value;
    buffer[this.length++] = ((rest % 64) << 1) | (value < 0 ? 0x81 : 0x80);
    for (rest = Math.floor(rest / 64); rest > 0x7f; rest = Math.floor(rest / 128)) {
      buffer[this.length++] = (rest % 128) | 0x80;
    }
    buffer[this.length++] = rest;
  }

  /** The bytes so far, not copied: a later write may change them. */
  view(): Buffer {
    return this.buffer.subarray(0, this.length);
  }
}
