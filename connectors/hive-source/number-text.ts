// Writes numbers as cells, with no string made for them.
import type { ByteWriter } from '../../src/api/index.ts';
import { doubleText } from '../../src/formats/cell-text.ts';

const [MINUS, POINT, ZERO] = [0x2d, 0x2e, 0x30];
const POWERS = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));

/** Exactly `count` digits of a value below 2^31. */
function putDigits(buffer: Buffer, at: number, value: number, count: number): number {
  for (let i = at + count - 1, rest = value | 0; i >= at; i--) {
    const next = (rest / 10) | 0;
    buffer[i] = ZERO + rest - next * 10;
    rest = next;
  }
  return at + count;
}

/** The same for a value below 10^15. */
function putWide(buffer: Buffer, at: number, value: number, count: number): number {
  if (count <= 9) return putDigits(buffer, at, value, count);
  const high = Math.floor(value / 1e9);
  return putDigits(buffer, putDigits(buffer, at, high, count - 9), value - high * 1e9, 9);
}

function digitCount(value: number): number {
  let count = 1;
  while (value >= POWERS[count]) count++;
  return count;
}

export function writeInt32(value: number, out: ByteWriter): void {
  writeInt64(value >> 31, value >>> 0, out);
}

/** The value `high * 2^32 + low`, where `high` is signed and `low` is not. */
export function writeInt64(high: number, low: number, out: ByteWriter): void {
  const buffer = out.reserve(20);
  let at = out.length;
  if (high < 0) {
    buffer[at++] = MINUS;
    high = low === 0 ? -high : -high - 1;
    low = -low >>> 0;
  }
  if (high === 0) {
    out.length = putWide(buffer, at, low, digitCount(low));
    return;
  }
  // 2^32 is 4,294 million and 967,296, which keeps every product below 2^53.
  const units = high * 967_296 + low;
  const carried = Math.floor(units / 1e6);
  const millions = high * 4294 + carried;
  out.length = putDigits(buffer, putWide(buffer, at, millions, digitCount(millions)), units - carried * 1e6, 6);
}

/** As `doubleText`. No two decimals of 15 digits give one double, so one that gives this double is its shortest text. */
export function writeDouble(value: number, out: ByteWriter): void {
  const size = Math.abs(value);
  if (!(size >= 1e-3 && size < 1e7)) return out.text(doubleText(value));
  const whole = size | 0;
  const wholeDigits = digitCount(whole);
  const places = whole === 0 ? 15 : 15 - wholeDigits;
  const scaled = Math.round(size * POWERS[places]);
  if (scaled / POWERS[places] !== size) return out.text(doubleText(value));

  const buffer = out.reserve(18);
  let at = out.length;
  if (value < 0) buffer[at++] = MINUS;
  at = putDigits(buffer, at, whole, wholeDigits);
  buffer[at++] = POINT;
  const fraction = scaled - whole * POWERS[places];
  let end = putWide(buffer, at, fraction, fraction === 0 ? 1 : places);
  while (end > at + 1 && buffer[end - 1] === ZERO) end--;
  out.length = end;
}
