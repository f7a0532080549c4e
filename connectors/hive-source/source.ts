import {
  type Context,
  FatalError,
  JobError,
  type ReadRequest,
  type Source,
  type SourceBatch,
  type SourceConfig,
  type Split,
} from '../../src/api/index.ts';
import { BatchMaker } from './batches.ts';
import { pickColumns } from './column-names.ts';
import { endpointOf } from './endpoint.ts';
import { Pager } from './pager.ts';
import { sinceCondition } from './push-down.ts';
import type { Errand, Session } from './session.ts';
import { Sessions } from './sessions.ts';
import type { entrySettings, serverSettings } from './settings.ts';
import { type Condition, explainStatement, selectStatement, withLimit, withoutRows } from './sql.ts';
import { type Reading, Table } from './table.ts';
import { EMPTY_PAGE } from './thrift/page.ts';

export type HiveSourceConfig = SourceConfig<typeof serverSettings, typeof entrySettings>;

const QUERY: Split = { id: 'exec', name: 'exec', version: '', volatile: true };

/** The rows of one query or table. They have no stable order, so no batch has a position. */
export class HiveSource implements Source {
  readonly #from: Table | string;
  readonly #limit: number;
  readonly #sessions: Sessions;
  readonly #pager = new Pager();

  constructor({ job, entry, selection = { incremental: false } }: HiveSourceConfig, { log }: Context) {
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
      throw new JobError('limit would make an incremental round pass over rows for good. Try it with mode: snapshot.');
    }
    if (selection.incremental && exec !== undefined && !selection.byCursor) {
      throw new JobError('A query has no partitions to tell new rows by. Add a cursor, or read a partitioned table.');
    }
    this.#from = from;
    this.#limit = entry.limit ?? Infinity;
    this.#sessions = new Sessions(endpointOf(job));
  }

  async splits(signal: AbortSignal): Promise<Split[]> {
    signal.throwIfAborted();
    if (typeof this.#from === 'string') return [QUERY];
    const session = this.#sessions.take();
    let splits: Split[] | undefined;
    try {
      splits = await this.#from.splits(session, { place: this.#from.shown, signal });
      // The metastore knows nothing of what lies behind a view, or of files that were not written through Hive.
      return splits.map((split) => ({ ...split, volatile: true }));
    } finally {
      this.#sessions.giveBack(session, splits !== undefined);
    }
  }

  async *read(split: Split, request: ReadRequest, signal: AbortSignal): AsyncIterable<SourceBatch> {
    const errand = { place: split.name, signal };
    const session = this.#sessions.take();
    // The caller may be busy with a batch, or never come back, when the signal aborts.
    const abandon = (): void => this.#sessions.giveBack(session, false);
    signal.addEventListener('abort', abandon);
    let completed = false;
    try {
      yield* this.#read(split, request, session, errand);
      completed = true;
    } finally {
      signal.removeEventListener('abort', abandon);
      this.#sessions.giveBack(session, completed);
    }
  }

  close(): Promise<void> {
    return this.#sessions.close();
  }

  async *#read(split: Split, request: ReadRequest, session: Session, errand: Errand): AsyncIterable<SourceBatch> {
    const { selection, picks, partitionColumns }: Reading =
      typeof this.#from === 'string'
        ? { selection: { from: this.#from, where: await conditionsOn(this.#from, request, session, errand) } }
        : await this.#from.reading(split, request, session, errand);
    const limit = Math.min(this.#limit, Math.max(1, request.limit ?? Infinity));
    let sql = selectStatement(selection);
    if (limit < Infinity) sql = withLimit(sql, limit);
    if (request.glance && !(await startsNoJob(sql, session, errand))) sql = withoutRows(sql);

    const result = await session.execute(sql, errand);
    const names = result.map(({ name }) => name);
    const maker = new BatchMaker(result, picks ?? pickColumns(names, request.columns, split.name), partitionColumns);
    let empty = true;
    for await (const page of this.#pager.pages(session, limit, errand)) {
      empty = false;
      yield maker.batch(page, page.rows);
    }
    // The columns and their types are a sample too.
    if (empty && request.limit !== undefined) yield maker.batch(EMPTY_PAGE, 0);
  }
}

/** What may be put around a query. Finding the types of its columns starts no job. */
async function conditionsOn(
  query: string,
  { since }: ReadRequest,
  session: Session,
  errand: Errand,
): Promise<Condition[]> {
  if (since === undefined) return [];
  const columns = await session.execute(withoutRows(query), errand);
  await session.finish(errand);
  const names = columns.map(({ name }) => name.slice(name.lastIndexOf('.') + 1));
  const typed = columns.map(({ name, type }) => ({
    name,
    type: type === 'DECIMAL' ? 'decimal(38,0)' : type.toLowerCase(),
  }));
  // Hive takes a query for a table only if it starts with SELECT and its columns have different names.
  return /^\s*select\b/i.test(query) && new Set(names).size === names.length ? sinceCondition(typed, since) : [];
}

/** Whether HiveServer2 would read the rows straight from the files: then the plan has one stage, which fetches. */
async function startsNoJob(query: string, session: Session, errand: Errand): Promise<boolean> {
  try {
    const plan = await session.listing(explainStatement(query), errand);
    return plan.filter(([line]) => /^\s*Stage(: Stage)?-\d+\s*$/.test(line ?? '')).length === 1;
  } catch (error) {
    // A mistake is reported by the query itself, with the right positions.
    if (error instanceof FatalError) return false;
    throw error;
  }
}
