import { copyWords, OVERRUN } from '../bytes/index.ts';

const HASH_BITS = 12;
/** The format's rules for the end of a block: no match starts in its last 12 bytes, or reaches into its last 5. */
const LAST_START = 12;
const LAST_LITERALS = 5;
const FARTHEST = 0xffff;
/**
 * The initial step, in 32nds of a byte. Checking every second byte halves the time. A match is then extended backwards.
 */
const FIRST_STEP = 64;

/**
 * The last position of each hash of four bytes. The table is not cleared between blocks: an old entry is as good a
 * guess as any, and every guess is verified.
 */
const seen = new Int32Array(1 << HASH_BITS);

/** Returns the output space that `encodeLz4Block` needs for this many input bytes. */
export function lz4Bound(length: number): number {
  return length + Math.ceil(length / 255) + 16 + OVERRUN;
}

/**
 * Compresses `from[0, end)` into one LZ4 block at `to[at]`, and returns where the block ends. `from` needs `OVERRUN`
 * spare bytes after `end`.
 */
export function encodeLz4Block(from: DataView, end: number, to: DataView, at: number): number {
  const matchEnd = end - LAST_LITERALS;
  let anchor = 0;
  for (let here = 1, misses = FIRST_STEP; here < end - LAST_START;) {
    const word = from.getInt32(here, true);
    const slot = Math.imul(word, 0x9e3779b1) >>> (32 - HASH_BITS);
    const there = seen[slot];
    seen[slot] = here;
    if (there >= here || here - there > FARTHEST || from.getInt32(there, true) !== word) {
      // The longer nothing matches, the larger the steps.
      here += misses++ >> 5;
      continue;
    }
    const distance = here - there;
    let stop = here + 4;
    while (here > anchor && here > distance && from.getUint8(here - 1) === from.getUint8(here - 1 - distance)) here--;
    while (stop < matchEnd) {
      const difference = from.getInt32(stop, true) ^ from.getInt32(stop - distance, true);
      if (difference !== 0) {
        stop += (31 - Math.clz32(difference & -difference)) >> 3;
        break;
      }
      stop += 4;
    }
    if (stop > matchEnd) stop = matchEnd;
    const extra = stop - here - 4;
    at = putLiterals(from, anchor, here, extra < 15 ? extra : 15, to, at);
    to.setUint16(at, distance, true);
    at = extra < 15 ? at + 2 : putLength(extra - 15, to, at + 2);
    anchor = here = stop;
    misses = FIRST_STEP;
  }
  return putLiterals(from, anchor, end, 0, to, at);
}

function putLiterals(from: DataView, start: number, end: number, nibble: number, to: DataView, at: number): number {
  const length = end - start;
  to.setUint8(at++, ((length < 15 ? length : 15) << 4) | nibble);
  if (length >= 15) at = putLength(length - 15, to, at);
  copyWords(from, start, end, to, at);
  return at + length;
}

function putLength(rest: number, to: DataView, at: number): number {
  for (; rest >= 255; rest -= 255) to.setUint8(at++, 255);
  to.setUint8(at, rest);
  return at + 1;
}
