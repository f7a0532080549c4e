import { CorruptFileError } from '../errors.ts';

export interface ByteInput {
  /** Returns the next byte. Throws at the end of the input. */
  byte(): number;
  atEnd(): boolean;
}

export class ByteRuns {
  readonly #input: ByteInput;
  #left = 0;
  /** The repeated value of the current run, or -1 in a sequence of literals. */
  #repeated = -1;

  constructor(input: ByteInput) {
    this.#input = input;
  }

  /** Returns the next byte, from 0 to 255. */
  next(): number {
    if (this.#left === 0) {
      const header = this.#input.byte();
      this.#left = header < 0x80 ? header + 3 : 256 - header;
      this.#repeated = header < 0x80 ? this.#input.byte() : -1;
    }
    this.#left--;
    return this.#repeated < 0 ? this.#input.byte() : this.#repeated;
  }

  atEnd(): boolean {
    return this.#left === 0 && this.#input.atEnd();
  }
}

export class BooleanRuns {
  readonly #bytes: ByteRuns;
  #bits = 0;
  #mask = 0;

  constructor(input: ByteInput) {
    this.#bytes = new ByteRuns(input);
  }

  next(): boolean {
    this.#mask >>= 1;
    if (this.#mask === 0) {
      this.#bits = this.#bytes.next();
      this.#mask = 0x80;
    }
    return (this.#bits & this.#mask) !== 0;
  }
}

const MAX_RUN = 512;
/** Bit widths, indexed by their five-bit code. */
const WIDTHS = [...Array.from({ length: 24 }, (_, code) => code + 1), 26, 28, 30, 32, 40, 48, 56, 64];
/** Extra slots after the run's values. They hold the numbers from the run's header, and its patches. */
const SPARE = MAX_RUN;
const PATCHES = SPARE + 1;
const SLOTS = PATCHES + 31;

/**
 * Decodes integers in either version of ORC's run-length encoding. Each is stored as two 32-bit halves, so that every
 * 64-bit value is exact without allocating a `bigint`, and sums overflow as they do in the writer.
 */
export class IntegerRuns {
  /** The halves of the value that `next` last returned, in two's complement. */
  high = 0;
  low = 0;
  readonly #input: ByteInput;
  readonly #version: 1 | 2;
  readonly #signed: boolean;
  readonly #highs = new Int32Array(SLOTS);
  readonly #lows = new Int32Array(SLOTS);
  #at = 0;
  #length = 0;

  constructor(input: ByteInput, version: 1 | 2, signed: boolean) {
    this.#input = input;
    this.#version = version;
    this.#signed = signed;
  }

  /** Returns the next value, rounded if it is beyond 2^53. An unsigned value of 2^63 or more comes out negative. */
  next(): number {
    if (this.#at === this.#length) {
      const header = this.#input.byte();
      this.#length = this.#version === 1 ? this.#firstVersion(header) : this.#secondVersion(header);
      this.#at = 0;
    }
    const high = (this.high = this.#highs[this.#at]);
    const low = (this.low = this.#lows[this.#at++]);
    return high === low >> 31 ? low : high * 2 ** 32 + (low >>> 0);
  }

  atEnd(): boolean {
    return this.#at === this.#length && this.#input.atEnd();
  }

  #firstVersion(header: number): number {
    if (header >= 0x80) {
      for (let i = 0; i < 256 - header; i++) this.#varint(i, this.#signed);
      return 256 - header;
    }
    const step = (this.#input.byte() << 24) >> 24;
    this.#varint(0, this.#signed);
    for (let i = 1; i < header + 3; i++) this.#sum(i, i - 1, step >> 31, step);
    return header + 3;
  }

  #secondVersion(header: number): number {
    const kind = header >> 6;
    if (kind === 0) {
      const repeats = (header & 7) + 3;
      this.#unpack(0, 1, ((header >> 3) + 1) * 8);
      if (this.#signed) this.#unzigzag(0);
      for (let i = 1; i < repeats; i++) this.#sum(i, 0, 0, 0);
      return repeats;
    }
    const code = (header >> 1) & 31;
    const length = (((header & 1) << 8) | this.#input.byte()) + 1;
    if (kind === 1) {
      this.#unpack(0, length, WIDTHS[code]);
      if (this.#signed) for (let i = 0; i < length; i++) this.#unzigzag(i);
    } else if (kind === 2) this.#patchedBase(length, WIDTHS[code]);
    else this.#delta(length, code === 0 ? 0 : WIDTHS[code]);
    return length;
  }

  #patchedBase(length: number, width: number): void {
    const highs = this.#highs;
    const lows = this.#lows;
    const third = this.#input.byte();
    const fourth = this.#input.byte();
    const baseWidth = ((third >> 5) + 1) * 8;
    const patchWidth = WIDTHS[third & 31];
    const entryWidth = WIDTHS.find((fixed) => fixed >= patchWidth + (fourth >> 5) + 1);
    if (entryWidth === undefined) throw new CorruptFileError('a patch of a run is wider than 64 bits');
    const patches = fourth & 31;
    this.#unpack(SPARE, 1, baseWidth);
    this.#unpack(0, length, width);
    this.#unpack(PATCHES, patches, entryWidth);

    for (let slot = PATCHES, at = 0; slot < PATCHES + patches; slot++) {
      let high = highs[slot];
      let low = lows[slot];
      if (patchWidth >= 32) {
        at += high >>> (patchWidth - 32);
        high &= (1 << (patchWidth - 32)) - 1;
      } else {
        at += ((high << (32 - patchWidth)) | (low >>> patchWidth)) >>> 0;
        high = 0;
        low &= (1 << patchWidth) - 1;
      }
      if (at >= length || width === 64) throw new CorruptFileError('a patch lies outside its run');
      highs[at] |= width >= 32 ? low << (width - 32) : (high << width) | (low >>> (32 - width));
      if (width < 32) lows[at] |= low << width;
    }

    // The base has a sign bit and a magnitude.
    const top = baseWidth > 32 ? highs : lows;
    const sign = 1 << ((baseWidth - 1) % 32);
    if (top[SPARE] & sign) {
      top[SPARE] ^= sign;
      this.#negate(SPARE);
    }
    for (let i = 0; i < length; i++) this.#sum(i, i, highs[SPARE], lows[SPARE]);
  }

  #delta(length: number, width: number): void {
    const highs = this.#highs;
    const lows = this.#lows;
    this.#varint(0, this.#signed);
    this.#varint(SPARE, true);
    if (width === 0) {
      for (let i = 1; i < length; i++) this.#sum(i, i - 1, highs[SPARE], lows[SPARE]);
      return;
    }
    if (length < 2) throw new CorruptFileError('a run of differences has one value');
    this.#sum(1, 0, highs[SPARE], lows[SPARE]);
    this.#unpack(2, length - 2, width);
    for (let i = 2; i < length; i++) {
      if (highs[SPARE] < 0) this.#negate(i);
      this.#sum(i, i - 1, highs[i], lows[i]);
    }
  }

  /** Reads big-endian numbers of `width` bits, padded to a whole byte at the end. */
  #unpack(first: number, amount: number, width: number): void {
    const input = this.#input;
    let byte = 0;
    let bits = 0;
    for (let slot = first; slot < first + amount; slot++) {
      let high = 0;
      let low = 0;
      for (let wanted = width; wanted > 0;) {
        if (bits === 0) {
          byte = input.byte();
          bits = 8;
        }
        const taken = wanted < bits ? wanted : bits;
        bits -= taken;
        wanted -= taken;
        high = (high << taken) | (low >>> (32 - taken));
        low = (low << taken) | ((byte >> bits) & ((1 << taken) - 1));
      }
      this.#highs[slot] = high;
      this.#lows[slot] = low;
    }
  }

  #varint(slot: number, signed: boolean): void {
    let high = 0;
    let low = 0;
    for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7) {
      if (shift > 63) throw new CorruptFileError('an integer is longer than 64 bits');
      byte = this.#input.byte();
      if (shift < 32) low |= (byte & 0x7f) << shift;
      if (shift >= 28) high |= shift === 28 ? (byte & 0x7f) >> 4 : (byte & 0x7f) << (shift - 32);
    }
    this.#highs[slot] = high;
    this.#lows[slot] = low;
    if (signed) this.#unzigzag(slot);
  }

  #unzigzag(slot: number): void {
    const high = this.#highs[slot];
    const low = this.#lows[slot];
    this.#highs[slot] = (high >>> 1) ^ -(low & 1);
    this.#lows[slot] = ((low >>> 1) | (high << 31)) ^ -(low & 1);
  }

  #negate(slot: number): void {
    this.#highs[slot] = ~this.#highs[slot] + (this.#lows[slot] === 0 ? 1 : 0);
    this.#lows[slot] = 0 - this.#lows[slot];
  }

  /** Adds `high` and `low` to the value in slot `from`, and stores the sum in slot `to`. */
  #sum(to: number, from: number, high: number, low: number): void {
    const total = (this.#lows[from] + low) | 0;
    this.#highs[to] = this.#highs[from] + high + (total >>> 0 < low >>> 0 ? 1 : 0);
    this.#lows[to] = total;
  }
}
