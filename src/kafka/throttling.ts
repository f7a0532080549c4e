import type { Logger } from '../api/index.ts';
import { Stall } from '../timers/index.ts';

/** Less delay than this in all is not worth a line in the log. */
const QUIET_MILLISECONDS = 1000;
/** Kafka measures a client's rate over 11 s by default. With no delay for longer than that, the quota is kept. */
const CALM_MILLISECONDS = 15_000;
/** Kafka's delay after a burst can be hours, although it has forgotten the burst long before. */
export const LONGEST_DELAY = 30_000;

const QUOTAS: Readonly<Record<string, string>> = { Produce: 'producer_byte_rate', Fetch: 'consumer_byte_rate' };

/** Says so, once, for as long as Kafka delays this process's requests to keep it within a quota. */
export class Throttling {
  readonly #stall: Stall;
  #delay = 0;
  #calmAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(log: Logger) {
    this.#stall = new Stall(log, 'throttled');
  }

  /** A broker has delayed the requests that follow one of this kind. */
  note(apiName: string, milliseconds: number): void {
    this.#delay += milliseconds;
    if (this.#delay >= QUIET_MILLISECONDS) {
      this.#stall.begin(
        `Kafka is throttling this job, so it slows down. To go faster, raise the quota ` +
          `${QUOTAS[apiName] ?? 'request_percentage'} of its Kafka user, or of the client id nebula-connect.`,
      );
    }
    const now = performance.now();
    this.#calmAt = Math.max(this.#calmAt, now + Math.min(milliseconds, LONGEST_DELAY) + CALM_MILLISECONDS);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#delay = 0;
      this.#stall.end();
    }, this.#calmAt - now).unref();
  }
}
