import { ByteWriter, OVERRUN } from '../../../../src/bytes/index.ts';

const SEED = 0xc70f6907 | 0;
const MULTIPLIER_HIGH = 0xc6a4a793 | 0;
const MULTIPLIER_LOW = 0x5bd1e995;

const padded = new ByteWriter();
const halves = new Int32Array(2);
const result = new DataView(new ArrayBuffer(8));

/** What nGQL's `hash()` gives for a string of these bytes: MurmurHash64A with libstdc++'s seed, signed. */
export function murmurHash64A(bytes: Uint8Array, start = 0, end = bytes.length): bigint {
  padded.length = 0;
  padded.bytes(bytes, start, end);
  padded.reserve(OVERRUN);
  hashInto(padded.words, 0, end - start, halves);
  result.setInt32(0, halves[0]);
  result.setInt32(4, halves[1]);
  return result.getBigInt64(0);
}

/**
 * Computes the same hash, and stores its high and low halves in `hash`. `words` needs `OVERRUN` spare bytes after
 * `end`.
 */
export function hashInto(words: DataView, start: number, end: number, hash: Int32Array): void {
  // Each 64-bit word is a pair of 32-bit halves. Shifting one right by 47 leaves `high >>> 15` in its low half.
  let high = productHigh(0, end - start);
  let low = Math.imul(end - start, MULTIPLIER_LOW) ^ SEED;
  for (let at = start; at < end; at += 8) {
    let wordLow = words.getInt32(at, true);
    let wordHigh = words.getInt32(at + 4, true);
    const left = end - at;
    if (left >= 8) {
      const mixedHigh = productHigh(wordHigh, wordLow);
      const mixedLow = Math.imul(wordLow, MULTIPLIER_LOW) ^ (mixedHigh >>> 15);
      wordHigh = productHigh(mixedHigh, mixedLow);
      wordLow = Math.imul(mixedLow, MULTIPLIER_LOW);
    } else {
      const kept = ~(-1 << ((left & 3) << 3));
      wordHigh &= kept & -(left >> 2);
      wordLow &= kept | -(left >> 2);
    }
    low ^= wordLow;
    high = productHigh(high ^ wordHigh, low);
    low = Math.imul(low, MULTIPLIER_LOW);
  }
  low ^= high >>> 15;
  high = productHigh(high, low);
  hash[0] = high;
  hash[1] = Math.imul(low, MULTIPLIER_LOW) ^ (high >>> 15);
}

/** The high half of a word times the multiplier. The product of the low halves is taken 16 bits at a time. */
function productHigh(high: number, low: number): number {
  const inner = (Math.imul(low >>> 16, 0xe995) + (Math.imul(low & 0xffff, 0xe995) >>> 16)) | 0;
  const outer = (Math.imul(low & 0xffff, 0x5bd1) + (inner & 0xffff)) | 0;
  const carried = (Math.imul(low >>> 16, 0x5bd1) + (inner >>> 16) + (outer >>> 16)) | 0;
  return (carried + Math.imul(high, MULTIPLIER_LOW) + Math.imul(low, MULTIPLIER_HIGH)) | 0;
}
