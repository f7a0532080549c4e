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
/** The longest that a connection is kept for an answer that nobody waits for any more. */
const LATE_ANSWER_TIMEOUT = 120_000;

/** How long a new session is watched for a second client. Two that were given one session choose their spaces at once. */
const CLAIM_MILLISECONDS = 50;
/** Any user may run this with no space chosen, which is not so for `YIELD 1`. Its answer names the session's space. */
const NO_OP = 'SHOW CHARSET';
const READS = /^(DESCRIBE|EXPLAIN|FETCH|SHOW) /;

export interface Reply extends ClassifiedError {
  readonly data?: ExecutionResponse['data'];
  /** Set if the session was found in another space, and has been given up. */
  readonly otherSpace?: string;
  /** For the kind `tls`. */
  readonly refusal?: FatalError;
  /** For a request that timed out: resolves if it is answered after all, and says whether it is still unsettled. */
  readonly late?: Promise<ClassifiedError>;
}

export interface Request {
  readonly statement: Buffer;
  /** False for a statement that works without `USE`. */
  readonly inSpace: boolean;
  /**
   * True for inserts and updates that start with `useStatement`. graphd fixes their space when it plans them, whatever
   * happens to the session. It looks up the space of any other statement while that runs.
   */
  readonly isPinned?: boolean;
  /** Called last thing before the statement is sent. What it throws is passed on. */
  readonly beforeSend?: () => void;
}

interface Session {
  readonly id: Int64;
  entered?: Promise<Reply>;
  /** Whether it has been seen to be this process's alone. */
  isClaimed?: boolean;
}

export function useStatement(config: GraphConfig): string {
  return `USE ${quoteName(config['nebula.space'])}`;
}

/**
 * One graphd address: a single session, which all its connections share. A failure is a reply, not an exception.
 *
 * A session's id is the microsecond of its login, so two clients that sign in at once can be given one session, and with
 * it one current space. A session that is ever found in another space is left to the other client.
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

  /** Gives a reply only if signing in fails. */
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

  /** A session outlives its graphd, so while this one is down it is ended through another of the cluster. */
  async signOut(cluster: readonly Graphd[]): Promise<void> {
    const signOut = async (): Promise<void> => {
      await this.#login;
      const session = this.#session;
      if (session === undefined) return;
      for (const server of new Set([this, ...cluster])) {
        // The call has no answer, so on an idle connection that has died it would fail unnoticed.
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

  /** Chooses the space. Of two clients that do so with one new session, the first finds the other's space afterwards. */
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
      const answer = await inTurn(() =>
        connection.authenticate(this.#config['nebula.user'], this.#config['nebula.pswd']),
      );
      this.#idle.push(connection);
      if (answer.error_code !== 0 || answer.session_id === null) {
        const verdict = classify(answer.error_code, answer.error_msg ?? '');
        return verdict.kind === 'session' ? { ...verdict, kind: 'outage' } : verdict;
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
        const verdict = classify(answer.error_code, answer.error_msg ?? '');
        // A session that outlived a restart of graphd is still valid, but may have forgotten its space.
        // One whose space was dropped and created again still has the old space's id.
        if (verdict.kind === 'session' || verdict.kind === 'schema') session.entered = undefined;
        if (verdict.kind === 'session' && SESSION_GONE.includes(answer.error_code) && this.#session === session) {
          this.#session = undefined;
        }
        const space = answer.space_name;
        const otherSpace = inSpace && space && space !== this.#config['nebula.space'] ? space : undefined;
        if (otherSpace !== undefined && this.#session === session) this.#session = undefined;
        return { ...verdict, data: answer.data, otherSpace };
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

/** So as not to be given one session twice, this process signs in to one server at a time, unless that one is slow. */
function inTurn<T>(login: () => Promise<T>): Promise<T> {
  const turn = lastLogin;
  const result = turn.then(login);
  lastLogin = turn.then(() => abortable(result, AbortSignal.timeout(1000))).catch(() => undefined);
  return result;
}
