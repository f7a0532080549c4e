import type { BlockKind, Blocks, Extent } from './blocks.ts';
import { int32, int64, sized } from './encoding.ts';

/** An index block has at least so many entries however long their keys are, so that each level is smaller than the last. */
const FEWEST_ENTRIES = 16;

export interface IndexEntry extends Extent {
  /** The first key of the block that it points to. */
  readonly key: Buffer;
}

/** What the trailer says of an index. */
export interface IndexSummary {
  readonly rootOffset: number;
  readonly rootEntries: number;
  readonly levels: number;
  readonly uncompressedBytes: number;
}

/** The entries of a root block, which is read from start to end. */
export function rootEntries(entries: readonly IndexEntry[]): Buffer {
  return Buffer.concat(entries.flatMap(({ offset, size, key }) => [int64(offset), int32(size), sized(key)]));
}

/** The tree over a file's data blocks. Leaves go between the data blocks as they fill, and the rest comes last. */
export class BlockIndex {
  readonly #blocks: Blocks;
  readonly #blockBytes: number;
  readonly #leaves: (IndexEntry & { entries: number })[] = [];
  #open: IndexEntry[] = [];
  #openBytes = 0;
  #uncompressedBytes = 0;

  constructor(blocks: Blocks, blockBytes: number) {
    this.#blocks = blocks;
    this.#blockBytes = blockBytes;
  }

  get leaves(): number {
    return this.#leaves.length;
  }

  add(entry: IndexEntry): void {
    if (this.#gather(entry)) this.#endLeaf();
  }

  /** To be called once the data blocks have ended. An index that never filled a leaf is only a root. */
  endLeaves(): void {
    if (this.#leaves.length > 0 && this.#open.length > 0) this.#endLeaf();
  }

  /** Writes the middle levels and the root. */
  finish(): IndexSummary {
    let levels = this.#leaves.length === 0 ? 1 : 2;
    let level: readonly IndexEntry[] = levels === 1 ? this.#open : this.#leaves;
    for (; levels > 1 && level.length > FEWEST_ENTRIES && rootEntries(level).length > this.#blockBytes; levels++) {
      const above: IndexEntry[] = [];
      for (const entry of level) if (this.#gather(entry)) above.push(this.#writeOpen('middleIndex'));
      if (this.#open.length > 0) above.push(this.#writeOpen('middleIndex'));
      level = above;
    }
    const root = Buffer.concat([rootEntries(level), ...this.#middle()]);
    const { offset } = this.#blocks.write('rootIndex', root);
    const uncompressedBytes = this.#uncompressedBytes + root.length;
    return { rootOffset: offset, rootEntries: level.length, levels, uncompressedBytes };
  }

  /** Tells whether the open block is full. */
  #gather(entry: IndexEntry): boolean {
    this.#open.push(entry);
    this.#openBytes += 16 + entry.key.length;
    return this.#open.length >= FEWEST_ENTRIES && this.#openBytes >= this.#blockBytes;
  }

  #endLeaf(): void {
    const entries = this.#open.length;
    this.#leaves.push({ ...this.#writeOpen('leafIndex'), entries });
  }

  /** A block below the root starts with where each entry lies, so that it can be searched as it is. */
  #writeOpen(kind: BlockKind): IndexEntry {
    const entries = this.#open;
    const content = Buffer.allocUnsafe(8 + this.#openBytes);
    const first = 8 + 4 * entries.length;
    let [mark, at] = [content.writeInt32BE(entries.length), first];
    for (const { offset, size, key } of entries) {
      mark = content.writeInt32BE(at - first, mark);
      at = content.writeInt32BE(size, content.writeBigInt64BE(BigInt(offset), at));
      at += key.copy(content, at);
    }
    content.writeInt32BE(at - first, mark);
    [this.#open, this.#openBytes] = [[], 0];
    this.#uncompressedBytes += content.length;
    return { ...this.#blocks.write(kind, content), key: entries[0].key };
  }

  /** The leaf of the middle data block, and its place in that leaf. It is where HBase would split the region. */
  #middle(): Buffer[] {
    let place = Math.floor((this.#leaves.reduce((sum, { entries }) => sum + entries, 0) - 1) / 2);
    for (const { offset, size, entries } of this.#leaves) {
      if (place < entries) return [int64(offset), int32(size), int32(place)];
      place -= entries;
    }
    return [];
  }
}
