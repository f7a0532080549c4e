import type { Logger } from '../api/context.ts';
import { MissingError, RetriableError, toError } from '../api/errors.ts';
import { Stall } from './stall.ts';

/** Settles as `work` does, or rejects with the signal's reason as soon as it aborts. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(toError(signal.reason));
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** Lets tasks wait for a change that another task announces. A waiter checks its condition again on waking. */
export class Notifier {
  readonly #waiters = new Set<() => void>();

  notify(): void {
    for (const wake of [...this.#waiters]) wake();
  }

  /** Resolves at the next ring, or after `milliseconds` (24 days at most). Rejects with the signal's reason on abort. */
  wait(signal: AbortSignal, milliseconds?: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#waiters.delete(wake);
        signal.removeEventListener('abort', wake);
        if (signal.aborted) reject(toError(signal.reason));
        else resolve();
      };
      const timer =
        milliseconds === undefined ? undefined : setTimeout(wake, Math.min(LONGEST_TIMER, Math.max(0, milliseconds)));
      this.#waiters.add(wake);
      signal.addEventListener('abort', wake);
      if (signal.aborted) wake();
    });
  }
}

/** Rejects with the signal's reason when it aborts. */
export function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Notifier().wait(signal, milliseconds);
}

/** How long to wait before try number `attempt + 1`: doubling up to `longest`, with jitter so that tasks drift apart. */
export function backOff(attempt: number, shortest: number, longest: number): number {
  return Math.min(longest, shortest * 2 ** attempt) * (0.5 + Math.random() / 2);
}

/** A leader election or a topic being created is over sooner than this, and is not worth a line in the log. */
const QUIET_MILLISECONDS = 2000;
/** How many different causes of one outage are logged. */
const MOST_CAUSES = 5;

/** Waits out the outages of one service, and logs each once for each cause, however many tasks meet it. */
export class Retrier {
  readonly #service: string;
  readonly #log: Logger;
  readonly #stall: Stall;
  /** The causes that have been logged for the present outage, without their numbers. */
  readonly #causes = new Set<string>();
  #waiting = 0;

  constructor(service: string, log: Logger) {
    this.#service = service;
    this.#log = log;
    this.#stall = new Stall(log, 'outage');
  }

  /** Calls `attempt` until it gives a result, or throws something other than a `RetriableError`. */
  retry<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.retryAndAwait(() => abortable(attempt(), signal), signal);
  }

  /** The same for an attempt that watches the signal itself, and has to be waited for even once that aborts. */
  async retryAndAwait<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    let firstFailure: number | undefined;
    try {
      for (let tries = 0; ; tries++) {
        signal.throwIfAborted();
        try {
          const result = await attempt();
          if (this.#stall.hasBegun && firstFailure !== undefined && this.#waiting === 1) {
            this.#log.info(`${this.#service} is back.`);
          }
          return result;
        } catch (error) {
          if (!(error instanceof RetriableError)) throw error;
          this.#log.meter?.retried(this.#service);
          if (firstFailure === undefined) this.#waiting++;
          firstFailure ??= performance.now();
          if (performance.now() - firstFailure > QUIET_MILLISECONDS) this.#report(error);
          await sleep(backOff(tries, 10, 2000), signal);
        }
      }
    } finally {
      if (firstFailure !== undefined && --this.#waiting === 0) this.#stall.end();
    }
  }

  #report(error: RetriableError): void {
    const cause = error.message.replace(/\d+/g, '');
    if (!this.#stall.hasBegun) this.#causes.clear();
    else if (!this.#causes.has(cause) && this.#causes.size < MOST_CAUSES) {
      this.#log.info(`Still waiting for ${this.#service}. ${error.message}`);
    }
    if (this.#causes.size < MOST_CAUSES) this.#causes.add(cause);
    const comfort = error instanceof MissingError ? '' : '; nothing is lost';
    this.#stall.begin(`Waiting for ${this.#service}${comfort}. ${error.message}`);
  }
}
