import { BadRecordError, type RowBatch, RowBatchBuilder, type Schema } from '../../api/index.ts';

export interface Row {
  readonly rows: RowBatch;
  readonly row: number;
  /** The columns that are NULL only because the message has no such field. */
  readonly absent?: readonly number[];
}

/** A Debezium change event. */
export interface ChangeEvent {
  readonly kind: 'event';
  readonly op: string;
  readonly before: Row | undefined;
  readonly after: Row | undefined;
  /** Whether a schema said how its columns are encoded. */
  readonly typed: boolean;
  /**
   * Whether the event arrived as a flattened row with a `__deleted` field. Such a row does not name its database, and
   * does not always show whether it is an insert.
   */
  readonly isFlattened?: boolean;
  /** Whether the event is from MongoDB, whose rows are documents. */
  readonly isDocument?: boolean;
  /** The kind of database: `mysql`, `postgresql`. */
  connector(): string | undefined;
}

/** What a record's key or value holds. */
export type Message =
  | { readonly kind: 'row'; readonly row: Row }
  | { readonly kind: 'scalar'; readonly cell: Buffer }
  | { readonly kind: 'null' }
  /** Each item is read only when its function is called, and each call may throw. */
  | { readonly kind: 'list'; readonly items: readonly (() => Message)[] }
  | ChangeEvent;

/** Reads the message in `bytes[start, end)`, for one schema. */
export type Reading = (bytes: Buffer, start: number, end: number) => Message;

/** Which fields become columns. */
export interface Selection {
  /** Names and dotted paths. */
  readonly named: readonly string[];
  /** Whether every top-level field also becomes a column. */
  readonly all: boolean;
}

const MAX_FIELDS = 4096;
const MAX_NAMES_SEEN = 1000;

/** Returns the names of the columns for a record that has these top-level fields. */
export function selected({ named, all }: Selection, fields: readonly string[]): readonly string[] {
  if (!all) return named;
  const distinct = new Set(fields.map(loose));
  if (distinct.size < fields.length || fields.length > MAX_FIELDS) {
    const fault =
      fields.length > MAX_FIELDS ? `more than ${MAX_FIELDS} fields` : 'fields that differ only in letter case';
    throw new BadRecordError('unclear fields', `it has ${fault}. Name the wanted ones in fields.`);
  }
  const isInside = (name: string): boolean =>
    [...name.matchAll(/\./g)].some((dot) => distinct.has(loose(name.slice(0, dot.index))));
  return [...fields, ...named.filter((name) => !distinct.has(loose(name)) && isInside(name))];
}

export function loose(name: string): string {
  return name.trim().toLowerCase();
}

/** Collects the fields that occur in records, to distinguish a misspelled name from a field that is only NULL. */
export class FieldsInRecords {
  /** The fields that the entry names and that have occurred, normalized by `loose`. */
  readonly found = new Set<string>();
  /** A limited sample of all field names, for error messages. */
  readonly names = new Set<string>();
  /** The fields whose JSON value was a string at least once. */
  readonly quoted = new Set<string>();
  readonly #named: ReadonlySet<string>;

  constructor({ named }: Selection) {
    this.#named = new Set(named.map(loose));
  }

  add(names: readonly string[]): void {
    for (const name of names) {
      if (this.#named.has(loose(name))) this.found.add(loose(name));
      if (this.names.size < MAX_NAMES_SEEN && name.length <= 200) this.names.add(name);
    }
  }
}

const STAGE_ROWS = 1024;
const STAGE_BYTES = 64 * 1024;

/** Holds decoded rows until they are copied into a batch. It only appends, so a row that it returned stays valid. */
export class Stage {
  #builder: RowBatchBuilder | undefined;

  /** `fill` adds one whole row, or throws. */
  add(schema: Schema, fill: (builder: RowBatchBuilder) => void): Row {
    let builder = this.#builder;
    if (builder?.schema !== schema || builder.length >= STAGE_ROWS || builder.data.length >= STAGE_BYTES) {
      builder = this.#builder = new RowBatchBuilder(schema, 256);
    }
    builder.dropRow();
    fill(builder);
    return { rows: builder.build(), row: builder.length - 1 };
  }
}

export function copyCell({ rows, row }: Row, column: number, to: RowBatchBuilder): void {
  const start = rows.start(row, column);
  if (start < 0) to.addSpan(-1, -1);
  else to.addBytes(rows.bytes, start, rows.end(row, column));
}
