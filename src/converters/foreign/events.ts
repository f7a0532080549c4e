import { BadRecordError, type Changes, columnIn, type Logger } from '../../api/index.ts';
import { quote } from '../../text/index.ts';
import type { Filter } from '../../filter/index.ts';
import { type Identity, sameParts } from './identity.ts';
import type { ChangeEvent, Row } from './message.ts';
import { FULL_IDENTITY, requireAvailable } from './placeholders.ts';

export interface Change {
  readonly action: Changes['action'];
  readonly row: Row;
}

/** Reads more parts of an event's record on demand. Only a few events need them. */
export interface EventDetails {
  /** The row's primary key. */
  key(): Promise<Row | undefined>;
  /** The primary key as the producer wrote it, before any transforms. */
  plainKey(): Promise<Row | undefined>;
  /** The event's `before` with all of its columns, as the producer wrote it. */
  wholeBefore(): Promise<Row | undefined>;
}

/** What Debezium puts in a column whose old value PostgreSQL did not log. */
const FILLER = /^(|0(\.0*)?|false|AA==|1970-01-01.*|00:00:00.*|\[\]|\{\})$/;

/** Whether a row passes the filter. Throws a `BadRecordError` if the filter cannot be evaluated for the row. */
export function passes(filter: Filter | undefined, { rows, row }: Row): boolean {
  const result = filter?.passes(rows.schema)(rows, row) ?? true;
  if (typeof result !== 'boolean') throw result;
  return result;
}

export function mayPass(filter: Filter | undefined, { rows, row }: Row): boolean {
  return filter?.mayPass(rows.schema)(rows, row) !== false;
}

/** Turns Debezium change events into writes and deletes of one entry's tag or edge. */
export class Events {
  readonly #identity: Identity;
  readonly #filter: Filter | undefined;
  readonly #place: string;
  readonly #log: Logger;
  #warned = false;

  constructor(identity: Identity, filter: Filter | undefined, place: string, log: Logger) {
    this.#identity = identity;
    this.#filter = filter;
    this.#place = place;
    this.#log = log;
  }

  /**
   * Returns no change, one change, or a delete followed by a write. Throws a `BadRecordError` for an event that cannot
   * be applied.
   */
  changesOf(event: ChangeEvent, more: EventDetails): Change[] | Promise<Change[]> {
    const { op, before, after } = event;
    if (op === 'd') return this.#delete(event, more);
    if (op !== 'c' && op !== 'r' && op !== 'u') throw unsupported(op);
    if (after === undefined) {
      const remedy = event.isDocument
        ? 'In Debezium, set capture.mode to change_streams_update_full.'
        : 'Check what wrote it.';
      throw new BadRecordError('unsupported event', `it is a change event with no after. ${remedy}`);
    }
    // An update of the primary key arrives as a delete and a create, which can have a placeholder too.
    if (op !== 'r') requireAvailable(after);
    const write: Change[] = passes(this.#filter, after) ? [{ action: 'write', row: after }] : [];
    if (op !== 'u') return write;
    if (event.isFlattened) return write.length > 0 ? write : this.#leavesFilter(after, more);
    if (before === undefined) return this.#updateWithoutBefore(after, write, more, remedyFor(event));
    const old = this.#mayHavePassed(before) ? this.#identity.of(before) : undefined;
    const stays = old === undefined || (write.length > 0 && sameParts(old, this.#identity.of(after)));
    return stays ? write : [{ action: 'delete', row: before }, ...write];
  }

  async #delete(event: ChangeEvent, more: EventDetails): Promise<Change[]> {
    const { before } = event;
    const removal = (row: Row): Change[] => [{ action: 'delete', row }];
    if (before !== undefined && !event.isFlattened && event.connector() !== 'postgresql')
      return this.#mayHavePassed(before) ? removal(before) : [];
    // By default PostgreSQL logs only the primary key. The other columns of `before` then hold filler values, and
    // nothing marks them as fillers.
    const key = await more.key();
    if (key !== undefined && !mayPass(this.#filter, key)) return [];
    if (key !== undefined && this.#identity.missingFrom(key.rows.schema).length === 0) {
      const { schema } = key.rows;
      const keyDecidesFilter = (this.#filter?.columns ?? []).every((name) => columnIn(schema, name) >= 0);
      if (keyDecidesFilter || this.#identity.includes(schema)) return removal(before ?? key);
    }
    if (before === undefined || hasOnlyFillers(await more.wholeBefore(), await more.plainKey()))
      throw noOldRow('a delete', remedyFor(event));
    return this.#mayHavePassed(before) ? removal(before) : [];
  }

  /** Handles an update that does not include the old row. */
  async #updateWithoutBefore(after: Row, write: Change[], more: EventDetails, remedy: string): Promise<Change[]> {
    if (write.length > 0 && this.#warned) return write;
    const key = await more.key();
    if (write.length === 0) {
      if (key !== undefined && !mayPass(this.#filter, key)) return [];
      if (key === undefined || !this.#identity.includes(key.rows.schema))
        throw noOldRow('an update that fails the filter', remedy);
      return [{ action: 'delete', row: after }];
    }
    if (!this.#warned && (key === undefined || this.#identity.missingFrom(key.rows.schema).length > 0)) {
      this.#warned = true;
      this.#log.warn(
        `${this.#place}: updates do not say what the row was, so one that changes an id leaves the old one behind. ${remedy}`,
      );
    }
    return write;
  }

  /**
   * Handles a flattened row that fails the filter. The row may be an insert, so it is not an error if the record does
   * not identify anything to delete.
   */
  async #leavesFilter(after: Row, more: EventDetails): Promise<Change[]> {
    const key = await more.key();
    const isOwn = key !== undefined && mayPass(this.#filter, key) && this.#identity.includes(key.rows.schema);
    return isOwn && this.#identity.of(after) !== undefined ? [{ action: 'delete', row: after }] : [];
  }

  #mayHavePassed({ rows, row }: Row): boolean {
    return this.#filter?.passes(rows.schema)(rows, row) !== false;
  }
}

function hasOnlyFillers(before: Row | undefined, key: Row | undefined): boolean {
  if (before === undefined || key === undefined) return false;
  const { rows, row } = before;
  // Debezium's flattening adds fields of its own, whose names start with two underscores.
  return rows.schema.every(
    ({ name }, column) =>
      name.startsWith('__') || columnIn(key.rows.schema, name) >= 0 || FILLER.test(rows.text(row, column) ?? ''),
  );
}

function remedyFor({ isDocument }: ChangeEvent): string {
  return isDocument ? 'In Debezium, set capture.mode to change_streams_update_full_with_pre_image.' : FULL_IDENTITY;
}

function noOldRow(what: string, remedy: string): BadRecordError {
  return new BadRecordError(
    'no old row',
    `it is ${what}, but has too little of the old row to say what to delete. ${remedy}`,
  );
}

function unsupported(op: string): BadRecordError {
  if (op !== 't') {
    return new BadRecordError(
      'unsupported event',
      `it is a change event of kind ${quote(op)}, which holds no row. Keep such events off the topic.`,
    );
  }
  return new BadRecordError(
    'truncate',
    'its table was truncated, but the graph still has the rows. Delete them there.',
  );
}
