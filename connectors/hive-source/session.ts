import { FatalError, RetriableError } from '../../src/api/index.ts';
import { abortable, backOff, sleep } from '../../src/timers/index.ts';
import type { Endpoint } from './endpoint.ts';
import { classify, type HiveError } from './errors.ts';
import { Client, type Handle, type ResultColumn, State, type Status } from './thrift/client.ts';
import { type Page, textsOf } from './thrift/page.ts';

/** How long Hive has to confirm that a query is cancelled and its session closed. */
const CLOSE_MILLISECONDS = 3000;
/** The maximum size of a listing, such as the list of a table's partitions. */
const MAX_LISTING_BYTES = 64 * 1024 * 1024;

/** Values of `TStatusCode`. */
const [ERROR, INVALID_HANDLE] = [3, 4];

/** The context of a call on a session. `place` is the prefix of error messages. The call ends when `signal` aborts. */
export interface CallContext {
  readonly place: string;
  readonly signal: AbortSignal;
}

/**
 * A HiveServer2 session, which runs one statement at a time.
 *
 * `SessionPool` creates it, and it connects when the first statement is run. For a query, call `execute`, and then
 * `fetch` until a page is empty, or `finish` to stop early. `listing` does all these steps for a short result. The
 * session does not retry: an outage throws a `RetriableError`. After an error or an abort, call `close` and use a new
 * session.
 */
export class Session {
  readonly #endpoint: Endpoint;
  readonly #client: Client;
  #opened: Promise<Handle> | undefined;
  #operation: Handle | undefined;
  #closed = false;

  /** Does no I/O. The first statement opens the connection. */
  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    this.#client = new Client(endpoint);
  }

  /** Whether the session's last statement has finished, so that it can run another. */
  get idle(): boolean {
    return this.#operation === undefined && !this.#client.busy;
  }

  /** Starts a query, and waits until its rows can be fetched. */
  async execute(sql: string, callContext: CallContext): Promise<ResultColumn[]> {
    const operation = await this.#start(sql, true, callContext);
    for (let polls = 0; ; polls++) {
      const answer = await this.#ask(() => this.#client.status(operation), callContext);
      const state = answer.operationState;
      if (state === State.FINISHED) break;
      if (state === State.ERROR) throw this.#failure(answer, callContext);
      if (state === State.TIMED_OUT) {
        throw new FatalError(`${callContext.place}: the query ran past Hive's hive.query.timeout.seconds. Raise that.`);
      }
      // A server that is told to stop cancels its queries.
      if (state === State.CANCELLED || state === State.CLOSED || state === State.UNKNOWN) {
        throw new RetriableError(`${callContext.place}: Hive cancelled the query.`);
      }
      await sleep(backOff(polls, 5, 1000), callContext.signal);
    }
    return (await this.#ask(() => this.#client.columns(operation), callContext)).columns;
  }

  /**
   * Fetches up to `rows` more rows, and returns an empty page only at the end of the result. Hive's `hasMoreRows` is
   * always false, so it cannot mark the end. Impala sends an empty page with `hasMoreRows` set while the next rows are
   * not ready.
   */
  async fetch(rows: number, callContext: CallContext): Promise<Page> {
    const operation = this.#operation as Handle;
    for (let tries = 0; ; await sleep(backOff(tries++, 5, 1000), callContext.signal)) {
      const { page, hasMoreRows } = await this.#ask(() => this.#client.fetch(operation, rows), callContext);
      if (page.rows > 0) return page;
      if (hasMoreRows) continue;
      // If Hive has dropped the query in the meantime, the empty page was not the real end. This call then fails.
      await this.finish(callContext);
      return page;
    }
  }

  /** Closes the statement, even if it has unread rows. */
  async finish(callContext: CallContext): Promise<void> {
    const operation = this.#operation;
    if (operation !== undefined) await this.#ask(() => this.#client.closeOperation(operation), callContext);
    this.#operation = undefined;
  }

  /** Runs a `SHOW`, `DESCRIBE` or `EXPLAIN` statement, and returns all its rows. */
  async listing(sql: string, callContext: CallContext): Promise<(string | null)[][]> {
    await this.#start(sql, false, callContext);
    const rows: (string | null)[][] = [];
    for (let bytes = 0; ;) {
      const page = await this.fetch(10_000, callContext);
      if (page.rows === 0) return rows;
      if ((bytes += page.bytes.length) > MAX_LISTING_BYTES) {
        throw new FatalError(`${callContext.place}: Hive's list of it is longer than 64 MiB. Read it with exec.`);
      }
      for (const row of textsOf(page)) rows.push(row);
    }
  }

  /** Cancels the running query, if any, and closes the session. It never throws, and takes at most a few seconds. */
  async close(): Promise<void> {
    this.#closed = true;
    const signal = AbortSignal.timeout(CLOSE_MILLISECONDS);
    try {
      const session = this.#opened && (await abortable(this.#opened, signal));
      if (session === undefined) return;
      // A call in flight may take minutes, so drop its connection. The handles are also valid on a new connection.
      if (this.#client.busy) this.#client.disconnect();
      if (this.#operation !== undefined) await abortable(this.#client.cancel(this.#operation), signal);
      await abortable(this.#client.closeSession(session), signal);
    } catch {
      // Hive is unreachable, or never opened the session. Hive itself closes a session that is idle or has lost its
      // connection.
    } finally {
      this.#client.disconnect();
    }
  }

  async #start(sql: string, runAsync: boolean, callContext: CallContext): Promise<Handle> {
    this.#requireOpen(callContext);
    this.#opened ??= this.#client.openSession().then((answer) => this.#checked(answer, callContext).sessionHandle);
    const session = await abortable(this.#opened, callContext.signal);
    const { operationHandle } = await this.#ask(() => this.#client.execute(session, sql, runAsync), callContext);
    return (this.#operation = operationHandle);
  }

  async #ask<T extends { status: Status }>(call: () => Promise<T>, callContext: CallContext): Promise<T> {
    this.#requireOpen(callContext);
    return this.#checked(await abortable(call(), callContext.signal), callContext);
  }

  #requireOpen({ place, signal }: CallContext): void {
    signal.throwIfAborted();
    if (this.#closed) throw new RetriableError(`${place}: the session was closed.`);
  }

  #checked<T extends { status: Status }>(answer: T, callContext: CallContext): T {
    const { statusCode } = answer.status;
    if (statusCode === INVALID_HANDLE)
      throw new RetriableError(`${callContext.place}: Hive no longer knows the session.`);
    if (statusCode >= ERROR) throw this.#failure(answer.status, callContext);
    return answer;
  }

  #failure(hiveError: HiveError, { place }: CallContext): Error {
    return classify(hiveError, place, this.#endpoint.password);
  }
}
