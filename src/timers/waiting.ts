import type { Logger } from '../api/context.ts';
import { MissingError, RetriableError, toError } from '../api/errors.ts';
import { Stall } from './stall.ts';

/**
 * Resolves or rejects as `work` does, but rejects with the signal's reason as soon as the signal aborts. The work
 * itself is not cancelled.
 */
export function abortable<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(toError(signal.reason));
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Node fires a timer immediately if its delay is longer than this. */
const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * A condition variable: tasks wait for a change that another task announces. After waking, a waiter must check its
 * condition again.
 */
export class Notifier {
  readonly #waiters = new Set<() => void>();

  notify(): void {
    for (const wake of [...this.#waiters]) wake();
  }

  /**
   * Resolves at the next `notify`, or after `milliseconds` (24 days at most). Rejects with the signal's reason if the
   * signal aborts.
   */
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

/**
 * Returns how long to wait before try number `attempt + 1`. The delay doubles up to `longest`. It has jitter, so that
 * tasks do not all retry at the same moment.
 */
export function backOff(attempt: number, shortest: number, longest: number): number {
  return Math.min(longest, shortest * 2 ** attempt) * (0.5 + Math.random() / 2);
}

/** A leader election or a topic creation takes less time than this, so shorter outages are not logged. */
const QUIET_MILLISECONDS = 2000;
/** The maximum number of different causes that are logged for one outage. */
const MOST_CAUSES = 5;

/**
 * Retries calls to one service, with back-off, for as long as an outage lasts. The tasks that use the service share one
 * retrier, so each cause of an outage is logged once, however many tasks it affects. A longer outage is also reported
 * as a stall, until the last waiting call has ended. There is no limit on the number of tries: only success, an error
 * that is not retriable, or the caller's signal ends a call.
 */
export class Retrier {
  readonly #service: string;
  readonly #log: Logger;
  readonly #stall: Stall;
  /** The messages that have been logged for the current outage, with their digits removed. */
  readonly #causes = new Set<string>();
  #waiting = 0;

  constructor(service: string, log: Logger) {
    this.#service = service;
    this.#log = log;
    this.#stall = new Stall(log, 'outage');
  }

  /** Calls `attempt` until it returns a result, or throws something other than a `RetriableError`. */
  retry<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.retryAndAwait(() => abortable(attempt(), signal), signal);
  }

  /**
   * Like `retry`, for an attempt that watches the signal itself, and that must be awaited even after the signal aborts.
   */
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
    const suffix = error instanceof MissingError ? '' : '; nothing is lost';
    this.#stall.begin(`Waiting for ${this.#service}${suffix}. ${error.message}`);
  }
}
