import { JobError, Problems } from '../api/index.ts';
import { quote } from '../text/index.ts';
import { type At, isSame, loose, type Slot, TransformError } from './slots.ts';

/**
 * Tracks which of the fields that a chain needs have occurred in some row. This distinguishes a misspelled name from a
 * field that is only NULL.
 */
export class SeenFields {
  readonly #unseen = new Map<string, string>();
  readonly #seen = new Set<string>();
  readonly #settled = new WeakSet<readonly Slot[]>();

  note(probes: readonly Slot[], at: At): void {
    if (this.#settled.has(probes)) return;
    let isSettled = true;
    for (const { name, has } of probes) {
      const key = loose(name);
      if (this.#seen.has(key)) continue;
      if (mayHave(has, at)) {
        this.#seen.add(key);
        this.#unseen.delete(key);
      } else {
        this.#unseen.set(key, name);
        isSettled = false;
      }
    }
    if (isSettled) this.#settled.add(probes);
  }

  /** Call this after a sample has been read. Throws a `JobError` for each field that occurred in no row. */
  requireSeen(optional: readonly string[]): void {
    const unseen = [...this.#unseen.values()].filter((name) => !optional.some((own) => isSame(own, name)));
    const problem = (name: string): JobError =>
      new JobError(
        `no sampled row has the field ${quote(name)} where the transforms, or the entry after them, need it. ` +
          `Correct the name in the job. If rows may lack it, add ${quote(name)} to optionalFields.`,
      );
    if (unseen.length > 0) throw new Problems(unseen.map(problem));
  }
}

function mayHave(has: Slot['has'], at: At): boolean {
  try {
    return has?.(at) ?? true;
  } catch (error) {
    if (error instanceof TransformError) return false;
    throw error;
  }
}
