import { setImmediate } from 'node:timers/promises';

const SLICE_MILLISECONDS = 10;
const WORK_BETWEEN_CLOCK_READINGS = 2 ** 16;

/** What handling one record counts as, beside its bytes. */
export const RECORD_WORK = 128;

/** Cuts the work of one sort into slices, so that the heartbeats which share its thread go on. */
export class Pacer {
  /** Whether the slice is used up. */
  due = false;
  #work = 0;
  #since = performance.now();
  #closed = false;

  /** Counts work, in bytes handled, and returns `due`. */
  spend(work: number): boolean {
    this.#work += work;
    if (this.#work >= WORK_BETWEEN_CLOCK_READINGS) {
      this.#work = 0;
      this.due = performance.now() - this.#since >= SLICE_MILLISECONDS;
    }
    return this.due;
  }

  /** Lets the event loop turn, and starts a new slice. */
  async pause(signal: AbortSignal): Promise<void> {
    await setImmediate();
    this.due = false;
    this.#since = performance.now();
    this.check(signal);
  }

  /** Throws if the work is no longer wanted. */
  check(signal: AbortSignal): void {
    signal.throwIfAborted();
    if (this.#closed) throw new Error('The sort is closed.');
  }

  close(): void {
    this.#closed = true;
  }
}
