// Fast paths for common cells, which are checked and copied four bytes at a time. Each function writes exactly what the
// cell's `LiteralWriter` would write, and returns the end offset. It returns -1 if the `LiteralWriter` must handle the
// cell. `from` needs `OVERRUN` spare bytes after the cell, and `to` needs room for the cell plus `QUICK_ROOM` bytes.
import { pointMayGroup } from '../../../../src/api/index.ts';
import { FOUR_DIGITS } from '../../../../src/bytes/index.ts';
import { hashInto } from './murmur-hash.ts';

export const QUICK_ROOM = 32;

export const Quick = { none: 0, integer: 1, decimal: 2, boolean: 3, string: 4, stringId: 5, hash: 6 } as const;

/** The fast path for a column, and the length of the longest cell that may be passed to it. */
export interface QuickWay {
  readonly kind: (typeof Quick)[keyof typeof Quick];
  readonly maxBytes: number;
}

export const NO_QUICK_WAY: QuickWay = { kind: Quick.none, maxBytes: 0 };

const HIGH_BITS = 0x80808080 | 0;
const ONES = 0x01010101;
const [TRUE, FALS] = ['true', 'fals'].map((word) => Buffer.from(word).readInt32LE());

/** Writes an integer. With `isDecimal`, it writes a decimal number, and adds `.0` if the number has no point. */
export function quickNumber(
  from: DataView,
  start: number,
  end: number,
  to: DataView,
  at: number,
  isDecimal: boolean,
): number {
  if (isDecimal && pointMayGroup(from, start, end)) return -1;
  if (from.getUint8(start) === 0x2d) {
    to.setUint8(at++, 0x2d);
    if (!isDecimal && from.getUint8(start + 1) === 0x30) return -1;
    start++;
  }
  if (start >= end) return -1;
  const lead = from.getUint16(start, true);
  if ((lead & 0xff) === 0x2e || ((lead & 0xff) === 0x30 && end - start > 1 && lead !== 0x2e30)) return -1;
  let invalidBytes = 0;
  let points = 0;
  for (let i = start, j = at; i < end; i = (i + 4) | 0, j = (j + 4) | 0) {
    const word = from.getInt32(i, true);
    to.setInt32(j, word, true);
    // Each digit becomes its value, and each byte past the end 0. `others` has a 1 in every byte that is above 9.
    const values = (word ^ 0x30303030) & (end - i < 4 ? (1 << ((end - i) << 3)) - 1 : -1);
    const others = (((values + 0x76767676) | values) & HIGH_BITS) >>> 7;
    invalidBytes |= (values ^ 0x1e1e1e1e) & Math.imul(others, 0xff);
    points = (points + others) | 0;
  }
  if (invalidBytes !== 0) return -1;
  at += end - start;
  if (points !== 0)
    return isDecimal && (points & (points - 1)) === 0 && (points & ONES) !== 0 && from.getUint8(end - 1) !== 0x2e
      ? at
      : -1;
  if (!isDecimal) return at;
  to.setUint16(at, 0x302e, true);
  return at + 2;
}

export function quickBoolean(from: DataView, start: number, end: number, to: DataView, at: number): number {
  const word = from.getInt32(start, true);
  if (end - start === 4 ? word !== TRUE : end - start !== 5 || word !== FALS || from.getUint8(start + 4) !== 0x65) {
    return -1;
  }
  to.setInt32(at, word, true);
  to.setUint8(at + 4, 0x65);
  return at + end - start;
}

/** Writes a string that needs no escaping. */
export function quickString(from: DataView, start: number, end: number, to: DataView, at: number): number {
  to.setUint8(at++, 0x22);
  for (let i = start, j = at; i < end; i = (i + 4) | 0, j = (j + 4) | 0) {
    let word = from.getInt32(i, true);
    to.setInt32(j, word, true);
    // Bytes past the end become 0xff. A subtraction sets the high bit of a byte that was too small for it.
    if (end - i < 4) word |= -1 << ((end - i) << 3);
    const small =
      (word - 0x20202020) | ((word ^ 0x22222222) - ONES) | ((word ^ 0x5c5c5c5c) - ONES) | ((word ^ 0x7f7f7f7f) - ONES);
    if ((small & ~word & HIGH_BITS) !== 0) return -1;
  }
  at += end - start;
  to.setUint8(at, 0x22);
  return at + 1;
}

/**
 * Whether a cell can be used as an id unchanged: it is not empty, needs no trimming, and has no exponent such as
 * `E+15`.
 */
export function isPlainId(from: DataView, start: number, end: number): boolean {
  const hasExponent = end - start >= 5 && (from.getUint8(end - 3) === 0x2b || from.getUint8(end - 4) === 0x2b);
  return start < end && from.getUint8(start) > 0x20 && from.getUint8(end - 1) > 0x20 && !hasExponent;
}

const hash = new Int32Array(2);

/**
 * Writes the hash of an id. Returns -1 if the hash has fewer than 17 digits (about one in a thousand) or is the lowest
 * integer.
 */
export function quickHash(from: DataView, start: number, end: number, to: DataView, at: number): number {
  hashInto(from, start, end, hash);
  const sign = hash[0] >> 31;
  const low = ((hash[1] ^ sign) - sign) | 0;
  const high = ((hash[0] ^ sign) + (low === 0 ? -sign : 0)) | 0;
  to.setUint8(at, 0x2d);
  at -= sign;
  // The quotient is a double and may be off by one. The remainder is exact in 32 bits, so it reveals that error.
  let upper = Math.floor((high * 2 ** 32 + (low >>> 0)) * 1e-8);
  let last = (low - Math.imul(upper, 1e8)) | 0;
  if (last < 0 || last >= 1e8) {
    upper += last < 0 ? -1 : 1;
    last += last < 0 ? 1e8 : -1e8;
  }
  if (upper < 1e8) return -1;
  const first = (upper / 1e8) | 0;
  const middle = (upper - first * 1e8) | 0;
  const digits = first >= 100 ? 3 : first >= 10 ? 2 : 1;
  to.setInt32(at, FOUR_DIGITS[first] >> (32 - 8 * digits), true);
  putEightDigits(middle, to, at + digits);
  putEightDigits(last, to, at + digits + 8);
  return at + digits + 16;
}

function putEightDigits(value: number, to: DataView, at: number): void {
  const upper = (value / 10_000) | 0;
  to.setInt32(at, FOUR_DIGITS[upper], true);
  to.setInt32(at + 4, FOUR_DIGITS[value - upper * 10_000], true);
}
