import { Notifier } from '../../../../src/timers/index.ts';

/** A request that may still take effect. */
export interface InDoubtWrite {
  /** Maps each key in the request to the sequence number of the request's first change to that key. */
  readonly keys: ReadonlyMap<string, number>;
  /** The time after which the request can no longer take effect, as `Date.now()`. */
  readonly until: number;
  /** Whether a late response may still arrive and settle the request before `until`. */
  readonly awaited: boolean;
}

/**
 * The requests of one stream that got no response, and so may still take effect. Sending the same change again is
 * harmless. A newer change to one of their keys must wait, because the old request could be applied later and overwrite
 * it.
 *
 * Each `GraphWriter` has one instance. It calls `add` for a request with an unknown outcome, and `findBlocking` before
 * it sends a row. A request is removed when its time expires, or by `settle` when a late response arrives.
 */
export class InDoubtWrites {
  readonly #writes = new Set<InDoubtWrite>();
  readonly #settled = new Notifier();

  add(write: InDoubtWrite): void {
    // During an outage the same rows are sent many times, and the latest attempt can represent all of them.
    for (const older of this.#writes) if (covers(write, older)) this.#writes.delete(older);
    this.#writes.add(write);
  }

  settle(write: InDoubtWrite): void {
    this.#writes.delete(write);
    this.#settled.notify();
  }

  /** Returns the time when the last in-doubt write expires, or 0 if there is none. */
  until(): number {
    for (const write of this.#writes) if (write.until <= Date.now()) this.#writes.delete(write);
    return Math.max(0, ...[...this.#writes].map(({ until }) => until));
  }

  /** Returns an in-doubt write that blocks change number `change` to this key, if there is one. */
  findBlocking(key: string, change: number): InDoubtWrite | undefined {
    for (const write of this.#writes) if ((write.keys.get(key) ?? Infinity) < change) return write;
    return undefined;
  }

  /** Waits until this write expires, or until any write is settled. */
  wait(write: InDoubtWrite, signal: AbortSignal): Promise<void> {
    return this.#settled.wait(signal, write.until - Date.now());
  }
}

function covers(write: InDoubtWrite, other: InDoubtWrite): boolean {
  if (write.awaited || write.until < other.until) return false;
  for (const [key, change] of other.keys) if ((write.keys.get(key) ?? Infinity) > change) return false;
  return true;
}
