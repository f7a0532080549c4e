import {
  type Context,
  FatalError,
  JobError,
  type ReadRequest,
  type Source,
  type SourceBatch,
  type SourceConfig,
  type SourceState,
  type Split,
  unfinishedSigns,
} from '../../src/api/index.ts';
import { BatchBuilder } from './batches.ts';
import { pickColumns } from './column-names.ts';
import { endpointOf } from './endpoint.ts';
import { Pager } from './pager.ts';
import { sinceCondition } from './push-down.ts';
import { inputsOf } from './query-inputs.ts';
import type { CallContext, Session } from './session.ts';
import { SessionPool } from './sessions.ts';
import type { entrySettings, serverSettings } from './settings.ts';
import { exactQuery, isNested, leavesUnescaped } from './spark-nested.ts';
import { unorderedLimit } from './sql-text.ts';
import { type Condition, explainStatement, selectStatement, withLimit, withoutRows } from './sql.ts';
import { digestOf, QUIET } from './storage.ts';
import { type Reading, Table } from './table.ts';
import type { ResultColumn } from './thrift/client.ts';
import { EMPTY_PAGE } from './thrift/page.ts';

export type HiveSourceConfig = SourceConfig<typeof serverSettings, typeof entrySettings>;

const QUERY: Split = { id: 'exec', name: 'exec', version: '', volatile: true };

/**
 * Reads the rows of one query or table. The rows have no stable order, so a batch has no position to resume from.
 *
 * The connector's `open` creates it, and the constructor validates the settings without any I/O. The runtime lists the
 * splits with `splits` or `state`, calls `read` for each split, and calls `close` at the end. Each call takes a session
 * from the pool. If the call fails or is aborted, that session is closed, which cancels its query. An outage throws a
 * `RetriableError`, and the runtime does the retrying.
 */
export class HiveSource implements Source {
  readonly #from: Table | string;
  readonly #limit: number;
  readonly #sessions: SessionPool;
  readonly #pager = new Pager();
  readonly #config: HiveSourceConfig;
  /** Whether the server leaves strings in nested values unescaped. It is tested when a query first has such a value. */
  #isUnescaped: boolean | undefined;
  /** Whether the query's own `LIMIT` ended the last read, with no `ORDER BY` to decide which rows were returned. */
  #wasCutShort = false;

  constructor(config: HiveSourceConfig, { log }: Context) {
    const { job, entry, selection = { incremental: false } } = config;
    const { exec, table, 'datePartition.field': field, 'datePartition.value': date } = entry;
    const from = table === undefined ? exec : new Table(table, { ...job, ...entry }, selection, log);
    if (from === undefined || (exec !== undefined && table !== undefined)) {
      throw new JobError('An entry that reads Hive needs either exec or table, and not both.');
    }
    if (field === undefined && date !== undefined) {
      throw new JobError('datePartition has a value but no field. Write datePartition { field: dt, value: ... }.');
    }
    if (field !== undefined && table === undefined) {
      throw new JobError('datePartition goes with table. With exec, put the date into the WHERE of the query.');
    }
    if (selection.incremental && entry.limit !== undefined) {
      throw new JobError('limit would make an incremental round skip rows permanently. Try it with mode: snapshot.');
    }
    if (selection.incremental && exec !== undefined && !selection.byCursor) {
      throw new JobError('A query has no partitions to tell new rows by. Add a cursor, or read a partitioned table.');
    }
    this.#config = config;
    this.#from = from;
    this.#limit = entry.limit ?? Infinity;
    this.#sessions = new SessionPool(endpointOf(job));
  }

  async splits(signal: AbortSignal): Promise<Split[]> {
    return [...(await this.state(false, signal)).splits];
  }

  async state(withInputs: boolean, signal: AbortSignal): Promise<SourceState> {
    signal.throwIfAborted();
    const from = this.#from;
    const isQuery = typeof from === 'string';
    const callContext = { place: isQuery ? QUERY.name : from.shown, signal };
    let state: SourceState = isQuery
      ? { splits: [QUERY], signs: [] }
      : await this.#withSession((session) => from.state(session, callContext));
    if (withInputs && (isQuery || from.hasInputs)) {
      const query = isQuery ? from : selectStatement({ from: from.name, where: [] });
      const inputs = await this.#withSession((session) => this.#inputsState(query, session, callContext));
      if (inputs.inputs === undefined) this.#sessions.renew();
      const ifEmpty = inputs.unseen && `${callContext.place} gave no rows, and ${inputs.unseen}`;
      state = { ...inputs, splits: state.splits.map((split) => ({ ...split, ifEmpty })) };
    }
    const { 'datePartition.field': date } = this.#config.entry;
    if (date !== undefined) state = { ...state, subset: `datePartition reads only some values of ${date}` };
    if (isQuery && /\b(where|having|limit)\b/i.test(from))
      state = { ...state, subset: 'the query in exec selects only some rows' };
    if (this.#limit < Infinity) return { ...state, partial: 'limit is set, so only some of the rows are read' };
    return this.#wasCutShort
      ? { ...state, partial: 'the LIMIT in exec leaves rows out, and no ORDER BY says which' }
      : state;
  }

  compare(id: string, otherId: string): number {
    return typeof this.#from === 'string' ? 0 : this.#from.compare(id, otherId);
  }

  async *read(split: Split, request: ReadRequest, signal: AbortSignal): AsyncIterable<SourceBatch> {
    const callContext = { place: split.name, signal };
    const session = this.#sessions.acquire();
    // Release the session as soon as the signal aborts. The caller may be busy with a batch, or may never resume.
    const abandon = (): void => this.#sessions.release(session, false);
    signal.addEventListener('abort', abandon);
    let completed = false;
    try {
      yield* this.#read(split, request, session, callContext);
      completed = true;
    } finally {
      signal.removeEventListener('abort', abandon);
      this.#sessions.release(session, completed);
    }
  }

  close(): Promise<void> {
    return this.#sessions.close();
  }

  async *#read(
    split: Split,
    request: ReadRequest,
    session: Session,
    callContext: CallContext,
  ): AsyncIterable<SourceBatch> {
    const { selection, picks, partitionColumns, needsJson }: Reading =
      typeof this.#from === 'string'
        ? { selection: { from: this.#from, where: await conditionsOn(this.#from, request, session, callContext) } }
        : await this.#from.reading(split, request, session, callContext);
    const limit = Math.min(this.#limit, Math.max(1, request.limit ?? Infinity));
    let sql = selectStatement(selection);
    if (limit < Infinity) sql = withLimit(sql, limit);
    if (request.columnsOnly && !(await startsNoJob(sql, session, callContext))) sql = withoutRows(sql);

    const result = await this.#execute(sql, needsJson, session, callContext);
    const names = result.map(({ name }) => name);
    const builder = new BatchBuilder(
      result,
      picks ?? pickColumns(names, request.columns, split.name),
      partitionColumns,
    );
    let rows = 0;
    for await (const page of this.#pager.pages(session, limit, callContext)) {
      rows += page.rows;
      yield builder.batch(page, page.rows);
    }
    if (typeof this.#from === 'string') this.#wasCutShort = rows >= (unorderedLimit(this.#from) ?? Infinity);
    // A sample of an empty result still gets one empty batch, which gives the columns and their types.
    if (rows === 0 && request.limit !== undefined) yield builder.batch(EMPTY_PAGE, 0);
  }

  /**
   * Runs the query. If the server would send nested values ambiguously, it runs a version that selects them as JSON.
   */
  async #execute(
    sql: string,
    needsJson: boolean | undefined,
    session: Session,
    callContext: CallContext,
  ): Promise<ResultColumn[]> {
    if ((needsJson ?? this.#isUnescaped) === undefined) {
      const result = await session.execute(sql, callContext);
      if (!result.some(isNested)) return result;
      this.#isUnescaped = await this.#withSession((other) => leavesUnescaped(other, callContext));
      if (!this.#isUnescaped) return result;
      await session.finish(callContext);
    }
    return session.execute(
      (needsJson ?? this.#isUnescaped) ? await exactQuery(sql, session, callContext) : sql,
      callContext,
    );
  }

  /** The state of the tables that a query reads, as far as it can be determined. */
  async #inputsState(query: string, session: Session, callContext: CallContext): Promise<Omit<SourceState, 'splits'>> {
    const { job, entry, selection } = this.#config;
    const whole = { ...job, ...entry, 'datePartition.field': undefined, limit: undefined, requireSuccess: false };
    const unknown = `the server does not say which tables ${callContext.place} reads, or does not describe them to this user. Read a table instead`;
    const inputs = await inputsOf(query, session, callContext);
    if (inputs === undefined) return { signs: [], unseen: unknown };
    const states: SourceState[] = [];
    for (const { table, partitions } of inputs) {
      const input = new Table(table, whole, { incremental: false, byCursor: selection?.byCursor }, QUIET);
      try {
        states.push(await input.state(session, callContext, ({ name }) => partitions?.has(name) ?? true));
      } catch (error) {
        if (!(error instanceof FatalError)) throw error;
        return { signs: [], unseen: unknown };
      }
    }
    const splits = states.flatMap((state) => state.splits);
    return {
      signs: [...states.flatMap(({ signs }) => signs), ...unfinishedSigns(splits)],
      inputs: digestOf(splits.map(({ name, version }) => [name, version])),
      unseen: states.find(({ unseen }) => unseen)?.unseen,
    };
  }

  async #withSession<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const session = this.#sessions.acquire();
    let completed = false;
    try {
      const result = await work(session);
      completed = true;
      return result;
    } finally {
      this.#sessions.release(session, completed);
    }
  }
}

/** The conditions that can be added around a query. Looking up the query's column types starts no Hive job. */
async function conditionsOn(
  query: string,
  { since }: ReadRequest,
  session: Session,
  callContext: CallContext,
): Promise<Condition[]> {
  if (since === undefined) return [];
  const columns = await session.execute(withoutRows(query), callContext);
  await session.finish(callContext);
  const names = columns.map(({ name }) => name.slice(name.lastIndexOf('.') + 1));
  const typed = columns.map(({ name, type }) => ({
    name,
    type: type === 'DECIMAL' ? 'decimal(38,0)' : type.toLowerCase(),
  }));
  // Hive accepts a query as a subquery only if it starts with SELECT and its columns have different names.
  return /^\s*select\b/i.test(query) && new Set(names).size === names.length ? sinceCondition(typed, since) : [];
}

/** Whether HiveServer2 would read the rows directly from the files. In that case the plan has only a fetch stage. */
async function startsNoJob(query: string, session: Session, callContext: CallContext): Promise<boolean> {
  try {
    const plan = await session.listing(explainStatement(query), callContext);
    return plan.filter(([line]) => /^\s*Stage(: Stage)?-\d+\s*$/.test(line ?? '')).length === 1;
  } catch (error) {
    // If the query has a mistake, running the query itself reports it, with the correct positions in the text.
    if (error instanceof FatalError) return false;
    throw error;
  }
}
