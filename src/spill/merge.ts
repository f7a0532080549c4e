import type { Arena } from './arena.ts';
import type { RecordSource } from './cursor.ts';
import type { Pacer } from './pacer.ts';
import { setKeyRepeats } from './record.ts';
import { RunReader, type Run } from './run.ts';

/**
 * Merges runs with a loser tree (a tournament tree), which needs one comparison per level for each record. With `n`
 * runs, run `i` is leaf `n + i`, and the parent of node `k` is node `k >> 1`. If keys are equal, the earlier run wins.
 */
export class Merge implements RecordSource {
  readonly #arena: Arena;
  readonly #readers: readonly RunReader[];
  /** The position of the current record of each run, or -1 if the run has ended. */
  readonly #heads: Int32Array;
  /** For each node, the run that lost its last match, and whether that was a tie. Node 0 holds the overall winner. */
  readonly #losers: Int32Array;
  readonly #ties: Uint8Array;
  #started = false;

  private constructor(arena: Arena, readers: readonly RunReader[]) {
    this.#arena = arena;
    this.#readers = readers;
    this.#heads = new Int32Array(readers.length);
    this.#losers = new Int32Array(readers.length).fill(-1);
    this.#ties = new Uint8Array(readers.length);
  }

  /** Starts a merge, which uses the arena from its `start` on. There must be at least one run. */
  static async open(runs: readonly Run[], arena: Arena, pacer: Pacer, signal: AbortSignal): Promise<Merge> {
    const readers: RunReader[] = [];
    let base = arena.start;
    for (const run of runs.toSorted((a, b) => a.rank - b.rank)) {
      readers.push(new RunReader(run, arena, pacer, base));
      base += run.need;
    }
    arena.ensureLength(base);
    const merge = new Merge(arena, readers);
    for (let run = 0; run < readers.length; run++) {
      merge.#advance(run);
      if (pacer.due) await pacer.pause(signal);
    }
    return merge;
  }

  take(): number {
    if (this.#started) this.#advance(this.#losers[0]);
    this.#started = true;
    const winner = this.#losers[0];
    const record = this.#heads[winner];
    if (record < 0) return -1;
    // If the next key of another run is equal, the earliest such run has lost directly to the winner.
    let tied = 0;
    for (let node = (this.#heads.length + winner) >> 1; node > 0; node >>= 1) tied |= this.#ties[node];
    if (tied !== 0) setKeyRepeats(this.#arena.view, record, true);
    return record;
  }

  /** Moves a run to its next record, and replays the matches up the tree. It stops at a node that is still empty. */
  #advance(run: number): void {
    const heads = this.#heads;
    const losers = this.#losers;
    heads[run] = this.#readers[run].take();
    let node = (heads.length + run) >> 1;
    for (; node > 0 && losers[node] >= 0; node >>= 1) {
      const other = losers[node];
      const order = heads[run] < 0 ? 1 : heads[other] < 0 ? -1 : this.#arena.compare(heads[run], heads[other]);
      this.#ties[node] = order === 0 ? 1 : 0;
      if (order > 0 || (order === 0 && run > other)) {
        losers[node] = run;
        run = other;
      }
    }
    losers[node] = run;
  }
}
