import type { Endpoint } from './endpoint.ts';
import { Session } from './session.ts';

/**
 * How long an idle session is kept. This is long enough for the gap between two splits. It is too short for Hive to
 * drop the session, or to run short of the resources that the session holds.
 */
const KEEP_MILLISECONDS = 5000;

/**
 * The sessions of one source. One idle session is kept between splits, because on Tez every new session starts its own
 * application.
 *
 * `HiveSource` creates the pool. It calls `acquire` before each piece of work and `release` after it. A session whose
 * work failed or was aborted is closed and never reused. `close` closes all sessions, including those in use.
 */
export class SessionPool {
  readonly #endpoint: Endpoint;
  readonly #inUse = new Set<Session>();
  readonly #closing = new Set<Promise<void>>();
  #kept: { session: Session; timer: NodeJS.Timeout } | undefined;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  acquire(): Session {
    const session = this.#takeKept() ?? new Session(this.#endpoint);
    this.#inUse.add(session);
    return session;
  }

  /** Returns a session to the pool. If its work was not `completed`, the session is closed in the background. */
  release(session: Session, completed: boolean): void {
    if (!this.#inUse.delete(session)) return;
    if (!completed || !session.idle || this.#kept !== undefined) return this.#discard(session);
    this.#kept = { session, timer: setTimeout(() => this.#discard(this.#takeKept()), KEEP_MILLISECONDS) };
  }

  /** Makes the next `acquire` return a new session. Spark caches the list of a table's files for the whole session. */
  renew(): void {
    this.#discard(this.#takeKept());
  }

  async close(): Promise<void> {
    for (const session of [this.#takeKept(), ...this.#inUse]) this.#discard(session);
    this.#inUse.clear();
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
