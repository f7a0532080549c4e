import { MAX_FAN_IN, type Arena } from './arena.ts';
import type { RecordSource } from './cursor.ts';
import { Merge } from './merge.ts';
import type { Pacer } from './pacer.ts';
import { RunWriter, type Run } from './run.ts';
import { SpillFile } from './spill-file.ts';

/**
 * The runs of one file, in the order in which they are stored. Runs that are adjacent in the file have adjacent ranks.
 */
interface RunFile {
  file?: SpillFile;
  readonly runs: Run[];
}

/**
 * Stores the runs of one sort in at most two files. `ExternalSort` calls `add` for each run, then `merge`, and `close`
 * last. While there are too many runs to merge at once, the runs at the end of the first file are merged into the
 * second file, and the first file is truncated. Little data is therefore on disk twice. When the first file is empty,
 * the files swap roles. A run is registered only after it is completely written, so a call that fails loses nothing.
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

  /** Stores a run whose records were added after those of all earlier runs. It must not be called after `merge`. */
  add(source: RecordSource, signal: AbortSignal): Promise<void> {
    return this.#write(this.#first, source, this.#first.runs.length, signal);
  }

  /** Returns a source of all the records, in sorted order. */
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

  /** Two runs always count as fitting, because otherwise nothing could be merged. */
  #fits(runs: number, need: number): boolean {
    return runs <= 2 || (runs <= MAX_FAN_IN && this.#arena.start + need <= this.#arena.limit);
  }

  /**
   * Picks the runs to merge next, from the end of the first file. It takes as many as fit in memory, but no more than
   * are needed to make all the remaining runs fit in one merge.
   */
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

  async #write(target: RunFile, source: RecordSource, rank: number, signal: AbortSignal): Promise<void> {
    target.file ??= await SpillFile.create(this.#folder);
    const writer = new RunWriter(this.#arena, target.file, target.runs.at(-1)?.end ?? 0);
    target.runs.push(await writer.write(source, rank, this.#pacer, signal));
  }
}
