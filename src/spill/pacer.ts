import { setImmediate } from 'node:timers/promises';

const SLICE_MILLISECONDS = 10;
const WORK_BETWEEN_CLOCK_READINGS = 2 ** 16;

/** The fixed amount of work that each record counts as, in addition to its bytes. */
export const RECORD_WORK = 128;

/** Divides the work of one sort into time slices, so that the heartbeats on the same thread can still run. */
export class Pacer {
  /** Whether the current time slice is used up. */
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

  /** Yields to the event loop, and starts a new time slice. */
  async pause(signal: AbortSignal): Promise<void> {
    await setImmediate();
    this.due = false;
    this.#since = performance.now();
    this.check(signal);
  }

  /** Throws if the signal has aborted or the sort is closed. */
  check(signal: AbortSignal): void {
    signal.throwIfAborted();
    if (this.#closed) throw new Error('The sort is closed.');
  }

  close(): void {
    this.#closed = true;
  }
}
