import { setTimeout as delay } from 'node:timers/promises';
import { type Address, FatalError, messageOf, settings } from '../../../src/api/index.ts';
import { abortable } from '../../../src/timers/index.ts';
import type { TlsClient } from '../../../src/tls/index.ts';
import type { ExecutionResponse, Int64 } from '../../../stubs/index.cjs';
import { Connection, WantsTls } from './connection.ts';
import type { GraphConfig } from './settings.ts';
import { tlsFor } from './sockets.ts';
import { quoteName } from './values/index.ts';
import { classify, SESSION_GONE, type ClassifiedError } from './error-classes.ts';

const LOGIN_TIMEOUT = 8000;
const SIGN_OUT_TIMEOUT = 2000;
/** How long a connection stays open for a late response after its request has timed out. */
const LATE_ANSWER_TIMEOUT = 120_000;

/**
 * How long to wait before checking that no second client has our new session. Two clients that were given the same
 * session select their spaces at about the same time.
 */
const CLAIM_MILLISECONDS = 50;
/**
 * Any user may run this before a space is selected, unlike `YIELD 1`. The response names the session's current space.
 */
const NO_OP = 'SHOW CHARSET';
const READS = /^(DESCRIBE|EXPLAIN|FETCH|SHOW) /;

export interface Reply extends ClassifiedError {
  readonly data?: ExecutionResponse['data'];
  /** Set if the session had another space selected. The session has then been abandoned. */
  readonly otherSpace?: string;
  /** The error to report if `kind` is `tls`. */
  readonly refusal?: FatalError;
  /**
   * Set if the request timed out. Resolves when a late response arrives or the connection fails, and says whether the
   * request is still in doubt.
   */
  readonly late?: Promise<ClassifiedError>;
}

export interface Request {
  readonly statement: Buffer;
  /** False for a statement that works without `USE`. */
  readonly inSpace: boolean;
  /**
   * True for inserts and updates that start with `useStatement`. graphd resolves their space when it plans them, so a
   * later change to the session does not affect them. For any other statement, graphd reads the session's space while
   * the statement runs.
   */
  readonly isPinned?: boolean;
  /** Called immediately before the statement is sent. If it throws, `execute` throws the same error. */
  readonly beforeSend?: () => void;
}

interface Session {
  readonly id: Int64;
  entered?: Promise<Reply>;
  /** Whether a check has shown that no other client uses this session. */
  isClaimed?: boolean;
}

export function useStatement(config: GraphConfig): string {
  return `USE ${quoteName(config['nebula.space'])}`;
}

/**
 * The client for one graphd address. It has one session, which is shared by a pool of connections.
 *
 * `Graph` creates one for each address. The first request signs in and selects the space, and a later request does so
 * again if the session was lost. A failure is returned as a `Reply` and is not thrown, so the caller decides whether to
 * retry. `Graph.close` calls `signOut` and then `close`.
 *
 * graphd uses the login time in microseconds as the session id. Two clients that sign in at the same moment can
 * therefore get the same session, and share its current space. If our session is ever found in another space, we
 * abandon it to the other client.
 */
export class Graphd {
  readonly name: string;
  /** The server's offset from UTC, once signed in. */
  offsetSeconds: number | undefined;
  readonly #address: Address;
  readonly #config: GraphConfig;
  readonly #tls: TlsClient | undefined;
  readonly #connections = new Set<Connection>();
  #idle: Connection[] = [];
  #session: Session | undefined;
  #login: Promise<Session | Reply> | undefined;
  #closed = false;

  constructor(address: Address, config: GraphConfig) {
    this.name = settings.showAddress(address);
    this.#address = address;
    this.#config = config;
    this.#tls = tlsFor('graphd', config);
  }

  /** Returns a reply only if the sign-in fails. */
  async signIn(): Promise<Reply | undefined> {
    const session = await this.#signedIn();
    return 'kind' in session ? session : undefined;
  }

  async execute(request: Request): Promise<Reply> {
    const session = await this.#signedIn();
    if ('kind' in session) return session;
    if (request.inSpace) {
      const entered = await (session.entered ??= this.#enter(session));
      if (entered.kind !== 'ok') {
        session.entered = undefined;
        return { kind: entered.kind, message: entered.message, refusal: entered.refusal, unsettled: false };
      }
    }
    const reply = await this.#send(session, request);
    if (reply.otherSpace === undefined || request.isPinned) return reply;
    if (READS.test(request.statement.toString('latin1', 0, 10))) return sharedSession();
    const message = `it may have run a request in space ${reply.otherSpace}, since another client was given the same session. Check that space, and run the job again`;
    return { kind: 'unknown', message, unsettled: false };
  }

  /**
   * A session outlives its graphd. If this graphd is down, the session is ended through another graphd of the cluster.
   */
  async signOut(cluster: readonly Graphd[]): Promise<void> {
    const signOut = async (): Promise<void> => {
      await this.#login;
      const session = this.#session;
      if (session === undefined) return;
      for (const server of new Set([this, ...cluster])) {
        // Use a new connection. The call has no response, so on a dead idle connection it would fail unnoticed.
        const connection = await server.#open().catch(() => undefined);
        if (connection !== undefined) return connection.signOut(session.id);
      }
    };
    await abortable(signOut(), AbortSignal.timeout(SIGN_OUT_TIMEOUT)).catch(() => undefined);
  }

  close(): void {
    this.#closed = true;
    for (const connection of this.#connections) connection.destroy();
  }

  /**
   * Selects the space. If two clients do this with the same new session, the first client then sees the second client's
   * space, which is how a shared session is detected.
   */
  async #enter(session: Session): Promise<Reply> {
    const ask = async (ngql: string): Promise<Reply> => {
      const reply = await this.#send(session, { statement: Buffer.from(ngql), inSpace: true });
      return reply.otherSpace === undefined ? reply : sharedSession();
    };
    if (session.isClaimed) return ask(useStatement(this.#config));
    let reply = await ask(NO_OP);
    if (reply.kind === 'ok') reply = await ask(useStatement(this.#config));
    if (reply.kind === 'ok') reply = await delay(CLAIM_MILLISECONDS).then(() => ask(NO_OP));
    session.isClaimed = reply.kind === 'ok';
    return reply;
  }

  #signedIn(): Session | Promise<Session | Reply> {
    return this.#session ?? (this.#login ??= this.#authenticate().finally(() => (this.#login = undefined)));
  }

  async #authenticate(): Promise<Session | Reply> {
    let timer: NodeJS.Timeout | undefined;
    try {
      const connection = await this.#connection();
      timer = setTimeout(() => connection.destroy(`no answer within ${LOGIN_TIMEOUT / 1000} s`), LOGIN_TIMEOUT);
      const answer = await queueLogin(() =>
        connection.authenticate(this.#config['nebula.user'], this.#config['nebula.pswd']),
      );
      this.#idle.push(connection);
      if (answer.error_code !== 0 || answer.session_id === null) {
        const classified = classify(answer.error_code, answer.error_msg ?? '');
        return classified.kind === 'session' ? { ...classified, kind: 'outage' } : classified;
      }
      const { buffer, offset } = answer.session_id;
      this.offsetSeconds = answer.time_zone_offset_seconds ?? 0;
      return (this.#session = { id: { buffer: Buffer.from(buffer.subarray(offset, offset + 8)), offset: 0 } });
    } catch (error) {
      return this.#failed(error, false);
    } finally {
      clearTimeout(timer);
    }
  }

  async #send(session: Session, { statement, inSpace, beforeSend }: Request): Promise<Reply> {
    let connection: Connection;
    try {
      connection = await this.#connection();
    } catch (error) {
      return this.#failed(error, false);
    }
    try {
      beforeSend?.();
    } catch (error) {
      this.#idle.push(connection);
      throw error;
    }
    let timer: NodeJS.Timeout | undefined;
    const answered = connection.execute(session.id, statement).then(
      (answer): Reply => {
        this.#idle.push(connection);
        const classified = classify(answer.error_code, answer.error_msg ?? '');
        // A session that survived a restart of graphd is still valid, but may have lost its current space. If the space
        // was dropped and re-created, the session still has the old space's id. In both cases, select the space again.
        if (classified.kind === 'session' || classified.kind === 'schema') session.entered = undefined;
        if (classified.kind === 'session' && SESSION_GONE.includes(answer.error_code) && this.#session === session) {
          this.#session = undefined;
        }
        const space = answer.space_name;
        const otherSpace = inSpace && space && space !== this.#config['nebula.space'] ? space : undefined;
        if (otherSpace !== undefined && this.#session === session) this.#session = undefined;
        return { ...classified, data: answer.data, otherSpace };
      },
      (error: unknown) => {
        connection.destroy();
        return this.#failed(error, true);
      },
    );
    void answered.then(() => clearTimeout(timer));
    const timeout = this.#config['nebula.connection.timeout'];
    return new Promise((resolve) => {
      timer = setTimeout(() => {
        timer = setTimeout(() => connection.destroy(), LATE_ANSWER_TIMEOUT);
        resolve({ kind: 'pressure', message: `no answer within ${timeout / 1000} s`, unsettled: true, late: answered });
      }, timeout);
      void answered.then(resolve);
    });
  }

  #failed(error: unknown, unsettled: boolean): Reply {
    const refusal =
      error instanceof WantsTls
        ? new FatalError(`NebulaGraph at ${this.name} wants TLS. Set nebula.tls.enable, or nebula.tls.caFile.`)
        : this.#tls?.refusal(error, `NebulaGraph at ${this.name}`, 'nebula.tls.enable');
    return refusal
      ? { kind: 'tls', message: refusal.message, unsettled, refusal }
      : { kind: 'outage', message: messageOf(error), unsettled };
  }

  async #connection(): Promise<Connection> {
    for (let idle = this.#idle.pop(); idle !== undefined; idle = this.#idle.pop()) if (idle.usable) return idle;
    return this.#open();
  }

  async #open(): Promise<Connection> {
    const connection = await Connection.open(this.#address, this.#tls, (closed) => {
      this.#connections.delete(closed);
      this.#idle = this.#idle.filter((idle) => idle !== closed);
    });
    this.#connections.add(connection);
    if (this.#closed) connection.destroy();
    return connection;
  }
}

function sharedSession(): Reply {
  return { kind: 'session', message: 'another client was given the same session', unsettled: false };
}

let lastLogin: Promise<unknown> = Promise.resolve();

/**
 * Runs the logins of this process one at a time, so that two of them do not get the same session. A slow login delays
 * the next login by at most one second.
 */
function queueLogin<T>(login: () => Promise<T>): Promise<T> {
  const turn = lastLogin;
  const result = turn.then(login);
  lastLogin = turn.then(() => abortable(result, AbortSignal.timeout(1000))).catch(() => undefined);
  return result;
}
