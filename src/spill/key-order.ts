/** A total order of keys: negative when `a` comes first, and zero when they count as the same key. */
export type Compare = (a: Buffer, aStart: number, aEnd: number, b: Buffer, bStart: number, bEnd: number) => number;

/** Up to this many bytes, a loop is faster than a call to `Buffer.compare`. */
export const SHORT_KEY = 128;

/** Orders keys by their unsigned bytes. A key comes before every longer key that starts with it. */
export const compareBytes: Compare = (a, aStart, aEnd, b, bStart, bEnd) => {
  const shared = Math.min(aEnd - aStart, bEnd - bStart);
  if (shared > SHORT_KEY) return a.compare(b, bStart, bEnd, aStart, aEnd);
  for (let i = 0; i < shared; i++) {
    const difference = a[aStart + i] - b[bStart + i];
    if (difference !== 0) return difference;
  }
  return aEnd - aStart - (bEnd - bStart);
};
