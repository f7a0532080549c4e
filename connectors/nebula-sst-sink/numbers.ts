// Converts decimal text to the bytes of a number. Common numbers are converted without allocating a string or a BigInt.
const [MINUS, POINT, ZERO] = [0x2d, 0x2e, 0x30];

/** Each power of ten here is exact as a double, so a single division rounds correctly. */
const POWERS = Float64Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));

/**
 * Writes an integer as eight bytes. The integer must fit in 64 bits. Returns false unless the text is digits with an
 * optional `-`.
 */
export function putInteger(from: Buffer, start: number, end: number, to: DataView, at: number): boolean {
  const isNegative = from[start] === MINUS;
  let i = isNegative ? start + 1 : start;
  if (i >= end) return false;
  let upper = 0;
  let lower = 0;
  let nonDigits = 0;
  for (; i < end - 9; i++) {
    const digit = from[i] - ZERO;
    nonDigits |= digit | (9 - digit);
    upper = upper * 10 + digit;
  }
  for (; i < end; i++) {
    const digit = from[i] - ZERO;
    nonDigits |= digit | (9 - digit);
    lower = (Math.imul(lower, 10) + digit) | 0;
  }
  if (nonDigits < 0) return false;
  // The low half is computed exactly in 32 bits. The rest is a multiple of 2^32, so rounding a double gives it exactly.
  const low = upper === 0 ? lower : (Math.imul(upper, 1e9) + lower) | 0;
  const high = upper === 0 ? 0 : Math.round((upper * 1e9 + lower - (low >>> 0)) / 2 ** 32) | 0;
  to.setInt32(at, isNegative ? (0 - low) | 0 : low, true);
  to.setInt32(at + 4, isNegative ? (~high + (low === 0 ? 1 : 0)) | 0 : high, true);
  return true;
}

/**
 * Writes a float or a double. Returns false unless the text is digits with an optional `-` and an optional point
 * between them.
 */
export function putDecimal(from: Buffer, start: number, end: number, to: DataView, at: number, bytes: number): boolean {
  const first = from[start] === MINUS ? start + 1 : start;
  if (first >= end) return false;
  let point = end - 1;
  let value = 0;
  for (let i = first; i < end; i++) {
    const digit = from[i] - ZERO;
    if (digit >= 0 && digit <= 9) value = value * 10 + digit;
    else if (digit === POINT - ZERO && point === end - 1 && i > first && i < point) point = i;
    else return false;
  }
  if (value >= 2 ** 53 || end - point > POWERS.length) value = Number(from.toString('latin1', first, end));
  else value /= POWERS[end - 1 - point];
  if (first > start) value = -value;
  if (bytes === 8) to.setFloat64(at, value, true);
  else to.setFloat32(at, value, true);
  return true;
}
