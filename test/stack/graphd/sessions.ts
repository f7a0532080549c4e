import { Code, ServerError } from './errors.ts';
import type { Session } from './planning.ts';
import type { Store } from './store.ts';

export const sessionNotFound = (id: bigint) =>
  new ServerError(Code.invalidSession, `Get sessionId[${id}] failed: Session \`${id}' not found: Session not existed!`);

export const tooManySessions = (user: string, limit: number) =>
  new ServerError(
    Code.invalidSession,
    `Create Session failed: Too many sessions created from 127.0.0.1 by user ${user}. the threshold is ${limit}. ` +
      "You can change it by modifying 'max_sessions_per_ip_per_user' in nebula-graphd.conf",
  );

/** Sessions belong to the cluster: they outlive their connection, and work on any connection to any graphd. */
export class Sessions {
  /** Successful logins so far. */
  logins = 0;
  readonly open = new Map<bigint, Session>();
  readonly #store: Store;
  readonly #limit: number;
  #lastId = BigInt(Date.now()) * 1000n;

  constructor(store: Store, limit: number) {
    this.#store = store;
    this.#limit = limit;
  }

  login(name: string, password: string): bigint {
    const user = this.#store.users.get(name);
    if (!user) throw new ServerError(Code.badLogin, 'User not exist');
    if (user.password !== password) throw new ServerError(Code.badLogin, 'Invalid password');
    const own = [...this.open.values()].filter((session) => session.user === user);
    if (own.length >= this.#limit) throw tooManySessions(name, this.#limit);
    this.logins++;
    this.open.set(++this.#lastId, { user });
    return this.#lastId;
  }

  get(id: bigint): Session {
    if (id === 0n) throw new ServerError(Code.invalidSession, 'Invalid session id');
    const session = this.open.get(id);
    if (!session) throw sessionNotFound(id);
    return session;
  }
}
