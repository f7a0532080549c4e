import type { Logger } from '../api/index.ts';
import { Stall } from '../timers/index.ts';

/** A total delay below this is not logged. */
const QUIET_MILLISECONDS = 1000;
/** Kafka measures a client's rate over 11 s by default. After a longer time with no delay, we are within the quota. */
const RECOVERY_MILLISECONDS = 15_000;
/** After a burst, Kafka can ask for a delay of hours, although its quota stops counting the burst much sooner. */
export const LONGEST_DELAY = 30_000;

const QUOTAS: Readonly<Record<string, string>> = { Produce: 'producer_byte_rate', Fetch: 'consumer_byte_rate' };

/** Reports one stall for as long as Kafka delays this process's requests to enforce a quota. */
export class Throttling {
  readonly #stall: Stall;
  #delay = 0;
  #endsAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(log: Logger) {
    this.#stall = new Stall(log, 'throttled');
  }

  /** Records that a broker has delayed the requests that follow a request of this kind. */
  note(apiName: string, milliseconds: number): void {
    this.#delay += milliseconds;
    if (this.#delay >= QUIET_MILLISECONDS) {
      this.#stall.begin(
        `Kafka is throttling this job, so it slows down. To go faster, raise the quota ` +
          `${QUOTAS[apiName] ?? 'request_percentage'} of its Kafka user, or of the client id nebula-connect.`,
      );
    }
    const now = performance.now();
    this.#endsAt = Math.max(this.#endsAt, now + Math.min(milliseconds, LONGEST_DELAY) + RECOVERY_MILLISECONDS);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#delay = 0;
      this.#stall.end();
    }, this.#endsAt - now).unref();
  }
}
