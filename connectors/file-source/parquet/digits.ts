// Numbers as cells, with no string made on the way. Each writer gives what its namesake in cell-text.ts gives.
import type { ByteWriter } from '../../../src/api/index.ts';
import { doubleText, floatText } from '../../../src/formats/cell-text.ts';

const POWERS = Float64Array.from({ length: 17 }, (_, i) => Number(`1e${i}`));

/** A safe integer, with `scale` of its digits after the point. */
export function writeDecimal(out: ByteWriter, unscaled: number, scale: number): void {
  const buffer = out.reserve(scale + 20);
  let at = out.length;
  if (unscaled < 0) buffer[at++] = 0x2d;
  const size = Math.abs(unscaled);
  let digits = scale + 1;
  while (digits < 16 && size >= POWERS[digits]) digits++;
  at += scale > 0 ? digits + 1 : digits;
  out.length = at;
  // Nine digits at a time fit the 32-bit arithmetic that is fast.
  const high = size < 1e9 ? 0 : Math.floor(size / 1e9);
  let rest = (size - high * 1e9) | 0;
  for (let i = 0; i < digits; i++) {
    if (i === scale && i > 0) buffer[--at] = 0x2e;
    if (i === 9) rest = high | 0;
    const next = (rest / 10) | 0;
    buffer[--at] = 0x30 + rest - next * 10;
    rest = next;
  }
}

export function writeDouble(out: ByteWriter, value: number): void {
  const size = Math.abs(value);
  const scaled = Math.round(size * 1e8);
  // No two decimals of up to 15 digits give the same double, so one that gives this double is its shortest.
  if (!(size >= 1e-3 && size < 1e7) || scaled / 1e8 !== size) return out.text(doubleText(value));
  const whole = Math.floor(size);
  let fraction = (scaled - whole * 1e8) | 0;
  let scale = 8;
  for (; scale > 1 && fraction % 10 === 0; scale--) fraction = (fraction / 10) | 0;
  writeDecimal(out, Math.sign(value) * (whole * POWERS[scale] + fraction), scale);
}

export function writeFloat(out: ByteWriter, value: number): void {
  const size = Math.abs(value);
  if (size >= 1e-3 && size < 1e7) {
    // A float's 24 bits times 10^12 still fit a double exactly.
    for (let scale = 1; scale <= 12; scale++) {
      const scaled = Math.round(size * POWERS[scale]);
      if (Math.fround(scaled / POWERS[scale]) === size) return writeDecimal(out, Math.sign(value) * scaled, scale);
    }
  }
  out.text(floatText(value));
}
