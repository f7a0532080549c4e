import { Cron } from 'croner';
import type { RoundConfig } from './settings.ts';

const DEFAULT_POLL_MILLISECONDS = 10_000;

/** Decides when the source of a followed entry is next checked. Times are as `Date.now()`. */
export class Schedule {
  readonly #cron: Cron | undefined;
  readonly #interval: number;
  #polledAt = -Infinity;

  constructor({ schedule, scheduleTimeZone: timezone, pollInterval }: RoundConfig) {
    this.#cron = schedule === undefined ? undefined : new Cron(schedule, { timezone });
    this.#interval = pollInterval ?? DEFAULT_POLL_MILLISECONDS;
  }

  /** Whether a round always runs when it is due. If false, a round runs only if the source has changed. */
  get scheduled(): boolean {
    return this.#cron !== undefined;
  }

  /**
   * The next time is computed from the start of the last round, so a single round replaces any number of missed ones.
   */
  dueAt(lastRoundAt: number | undefined): number {
    if (this.#cron === undefined) return this.#polledAt + this.#interval;
    return lastRoundAt === undefined ? 0 : (this.#cron.nextRun(new Date(lastRoundAt))?.getTime() ?? Infinity);
  }

  polled(): void {
    this.#polledAt = Date.now();
  }
}
