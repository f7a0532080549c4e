/**
 * Spaces, schemas, users and rows. metad knows a definition at once, while graphd and storaged learn of it with a
 * heartbeat; so each has a time from which it is usable.
 */
import { isDeepStrictEqual } from 'node:util';
import { fallback } from './columns.ts';
import { littleEndian, murmur } from './hash.ts';
import type { Topology } from './storage-service.ts';
import type { Column, Role, SchemaKind, SpaceOptions } from './syntax.ts';
import type { Value } from './values.ts';

export type Id = bigint | string;

export interface Identity {
  id: Id;
  /** Set for an edge, whose source is `id`. */
  target: Id | undefined;
  rank: bigint;
}

export interface Index {
  name: string;
  fields: string[];
  /** How much of each string is indexed. */
  lengths: (number | undefined)[];
  usableAt: number;
  /** Until it is rebuilt, an index lacks the rows that were written before it. */
  rebuilt: boolean;
}

/** The columns and indexes in force when a row was written. */
export interface Layout {
  columns: Column[];
  indexes: Index[];
}

export interface Row extends Identity {
  layout: Layout;
  values: Value[];
  /** It came in a file, so a rebuild before that does not cover it. */
  ingested?: boolean;
  /** An edge whose copy with its target is lost. Only a scan notices. */
  lacksReverse?: boolean;
}

export interface Job {
  id: number;
  kind: 'tagIndex' | 'edgeIndex' | 'stats' | 'download' | 'ingest';
  parameters: string[];
  state: 'running' | 'finished' | 'failed';
  /** metad's error code, where it is not 0. */
  code?: number;
}

export interface User {
  name: string;
  password: string;
  roles: Map<Space, Role>;
}

export const isUsable = ({ usableAt }: { usableAt: number }) => usableAt <= performance.now();

/** Ids are padded with NULs in storage, so trailing ones make no difference. */
export function storedId(id: Id): Id {
  return typeof id === 'string' && id.endsWith('\0') ? id.replace(/\0+$/, '') : id;
}

export function keyOf({ id, target, rank }: Identity): Id {
  if (target === undefined) return storedId(id);
  const source = String(storedId(id));
  return [rank, source.length, source, storedId(target)].join(' ');
}

export const holds = (index: Index, row: Row) => (index.rebuilt && !row.ingested) || row.layout.indexes.includes(index);

function entryOf({ fields }: Index, { layout, values }: Row): Value[] {
  return fields.map((field) => values[layout.columns.findIndex(({ name }) => name === field)]);
}

/** A tag or an edge type, with its rows. */
export class Schema {
  readonly id: number;
  readonly kind: SchemaKind;
  readonly name: string;
  readonly comment: string | undefined;
  readonly versions: { columns: Column[]; usableAt: number }[] = [];
  indexes: Index[] = [];
  readonly rows = new Map<Id, Row>();
  /** By key, the index entries that IGNORE_EXISTED_INDEX left behind. They outlast even a delete. */
  readonly staleEntries = new Map<Id, { index: Index; row: Row }[]>();

  constructor(id: number, kind: SchemaKind, name: string, comment?: string) {
    this.id = id;
    this.kind = kind;
    this.name = name;
    this.comment = comment;
  }

  put(key: Id, row: Row, ignoreIndex = false): void {
    const old = ignoreIndex ? this.rows.get(key) : undefined;
    this.rows.set(key, row);
    if (!old && !this.staleEntries.has(key)) return;
    const added = old ? this.indexes.filter((index) => holds(index, old)).map((index) => ({ index, row: old })) : [];
    const stale = [...(this.staleEntries.get(key) ?? []), ...added];
    this.staleEntries.set(
      key,
      stale.filter((left) => !isDeepStrictEqual(entryOf(left.index, left.row), entryOf(left.index, row))),
    );
  }

  /** Deletes a row, and leaves its index entries behind. */
  removeUnindexed(key: Id): void {
    const row = this.rows.get(key);
    if (!row) return;
    const left = this.indexes.filter((index) => holds(index, row)).map((index) => ({ index, row }));
    this.staleEntries.set(key, [...(this.staleEntries.get(key) ?? []), ...left]);
    this.rows.delete(key);
  }

  get described(): Column[] {
    return this.versions[this.versions.length - 1].columns;
  }

  /** Undefined until the first version is usable. */
  get layout(): Layout | undefined {
    const version = this.versions.findLast(isUsable);
    return version && { columns: version.columns, indexes: this.indexes.filter(isUsable) };
  }
}

/** A row from before a column was added has that column's default. */
export function valueOf(row: Row, column: Column, zone: number): Value {
  const at = row.layout.columns.findIndex(({ name }) => name === column.name);
  return at < 0 ? fallback(column, zone) : row.values[at];
}

export class Space {
  readonly id: number;
  readonly name: string;
  readonly options: SpaceOptions;
  readonly usableAt: number;
  /** Tags and edge types share one set of names. */
  readonly schemas = new Map<string, Schema>();
  readonly jobs: Job[] = [];
  /** storaged's download folder, by `<partition>/<name>`. Nothing that a client can do empties it. */
  readonly downloads = new Map<string, Buffer>();
  beforeIngest: (() => Promise<unknown>) | undefined;

  constructor(id: number, name: string, options: SpaceOptions, usableAt: number) {
    this.id = id;
    this.name = name;
    this.options = options;
    this.usableAt = usableAt;
  }

  /** The most bytes in an id; undefined when ids are integers. */
  get idLength(): number | undefined {
    return this.options.idType?.name === 'fixed_string' ? this.options.idType.length : undefined;
  }

  schema(kind: SchemaKind, name: string): Schema | undefined {
    const schema = this.schemas.get(name);
    return schema?.kind === kind ? schema : undefined;
  }

  all(kind: SchemaKind): Schema[] {
    return [...this.schemas.values()].filter((schema) => schema.kind === kind);
  }

  fits({ id, target }: Identity): boolean {
    const limit = this.idLength;
    return limit === undefined || (String(id).length <= limit && String(target ?? '').length <= limit);
  }

  partitionOf(id: Id): number {
    const number = typeof id === 'bigint' ? BigInt.asUintN(64, id) : id.length === 8 ? littleEndian(id) : murmur(id);
    return Number(number % BigInt(this.options.partitions)) + 1;
  }
}

export class Store {
  readonly spaces = new Map<string, Space>();
  readonly topology: Topology = { advertised: [], meta: '' };
  readonly root: User = { name: 'root', password: 'nebula', roles: new Map() };
  readonly users = new Map([[this.root.name, this.root]]);
  #lastId = 0;

  nextId(): number {
    return ++this.#lastId;
  }
}
