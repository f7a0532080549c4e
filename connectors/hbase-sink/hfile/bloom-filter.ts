import { type IndexEntry, rootEntries } from './block-index.ts';
import type { Blocks } from './blocks.ts';
import { int32, int64, sized } from './encoding.ts';

/** These values give about 1% false positives, like HBase's own default settings. */
const BITS_PER_ROW = 10;
const HASHES = 7;
const VERSION = 3;
const MURMUR = 1;

/** Lets HBase skip the files that do not contain the row it is reading. Each chunk covers a range of rows. */
export class BloomFilter {
  readonly #blocks: Blocks;
  /** Two hashes for each row of the open chunk. */
  readonly #hashes: Int32Array;
  readonly #chunks: IndexEntry[] = [];
  #used = 0;
  #firstRow = Buffer.alloc(0);
  #rows = 0;
  #bytes = 0;

  constructor(blocks: Blocks, chunkBytes: number) {
    this.#blocks = blocks;
    this.#hashes = new Int32Array(2 * Math.ceil((chunkBytes * 8) / BITS_PER_ROW));
  }

  /** Rows must be added in order, and each row only once. */
  add(bytes: Buffer, start: number, end: number): void {
    if (this.#used === 0) this.#firstRow = Buffer.from(bytes.subarray(start, end));
    const first = murmur(bytes, start, end, 0);
    this.#hashes[this.#used++] = first;
    this.#hashes[this.#used++] = murmur(bytes, start, end, first);
    if (this.#used === this.#hashes.length) this.endChunk();
  }

  endChunk(): void {
    if (this.#used === 0) return;
    const bits = Buffer.alloc(Math.ceil(((this.#used / 2) * BITS_PER_ROW) / 8));
    for (let at = 0; at < this.#used; at += 2) {
      for (let i = 0, hash = this.#hashes[at]; i < HASHES; i++, hash = (hash + this.#hashes[at + 1]) | 0) {
        const bit = Math.abs(hash % (bits.length * 8));
        bits[bit >> 3] |= 1 << (bit & 7);
      }
    }
    this.#chunks.push({ ...this.#blocks.write('bloomChunk', bits), key: this.#firstRow });
    this.#rows += this.#used / 2;
    this.#bytes += bits.length;
    this.#used = 0;
  }

  /** Writes the list of the chunks. */
  finish(): void {
    const rows = int64(this.#rows);
    const noComparator = sized(Buffer.alloc(0));
    const head = [int32(VERSION), int64(this.#bytes), int32(HASHES), int32(MURMUR), rows, rows];
    const chunks = [int32(this.#chunks.length), noComparator, rootEntries(this.#chunks)];
    this.#blocks.write('bloomIndex', Buffer.concat([...head, ...chunks]));
  }
}

/** HBase's variant of the 32-bit MurmurHash2, which treats the last one to three bytes as signed. */
function murmur(bytes: Buffer, start: number, end: number, seed: number): number {
  const m = 0x5bd1e995;
  let hash = seed ^ (end - start);
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const word = Math.imul(bytes.readInt32LE(at), m);
    hash = Math.imul(hash, m) ^ Math.imul(word ^ (word >>> 24), m);
  }
  if (at < end) {
    for (let shift = 0; at < end; shift += 8) hash ^= bytes.readInt8(at++) << shift;
    hash = Math.imul(hash, m);
  }
  hash = Math.imul(hash ^ (hash >>> 13), m);
  return hash ^ (hash >>> 15);
}
