import { Cron } from 'croner';
import type { RoundConfig } from './settings.ts';

const DEFAULT_POLL_MILLISECONDS = 10_000;

/** When an entry that is being followed is next looked at. Times are as `Date.now()`. */
export class Schedule {
  readonly #cron: Cron | undefined;
  readonly #interval: number;
  #polledAt = -Infinity;

  constructor({ schedule, scheduleTimeZone: timezone, pollInterval }: RoundConfig) {
    this.#cron = schedule === undefined ? undefined : new Cron(schedule, { timezone });
    this.#interval = pollInterval ?? DEFAULT_POLL_MILLISECONDS;
  }

  /** Whether a round is done when it is due, rather than only if the source has changed. */
  get scheduled(): boolean {
    return this.#cron !== undefined;
  }

  /** The schedule counts from the start of the last round, so however many times were missed, one round makes up. */
  dueAt(lastRoundAt: number | undefined): number {
    if (this.#cron === undefined) return this.#polledAt + this.#interval;
    return lastRoundAt === undefined ? 0 : (this.#cron.nextRun(new Date(lastRoundAt))?.getTime() ?? Infinity);
  }

  polled(): void {
    this.#polledAt = Date.now();
  }
}
