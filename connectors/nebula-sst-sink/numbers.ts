// Decimal text as the bytes of a number, with no string or BigInt made for the common ones.
const [MINUS, POINT, ZERO] = [0x2d, 0x2e, 0x30];

/** Each is exact as a double, so one division rounds correctly. */
const POWERS = Float64Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));

/** Writes an integer that is known to fit as eight bytes. Returns false if the text is not digits, with or without `-`. */
export function putInteger(from: Buffer, start: number, end: number, to: DataView, at: number): boolean {
  const isNegative = from[start] === MINUS;
  let i = isNegative ? start + 1 : start;
  if (i >= end) return false;
  let upper = 0;
  let lower = 0;
  let strays = 0;
  for (; i < end - 9; i++) {
    const digit = from[i] - ZERO;
    strays |= digit | (9 - digit);
    upper = upper * 10 + digit;
  }
  for (; i < end; i++) {
    const digit = from[i] - ZERO;
    strays |= digit | (9 - digit);
    lower = (Math.imul(lower, 10) + digit) | 0;
  }
  if (strays < 0) return false;
  // The low half is exact in 32 bits. The rest is a multiple of 2^32, which a double comes close enough to.
  const low = upper === 0 ? lower : (Math.imul(upper, 1e9) + lower) | 0;
  const high = upper === 0 ? 0 : Math.round((upper * 1e9 + lower - (low >>> 0)) / 2 ** 32) | 0;
  to.setInt32(at, isNegative ? (0 - low) | 0 : low, true);
  to.setInt32(at + 4, isNegative ? (~high + (low === 0 ? 1 : 0)) | 0 : high, true);
  return true;
}

/** Writes a float or a double. Returns false if the text is not digits, with or without `-` and a point among them. */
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
