// Writes the same formats as cell-text.ts, but directly as bytes, without creating a string.
import { type ByteWriter, FOUR_DIGITS } from '../bytes/index.ts';
import { dateText, doubleText, floatText } from './cell-text.ts';

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const COLON = 0x3a;
const FIRST_DAY_OF_YEAR_1 = -719_162;
const LAST_DAY_OF_YEAR_9999 = 2_932_896;

/** The powers of ten from 10^0 to 10^15. */
export const POWERS_OF_TEN = Float64Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));

/** Writes a safe integer that is not negative, padded with leading zeros to `width`. */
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

/** Writes a 64-bit integer that is given as its two's-complement halves. */
export function writeLong(out: ByteWriter, high: number, low: number): void {
  if (high < 0) out.byte(MINUS);
  const upper = high < 0 ? ~high + (low === 0 ? 1 : 0) : high;
  const lower = (high < 0 ? 0 - low : low) >>> 0;
  if (upper === 0) return writeDigits(out, lower);
  // 2^32 is 4294 * 10^6 + 967,296, and each product stays below 2^53.
  const units = upper * 967_296 + lower;
  const millions = Math.floor(units / 1e6);
  writeDigits(out, upper * 4294 + millions);
  writeDigits(out, units - millions * 1e6, 6);
}

/** Writes a safe integer as a decimal, with `scale` of its digits after the point. */
export function writeDecimal(out: ByteWriter, unscaled: number, scale: number): void {
  const buffer = out.reserve(scale + 20);
  let at = out.length;
  if (unscaled < 0) buffer[at++] = MINUS;
  const size = Math.abs(unscaled);
  let digits = scale + 1;
  while (digits < 16 && size >= POWERS_OF_TEN[digits]) digits++;
  at += scale > 0 ? digits + 1 : digits;
  out.length = at;
  // Work on nine digits at a time, because they fit in fast 32-bit arithmetic.
  const high = size < 1e9 ? 0 : Math.floor(size / 1e9);
  let rest = (size - high * 1e9) | 0;
  for (let i = 0; i < digits; i++) {
    if (i === scale && i > 0) buffer[--at] = POINT;
    if (i === 9) rest = high | 0;
    const next = (rest / 10) | 0;
    buffer[--at] = ZERO + rest - next * 10;
    rest = next;
  }
}

export function writeDouble(out: ByteWriter, value: number): void {
  const size = Math.abs(value);
  if (!(size >= 1e-3 && size < 1e7)) return out.text(doubleText(value));
  const unit = size < 1e3 ? 1e12 : 1e8;
  const scaled = Math.round(size * unit);
  // No two decimals of up to 15 digits give the same double, so a decimal that gives this double is its shortest form.
  if (scaled / unit !== size) return out.text(doubleText(value));
  const whole = size | 0;
  const fraction = (scaled - whole * unit) * (1e12 / unit);
  const first = (fraction / 1e8) | 0;
  const rest = (fraction - first * 1e8) | 0;
  const second = (rest / 1e4) | 0;
  if (value < 0) out.byte(MINUS);
  writeDigits(out, whole);
  const buffer = out.reserve(13);
  const { words, length: point } = out;
  buffer[point] = POINT;
  words.setInt32(point + 1, FOUR_DIGITS[first], true);
  words.setInt32(point + 5, FOUR_DIGITS[second], true);
  words.setInt32(point + 9, FOUR_DIGITS[rest - second * 1e4], true);
  let end = point + (rest === 0 ? 5 : 13);
  while (end > point + 2 && buffer[end - 1] === ZERO) end--;
  out.length = end;
}

export function writeFloat(out: ByteWriter, value: number): void {
  const size = Math.abs(value);
  if (size >= 1e-3 && size < 1e7) {
    // A float's 24 bits times 10^12 still fit a double exactly.
    for (let scale = 1; scale <= 12; scale++) {
      const scaled = Math.round(size * POWERS_OF_TEN[scale]);
      if (Math.fround(scaled / POWERS_OF_TEN[scale]) === size)
        return writeDecimal(out, Math.sign(value) * scaled, scale);
    }
  }
  out.text(floatText(value));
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

/**
 * Parses a short plain decimal, or returns NaN for any other text. The digits and the divisor are both exact doubles.
 */
export function readShortDecimal(bytes: Buffer, start: number, end: number): number {
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (first >= end || end - first > 15) return NaN;
  let digits = 0;
  let places = 0;
  for (let at = first; at < end; at++) {
    const digit = bytes[at] - ZERO;
    if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
    else if (bytes[at] === POINT && places === 0 && at > first && at < end - 1) places = end - 1 - at;
    else return NaN;
  }
  return (first > start ? -digits : digits) / POWERS_OF_TEN[places];
}
