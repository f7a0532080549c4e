const SEED = 0xc70f6907 | 0;
const MULTIPLIER_HIGH = 0xc6a4a793 | 0;
const MULTIPLIER_LOW = 0x5bd1e995;

const result = new DataView(new ArrayBuffer(8));

/** What nGQL's `hash()` gives for a string of these bytes: MurmurHash64A with libstdc++'s seed, signed. */
export function murmurHash64A(bytes: Uint8Array, start = 0, end = bytes.length): bigint {
  // Each 64-bit word is a pair of 32-bit halves. Shifting one right by 47 leaves `high >>> 15` in its low half.
  let high = productHigh(0, end - start);
  let low = productLow(end - start) ^ SEED;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    const wordLow = littleEndian(bytes, at, at + 4);
    const mixedHigh = productHigh(littleEndian(bytes, at + 4, at + 8), wordLow);
    const mixedLow = productLow(wordLow) ^ (mixedHigh >>> 15);
    low ^= productLow(mixedLow);
    high = productHigh(high ^ productHigh(mixedHigh, mixedLow), low);
    low = productLow(low);
  }
  if (at < end) {
    low ^= littleEndian(bytes, at, Math.min(at + 4, end));
    high = productHigh(high ^ littleEndian(bytes, at + 4, end), low);
    low = productLow(low);
  }
  low ^= high >>> 15;
  high = productHigh(high, low);
  result.setInt32(0, high);
  result.setInt32(4, productLow(low) ^ (high >>> 15));
  return result.getBigInt64(0);
}

function littleEndian(bytes: Uint8Array, start: number, end: number): number {
  let word = 0;
  for (let i = end - 1; i >= start; i--) word = (word << 8) | bytes[i];
  return word;
}

/** The low half of a word times the multiplier. */
function productLow(low: number): number {
  return Math.imul(low, MULTIPLIER_LOW);
}

/** The high half of a word times the multiplier. */
function productHigh(high: number, low: number): number {
  // Taken 16 bits at a time, the product of the low halves stays exact in a double.
  const upper = (low >>> 16) * MULTIPLIER_LOW + Math.floor(((low & 0xffff) * MULTIPLIER_LOW) / 0x10000);
  return (Math.floor(upper / 0x10000) + Math.imul(high, MULTIPLIER_LOW) + Math.imul(low, MULTIPLIER_HIGH)) | 0;
}
