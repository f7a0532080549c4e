import { MAX_FAN_IN, type Arena } from './arena.ts';
import type { RecordSource } from './cursor.ts';
import { Merge } from './merge.ts';
import type { Pacer } from './pacer.ts';
import { RunWriter, type Run } from './run.ts';
import { SpillFile } from './spill-file.ts';

/** Runs in the order in which they lie in their file. Neighbours there are neighbours in rank. */
interface RunFile {
  file?: SpillFile;
  readonly runs: Run[];
}

/**
 * The runs of one sort, in at most two files. While there are too many to merge at once, those at the end of the first
 * file are merged into the second and cut off, so the disk holds little twice. When the first is empty, they swap.
 * A run counts only once it is whole, so a call that fails loses nothing.
 */
export class RunStore {
  readonly #folder: string;
  readonly #arena: Arena;
  readonly #pacer: Pacer;
  #first: RunFile = { runs: [] };
  #second: RunFile = { runs: [] };

  constructor(folder: string, arena: Arena, pacer: Pacer) {
    this.#folder = folder;
    this.#arena = arena;
    this.#pacer = pacer;
  }

  get empty(): boolean {
    return this.#first.runs.length + this.#second.runs.length === 0;
  }

  /** Stores records that were added after all those stored so far. Not called after `merge`. */
  add(source: RecordSource, signal: AbortSignal): Promise<void> {
    return this.#write(this.#first, source, this.#first.runs.length, signal);
  }

  /** Every record, in order. */
  async merge(signal: AbortSignal): Promise<RecordSource> {
    for (;;) {
      if (this.#first.runs.length === 0) [this.#first, this.#second] = [this.#second, this.#first];
      const all = [...this.#first.runs, ...this.#second.runs];
      const need = all.reduce((sum, run) => sum + run.need, 0);
      if (this.#fits(all.length, need)) return Merge.open(all, this.#arena, this.#pacer, signal);
      const group = this.#nextGroup(all.length, need);
      const source = await Merge.open(group, this.#arena, this.#pacer, signal);
      await this.#write(this.#second, source, group[0].rank, signal);
      this.#first.runs.length -= group.length;
      await group[0].file.truncate(this.#first.runs.at(-1)?.end ?? 0);
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.#first.file?.close(), this.#second.file?.close()]);
  }

  /** Two runs always fit, or nothing could be merged. */
  #fits(runs: number, need: number): boolean {
    return runs <= 2 || (runs <= MAX_FAN_IN && this.#arena.start + need <= this.#arena.limit);
  }

  /** As many runs from the end of the first file as fit, but no more than it takes for all that remain to fit. */
  #nextGroup(allRuns: number, allNeed: number): Run[] {
    const group: Run[] = [];
    let need = 0;
    let merged = this.#arena.blockBytes;
    for (const run of this.#first.runs.slice(-MAX_FAN_IN).reverse()) {
      if (!this.#fits(group.length + 1, need + run.need)) break;
      group.push(run);
      need += run.need;
      merged = Math.max(merged, run.need);
      if (this.#fits(allRuns - group.length + 1, allNeed - need + merged)) break;
    }
    return group;
  }

  async #write(pile: RunFile, source: RecordSource, rank: number, signal: AbortSignal): Promise<void> {
    pile.file ??= await SpillFile.create(this.#folder);
    const writer = new RunWriter(this.#arena, pile.file, pile.runs.at(-1)?.end ?? 0);
    pile.runs.push(await writer.write(source, rank, this.#pacer, signal));
  }
}
