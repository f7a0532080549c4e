import { type IndexEntry, rootEntries } from './block-index.ts';
import type { Blocks } from './blocks.ts';
import { int32, int64, sized } from './encoding.ts';

/** About one absent row in a hundred passes, as with HBase's own settings. */
const BITS_PER_ROW = 10;
const HASHES = 7;
const VERSION = 3;
const MURMUR = 1;

/** Lets a read of one row pass over the files that lack it. Each chunk covers a run of rows. */
export class BloomFilter {
  readonly #blocks: Blocks;
  /** Two for each row of the open chunk. */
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

  /** Rows come in order, each once. */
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

/** MurmurHash2 of 32 bits as HBase has it, where the last one to three bytes count as signed. */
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
