// Hot loops move bytes four at a time (one *word*) through a `DataView`. That is several times faster than one byte at
// a time. For short ranges, it is also faster than a call into Node.

/** How many bytes `copyWords` may read and write past the end of a range. */
export const OVERRUN = 12;

export function wordsOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/**
 * Copies `from[start, end)` to `to[at]`. Both views need `OVERRUN` spare bytes after the range, and the spare bytes of
 * `to` may be overwritten.
 */
export function copyWords(from: DataView, start: number, end: number, to: DataView, at: number): void {
  for (; start < end; start = (start + 12) | 0, at = (at + 12) | 0) {
    to.setInt32(at, from.getInt32(start, true), true);
    to.setInt32((at + 4) | 0, from.getInt32((start + 4) | 0, true), true);
    to.setInt32((at + 8) | 0, from.getInt32((start + 8) | 0, true), true);
  }
}

/** For each number below 10,000, its four digits as a little-endian word. */
export const FOUR_DIGITS = new Int32Array(10_000);
for (let value = 0; value < FOUR_DIGITS.length; value++) {
  const digits = (value / 1000) | (((value / 100) % 10) << 8) | (((value / 10) % 10) << 16) | ((value % 10) << 24);
  FOUR_DIGITS[value] = digits | 0x30303030;
}
