import { Notifier, sleep } from '../../../../src/timers/index.ts';
import type { RequestLimits, WriteRequest } from './request.ts';
import type { SinkConfig } from './settings.ts';

/** graphd's default `max_allowed_query_size`. A single row may be this large. */
const SERVER_BYTES = 4 * 1024 * 1024;
/** Larger requests are no faster, and cost graphd many times their size in memory. */
const USUAL_BYTES = 1024 * 1024;
/** graphd's default `max_plan_depth` is 512, of which the request itself takes one. */
const SERVER_DEPTH = 500;
const SMALLEST_SHARE = 1 / 64;
const GROWTH = 1 / 64;

/**
 * Limits the size, the concurrency and the rate of write requests.
 *
 * The sink creates one, which all its writers share. A writer waits for a free slot with `turn`, sizes its request with
 * `limits`, calls `pace` before it sends, and then reports the outcome. An overload halves the batch size and the
 * concurrency, and each success raises them a little. `tooLarge` and `tooDeep` lower the size limits for the rest of
 * the sink's life.
 */
export class Throttle {
  readonly #concurrency: number;
  readonly #interval: number;
  readonly #queue: Notifier[] = [];
  #inFlight = 0;
  #share = 1;
  #shrunkAt = -Infinity;
  #nextSendAt = 0;
  #bytes = USUAL_BYTES;
  #depth = SERVER_DEPTH;
  /** A request of this size or larger is known to be rejected by the server. */
  refusedBytes = SERVER_BYTES + 1;

  constructor(config: SinkConfig) {
    this.#concurrency = config['nebula.concurrency'];
    this.#interval = 1000 / (config['nebula.rate.limit'] ?? Infinity);
  }

  limits(batch: number): RequestLimits {
    return { rows: Math.ceil(batch * this.#share), bytes: this.#bytes, depth: this.#depth };
  }

  /** Runs `work` when a concurrency slot is free. Callers are served in order of arrival. */
  async turn<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const notifier = new Notifier();
    this.#queue.push(notifier);
    try {
      while (this.#queue[0] !== notifier || this.#inFlight >= Math.ceil(this.#concurrency * this.#share)) {
        await notifier.wait(signal);
      }
      this.#inFlight++;
    } finally {
      this.#queue.splice(this.#queue.indexOf(notifier), 1);
      this.#queue[0]?.notify();
    }
    try {
      return await work();
    } finally {
      this.#inFlight--;
      this.#queue[0]?.notify();
    }
  }

  /** Waits as long as the rate limit requires. */
  async pace(signal: AbortSignal): Promise<void> {
    const now = performance.now();
    const sendAt = Math.max(now, this.#nextSendAt);
    this.#nextSendAt = sendAt + this.#interval;
    if (sendAt > now) await sleep(sendAt - now, signal);
  }

  /**
   * Halves the limits. A request that was sent before the last reduction reports the same overload, so it is ignored.
   */
  overloaded(sentAt: number): void {
    if (sentAt < this.#shrunkAt) return;
    this.#share = Math.max(SMALLEST_SHARE, this.#share / 2);
    this.#shrunkAt = performance.now();
  }

  succeeded(): void {
    this.#share = Math.min(1, this.#share + GROWTH);
  }

  /**
   * Lowers the size limit after the server rejected a request, which shows that its limit is lower than the default.
   */
  tooLarge({ statement }: WriteRequest, message: string): void {
    const stated = Number(/> (\d+)\)/.exec(message)?.[1] ?? Infinity);
    this.refusedBytes = Math.min(this.refusedBytes, statement.length, stated + 1);
    this.#bytes = Math.min(this.#bytes, stated < statement.length ? stated : statement.length >> 1);
  }

  tooDeep({ depth }: WriteRequest): void {
    this.#depth = Math.min(this.#depth, depth >> 1);
  }
}
