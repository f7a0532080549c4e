import type { Endpoint } from './endpoint.ts';
import { Session } from './session.ts';

/** Long enough to bridge two splits, and too short for Hive to drop the session or to miss what it holds. */
const KEEP_MILLISECONDS = 5000;

/** The sessions of one source. One is kept from split to split, because on Tez each starts its own application. */
export class Sessions {
  readonly #endpoint: Endpoint;
  readonly #lent = new Set<Session>();
  readonly #closing = new Set<Promise<void>>();
  #kept: { session: Session; timer: NodeJS.Timeout } | undefined;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  take(): Session {
    const session = this.#takeKept() ?? new Session(this.#endpoint);
    this.#lent.add(session);
    return session;
  }

  /** Unless its work was `completed`, it is closed, and nobody has to wait for that. */
  giveBack(session: Session, completed: boolean): void {
    if (!this.#lent.delete(session)) return;
    if (!completed || !session.idle || this.#kept !== undefined) return this.#discard(session);
    this.#kept = { session, timer: setTimeout(() => this.#discard(this.#takeKept()), KEEP_MILLISECONDS) };
  }

  /** Makes the next `take` give a new session. Spark keeps the lists of a table's files for as long as a session. */
  renew(): void {
    this.#discard(this.#takeKept());
  }

  async close(): Promise<void> {
    for (const session of [this.#takeKept(), ...this.#lent]) this.#discard(session);
    this.#lent.clear();
    await Promise.all(this.#closing);
  }

  #takeKept(): Session | undefined {
    const kept = this.#kept;
    this.#kept = undefined;
    clearTimeout(kept?.timer);
    return kept?.session;
  }

  #discard(session: Session | undefined): void {
    if (session === undefined) return;
    const closing: Promise<void> = session.close().then(() => void this.#closing.delete(closing));
    this.#closing.add(closing);
  }
}
