import type { BlockKind, Blocks, Extent } from './blocks.ts';
import { int32, int64, sized } from './encoding.ts';

/**
 * The minimum number of entries in a full index block, even if the keys are long. This makes each level of the index
 * smaller than the level below it.
 */
const FEWEST_ENTRIES = 16;

export interface IndexEntry extends Extent {
  /** The first key of the block that this entry points to. */
  readonly key: Buffer;
}

/** The facts about an index that are stored in the file's trailer. */
export interface IndexSummary {
  readonly rootOffset: number;
  readonly rootEntries: number;
  readonly levels: number;
  readonly uncompressedBytes: number;
}

/** Encodes the entries of a root block. HBase reads a root block sequentially. */
export function rootEntries(entries: readonly IndexEntry[]): Buffer {
  return Buffer.concat(entries.flatMap(({ offset, size, key }) => [int64(offset), int32(size), sized(key)]));
}

/**
 * The index tree over a file's data blocks. Each leaf is written between the data blocks as soon as it is full. The
 * upper levels are written at the end.
 */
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

  /** Call this after the last data block. If no leaf was ever filled, the index consists only of a root. */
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

  /** Adds an entry to the open block, and returns whether that block is full. */
  #gather(entry: IndexEntry): boolean {
    this.#open.push(entry);
    this.#openBytes += 16 + entry.key.length;
    return this.#open.length >= FEWEST_ENTRIES && this.#openBytes >= this.#blockBytes;
  }

  #endLeaf(): void {
    const entries = this.#open.length;
    this.#leaves.push({ ...this.#writeOpen('leafIndex'), entries });
  }

  /**
   * A block below the root starts with the offset of each entry, so that HBase can search it without parsing it all.
   */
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

  /**
   * Encodes the leaf that points to the middle data block, and the block's position in that leaf. HBase would split the
   * region there.
   */
  #middle(): Buffer[] {
    let place = Math.floor((this.#leaves.reduce((sum, { entries }) => sum + entries, 0) - 1) / 2);
    for (const { offset, size, entries } of this.#leaves) {
      if (place < entries) return [int64(offset), int32(size), int32(place)];
      place -= entries;
    }
    return [];
  }
}
