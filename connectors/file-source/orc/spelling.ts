// The spellings of src/formats/cell-text.ts and of JSON, written straight into bytes with no string in between.
import type { ByteWriter } from '../../../src/api/index.ts';
import { dateText } from '../../../src/formats/cell-text.ts';

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const COLON = 0x3a;
const FIRST_DAY_OF_YEAR_1 = -719_162;
const LAST_DAY_OF_YEAR_9999 = 2_932_896;

/** Up to 10^15. */
export const POWERS_OF_TEN = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));

/** A safe integer that is not negative, with zeros in front up to `width`. */
export function writeDigits(out: ByteWriter, value: number, width = 1): void {
  if (value > 0x7fffffff) {
    const upper = Math.floor(value / 1e9);
    writeDigits(out, upper, Math.max(1, width - 9));
    return writeDigits(out, value - upper * 1e9, 9);
  }
  let size = width;
  while (size < 10 && value >= POWERS_OF_TEN[size]) size++;
  const buffer = out.reserve(size);
  for (let at = out.length + size - 1, rest = value | 0; at >= out.length; at--) {
    const tenth = (rest / 10) | 0;
    buffer[at] = ZERO + rest - tenth * 10;
    rest = tenth;
  }
  out.length += size;
}

/** A 64-bit integer given as its two's-complement halves. */
export function writeLong(out: ByteWriter, high: number, low: number): void {
  if (high < 0) out.byte(MINUS);
  const upper = high < 0 ? ~high + (low === 0 ? 1 : 0) : high;
  const lower = (high < 0 ? 0 - low : low) >>> 0;
  if (upper === 0) return writeDigits(out, lower);
  // 2^32 is 4294 millions and 967,296, and each product stays below 2^53.
  const units = upper * 967_296 + lower;
  const millions = Math.floor(units / 1e6);
  writeDigits(out, upper * 4294 + millions);
  writeDigits(out, units - millions * 1e6, 6);
}

/** `unscaled / 10^own`, with `scale` digits after the point. `own` is at most 15, and at most `scale`. */
export function writeDecimal(out: ByteWriter, unscaled: number, own: number, scale: number): void {
  if (unscaled < 0) out.byte(MINUS);
  const size = Math.abs(unscaled);
  const whole = Math.floor(size / POWERS_OF_TEN[own]);
  writeDigits(out, whole);
  if (scale > 0) out.byte(POINT);
  if (own > 0) writeDigits(out, size - whole * POWERS_OF_TEN[own], own);
  if (scale > own) writeDigits(out, 0, scale - own);
}

export function writeDate(out: ByteWriter, days: number): void {
  if (days < FIRST_DAY_OF_YEAR_1 || days > LAST_DAY_OF_YEAR_9999) return out.text(dateText(days));
  // Years are counted from 1 March of year 0, which puts each leap day last.
  const quarters = 4 * (days + 719_468) + 3;
  const century = (quarters / 146_097) | 0;
  const inCentury = (quarters % 146_097) | 3;
  const dayOfYear = (inCentury % 1461) >> 2;
  const month = ((5 * dayOfYear + 2) / 153) | 0;
  writeDigits(out, century * 100 + ((inCentury / 1461) | 0) + (month < 10 ? 0 : 1), 4);
  out.byte(MINUS);
  writeDigits(out, month < 10 ? month + 3 : month - 9, 2);
  out.byte(MINUS);
  writeDigits(out, dayOfYear - (((153 * month + 2) / 5) | 0) + 1, 2);
}

export function writeTime(out: ByteWriter, secondOfDay: number, nanoseconds: number): void {
  writeDigits(out, (secondOfDay / 3600) | 0, 2);
  out.byte(COLON);
  writeDigits(out, ((secondOfDay / 60) | 0) % 60, 2);
  out.byte(COLON);
  writeDigits(out, secondOfDay % 60, 2);
  if (nanoseconds === 0) return;
  out.byte(POINT);
  writeDigits(out, nanoseconds, 9);
  while (out.buffer[out.length - 1] === ZERO) out.length--;
}

const ESCAPES = Array.from({ length: 256 }, (_, byte) => {
  const escaped = JSON.stringify(String.fromCharCode(byte)).slice(1, -1);
  return escaped.length > 1 ? escaped : undefined;
});

/** Turns what was written from `start` on into the inside of a JSON string. */
export function escapeJson(out: ByteWriter, start: number): void {
  let first = start;
  while (first < out.length && ESCAPES[out.buffer[first]] === undefined) first++;
  if (first === out.length) return;
  const rest = Buffer.from(out.buffer.subarray(first, out.length));
  out.length = first;
  for (let i = 0; i < rest.length; i++) {
    const escaped = ESCAPES[rest[i]];
    if (escaped === undefined) out.byte(rest[i]);
    else out.text(escaped);
  }
}
