import CircuitBreaker from 'opossum';
import type { BreakerState, Logger } from '../../../../src/api/index.ts';
import { excerpt } from '../../../../src/text/index.ts';
import { backOff, Notifier, Stall } from '../../../../src/timers/index.ts';
import type { Graphd, Reply } from '../graphd.ts';

const FAILURES_IN_A_ROW = 3;
const SHORTEST_OPEN = 250;
const LONGEST_OPEN = 10_000;

/** Wraps a failed reply in an exception, because opossum counts only exceptions as failures. */
class Failure extends Error {
  readonly reply: Reply;

  constructor(reply: Reply) {
    super(reply.message);
    this.reply = reply;
  }
}

type Send = (server: Graphd) => Promise<Reply>;

interface Guarded {
  readonly server: Graphd;
  readonly breaker: CircuitBreaker<[Send], Reply>;
  readonly options: CircuitBreaker.Options;
  failures: number;
  openings: number;
  inFlight: number;
  /** Whether the log has already reported this server as down. */
  reported: boolean;
}

/**
 * One circuit breaker for each graphd. The sink creates them, all its writers send through `write`, and the sink calls
 * `close` at the end.
 *
 * A breaker opens after three outage or overload replies in a row, or when more than half of the recent requests fail.
 * After a pause, which grows each time, it lets one probe request through and closes if the probe succeeds. The probe
 * is a real write, because graphd answers other statements even while storaged is down. While all breakers are open,
 * `write` waits.
 */
export class Breakers {
  readonly #guarded: readonly Guarded[];
  readonly #log: Logger;
  readonly #change = new Notifier();
  #turn = 0;
  /** Tracks the period during which every breaker is open. */
  readonly #allOpen: Stall;

  constructor(servers: readonly Graphd[], log: Logger) {
    this.#log = log;
    this.#allOpen = new Stall(log, 'outage');
    this.#guarded = servers.map((server) => this.#guard(server));
  }

  /** Sends a write to the least busy server that accepts writes. Waits if there is no such server. */
  async write(send: Send, signal: AbortSignal): Promise<{ reply: Reply; server: Graphd }> {
    let guarded: Guarded | undefined;
    while ((guarded = this.#pick()) === undefined) await this.#change.wait(signal, LONGEST_OPEN);
    const { server, breaker } = guarded;
    guarded.inFlight++;
    try {
      const reply = await breaker.fire(send);
      // graphd detects a lost session or a missing schema before it calls storaged, so those replies do not show that
      // storaged is healthy.
      if (reply.kind === 'ok' || reply.kind === 'data') this.#succeeded(guarded);
      return { reply, server };
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.#failed(guarded, error.reply);
      return { reply: error.reply, server };
    } finally {
      guarded.inFlight--;
    }
  }

  close(): void {
    for (const { breaker } of this.#guarded) breaker.shutdown();
  }

  #guard(server: Graphd): Guarded {
    const options: CircuitBreaker.Options = {
      name: server.name,
      // opossum's timeout would not cancel the request, and `Graphd` has its own timeout.
      timeout: false,
      volumeThreshold: 10,
      errorThresholdPercentage: 50,
      resetTimeout: backOff(0, SHORTEST_OPEN, LONGEST_OPEN),
      rollingPercentilesEnabled: false,
      enableSnapshots: false,
      // A cancelled write does not count as a server failure. But a cancelled probe must not close the breaker.
      errorFilter: (error) => !(error instanceof Failure) && breaker.closed,
    };
    const breaker: Guarded['breaker'] = new CircuitBreaker(async (send: Send) => {
      const reply = await send(server);
      if (reply.kind === 'outage' || reply.kind === 'pressure') throw new Failure(reply);
      return reply;
    }, options);
    const guarded = { server, breaker, options, failures: 0, openings: 0, inFlight: 0, reported: false };
    const show = (state: BreakerState) => (): void => this.#log.meter?.breaker(server.name, state);
    breaker.on('open', show('open')).on('halfOpen', show('half-open')).on('close', show('closed'));
    show('closed')();
    // opossum has already started its timer at this point, so this sets the length of the next pause.
    breaker.on('open', () => (options.resetTimeout = backOff(++guarded.openings, SHORTEST_OPEN, LONGEST_OPEN)));
    breaker.on('halfOpen', () => this.#change.notify());
    breaker.on('close', () => this.#change.notify());
    return guarded;
  }

  #pick(): Guarded | undefined {
    const probe = this.#guarded.find(({ breaker }) => breaker.pendingClose);
    const first = this.#turn++ % this.#guarded.length;
    const closed = [...this.#guarded.slice(first), ...this.#guarded.slice(0, first)].filter((g) => g.breaker.closed);
    return probe ?? closed.sort((a, b) => a.inFlight - b.inFlight)[0];
  }

  #succeeded(guarded: Guarded): void {
    guarded.failures = 0;
    if (guarded.openings === 0 || !guarded.breaker.closed) return;
    guarded.openings = 0;
    guarded.options.resetTimeout = backOff(0, SHORTEST_OPEN, LONGEST_OPEN);
    if (guarded.reported) this.#log.info(`NebulaGraph at ${guarded.server.name} takes writes again.`);
    guarded.reported = false;
    this.#allOpen.end();
  }

  #failed(guarded: Guarded, reply: Reply): void {
    // After many successes the failure rate rises slowly, but we should stop using a dead server immediately.
    if (++guarded.failures >= FAILURES_IN_A_ROW && guarded.breaker.closed) guarded.breaker.open();
    if (guarded.breaker.closed || this.#allOpen.hasBegun) return;
    const failure = `NebulaGraph at ${guarded.server.name} takes no writes (${excerpt(reply.message)}).`;
    if (this.#guarded.every(({ breaker }) => !breaker.closed)) {
      this.#allOpen.begin(
        `${failure} Every circuit breaker is open: writing is paused until one recovers. Nothing is lost.`,
      );
    } else if (!guarded.reported) {
      this.#log.warn(`${failure} The other addresses are used meanwhile.`);
    }
    for (const other of this.#guarded) other.reported ||= !other.breaker.closed;
  }
}
