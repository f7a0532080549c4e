import { Notifier } from '../../../../src/timers/index.ts';

/** A request that may still take effect. */
export interface InDoubtWrite {
  /** Each of its keys, with the number of the first change to that key which it holds. */
  readonly keys: ReadonlyMap<string, number>;
  /** As `Date.now()`. */
  readonly until: number;
  /** Whether its answer may yet come, and settle it early. */
  readonly awaited: boolean;
}

/**
 * The requests of one stream that got no answer. Sending the same change again is harmless, but a newer change to one
 * of their keys could be overwritten when they land, so it has to wait.
 */
export class InDoubtWrites {
  readonly #doubts = new Set<InDoubtWrite>();
  readonly #settled = new Notifier();

  add(doubt: InDoubtWrite): void {
    // In an outage the same rows are sent again and again, and one doubt can stand for all those tries.
    for (const older of this.#doubts) if (covers(doubt, older)) this.#doubts.delete(older);
    this.#doubts.add(doubt);
  }

  settle(doubt: InDoubtWrite): void {
    this.#doubts.delete(doubt);
    this.#settled.notify();
  }

  /** When the last of them runs out, or 0 if there is none. */
  until(): number {
    for (const doubt of this.#doubts) if (doubt.until <= Date.now()) this.#doubts.delete(doubt);
    return Math.max(0, ...[...this.#doubts].map(({ until }) => until));
  }

  /** The doubt that holds back change number `change` to this key, if there is one. */
  against(key: string, change: number): InDoubtWrite | undefined {
    for (const doubt of this.#doubts) if ((doubt.keys.get(key) ?? Infinity) < change) return doubt;
    return undefined;
  }

  /** Waits until this doubt has run out, or any is settled. */
  wait(doubt: InDoubtWrite, signal: AbortSignal): Promise<void> {
    return this.#settled.wait(signal, doubt.until - Date.now());
  }
}

function covers(doubt: InDoubtWrite, other: InDoubtWrite): boolean {
  if (doubt.awaited || doubt.until < other.until) return false;
  for (const [key, change] of other.keys) if ((doubt.keys.get(key) ?? Infinity) > change) return false;
  return true;
}
