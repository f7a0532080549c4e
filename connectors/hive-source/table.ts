import {
  FatalError,
  JobError,
  type Logger,
  type ReadRequest,
  type Selection as Use,
  type SourceState,
  type Split,
} from '../../src/api/index.ts';
import { count } from '../../src/text/index.ts';
import type { FileSystemConfig } from '../shared/file-system/location.ts';
import { type Pick, pickColumns } from './column-names.ts';
import { type Description, parseDescription } from './description.ts';
import {
  dateColumn,
  fromDate,
  inNaturalOrder,
  mayBeNormalised,
  ofOneDate,
  parsePartition,
  type Partition,
  requireSelectable,
} from './partitions.ts';
import { ofType, sinceCondition, typeCondition } from './push-down.ts';
import type { CallContext, Session } from './session.ts';
import type { EntrySettings } from './settings.ts';
import { needsJson } from './spark-nested.ts';
import type { TableName } from './sql-text.ts';
import {
  describeStatement,
  KEEP_PARTITION_VALUES,
  refreshStatement,
  type Selection,
  showPartitionsStatement,
} from './sql.ts';
import { type SplitState, Storage } from './storage.ts';

/**
 * The id of a split that is not a single partition. It cannot clash with a partition's name, which always has a `=`.
 */
const WHOLE = 'table';
/** With this many partitions or more, fetching their versions is slow enough that a message is logged. */
const MANY_PARTITIONS = 500;
const NO_PARTITION = /Partitions?[ _]not[ _]found|Invalid partition|NoSuchPartition|not support|Syntax error/i;

/** How to read a split. */
export interface Reading {
  readonly selection: Selection;
  /** The columns of a batch. If undefined, they are found by name in the result. */
  readonly picks?: readonly Pick[];
  /** The indexes of the partition columns in the result. */
  readonly partitionColumns?: readonly number[];
  /** Whether the server would send one of the columns ambiguously. If undefined, this is decided from the result. */
  readonly needsJson?: boolean;
}

/**
 * Lists the splits of an entry's `table`, and builds the selection that reads each split.
 *
 * `HiveSource` creates one for the entry's table, and temporary ones for the tables behind a query or a view. `state`
 * describes the table again on every call, and keeps the description for `reading` and `compare`. The caller provides
 * the session, so there is nothing to close.
 */
export class Table {
  readonly shown: string;
  readonly name: TableName;
  readonly #entry: EntrySettings & FileSystemConfig;
  readonly #use: Use;
  readonly #log: Logger;
  #description: Description | undefined;

  constructor(name: TableName, entry: EntrySettings & FileSystemConfig, use: Use, log: Logger) {
    this.#use = use;
    this.shown = name.join('.');
    this.name = name;
    this.#entry = entry;
    this.#log = log;
  }

  /** Whether this is a view, or another kind of table whose rows come from elsewhere. Valid after a call of `state`. */
  get hasInputs(): boolean {
    return this.#description?.location === '';
  }

  /** If `only` is given, it selects the partitions, and the entry's settings for selecting them are ignored. */
  async state(
    session: Session,
    callContext: CallContext,
    only?: (partition: Partition) => boolean,
  ): Promise<SourceState> {
    const first = this.#description === undefined;
    const description = await this.#describe(session, callContext);
    const storage = new Storage(description, this.shown, this.#entry, callContext.signal);
    let splits: Split[];
    try {
      await storage.inspectTable();
      splits = await this.#splits(description, storage, session, callContext, { first, only });
    } finally {
      storage.close();
    }
    if (description.isSpark) await optional(session.listing(refreshStatement(this.name), callContext));
    // Every split is volatile, because the metastore knows nothing about the tables behind a view, or about files that
    // were not written through Hive.
    return {
      splits: splits.map((split) => ({ ...split, volatile: true })),
      signs: storage.signs,
      unseen: storage.unseen,
    };
  }

  /** Implements `Source.compare`. */
  compare(id: string, otherId: string): number {
    const columns = this.#description?.partitionColumns ?? [];
    // The table may have been recreated with different partition columns.
    const fits = (name: string): boolean => name !== WHOLE && name.split('/').length === columns.length;
    if (id === otherId || !fits(id) || !fits(otherId)) return Number(fits(otherId)) - Number(fits(id));
    const field = this.#entry['datePartition.field'];
    let both = inNaturalOrder([id, otherId].map((name) => parsePartition(name, columns, this.shown)));
    if (field !== undefined) both = fromDate(both, dateColumn(columns, field, this.shown), undefined);
    return both[0].name === id ? -1 : 1;
  }

  async reading(
    split: Split,
    { columns: wanted, since }: ReadRequest,
    session: Session,
    callContext: CallContext,
  ): Promise<Reading> {
    const { columns, partitionColumns, isSpark } = this.#description ?? (await this.#describe(session, callContext));
    const names = columns.map(({ name }) => `${this.name.at(-1)}.${name}`);
    const picks = pickColumns(names, wanted, this.shown);
    const selected = [...new Set(picks.map(({ index }) => columns[index]))];
    const unreadable = selected.find(({ type }) => /[<,:]binary[>,]/.test(type));
    if (unreadable !== undefined) {
      throw new JobError(
        `${this.shown}: the column ${unreadable.name} has BINARY within it, which HiveServer2 does not send intact. ` +
          'Leave it out of fields, or select its values through base64() in exec.',
      );
    }
    let where = split.id === WHOLE ? [] : parsePartition(split.id, partitionColumns, this.shown).where;
    const { 'datePartition.field': field, limit } = this.#entry;
    if (limit !== undefined && field !== undefined) where = [where[dateColumn(partitionColumns, field, this.shown)]];
    const others = columns.filter((column) => !where.some((condition) => condition.column === column));
    where = [...where, ...typeCondition(others, this.#use), ...sinceCondition(columns, since)];
    return {
      selection: { from: this.name, columns: selected.map(({ name }) => name), where },
      picks: picks.map(({ index, name }) => ({ index: selected.indexOf(columns[index]), name })),
      partitionColumns: partitionColumns.map((column) => selected.indexOf(column)),
      needsJson: isSpark && selected.some(({ type }) => needsJson(type)),
    };
  }

  async #describe(session: Session, callContext: CallContext): Promise<Description> {
    const description = parseDescription(await session.listing(describeStatement(this.name), callContext));
    if (description.columns.length === 0) {
      throw new FatalError(`${this.shown}: Hive describes no columns for it. Read it with exec.`);
    }
    return (this.#description = description);
  }

  async #splits(
    description: Description,
    storage: Storage,
    session: Session,
    callContext: CallContext,
    { first, only }: { first: boolean; only?: (partition: Partition) => boolean },
  ): Promise<Split[]> {
    const { partitionColumns, version } = description;
    const { 'datePartition.field': field, limit, partitionVersions } = this.#entry;
    const column = field === undefined ? undefined : dateColumn(partitionColumns, field, this.shown);
    if (this.#use.byCursor && field === undefined) return [{ id: WHOLE, name: this.shown, version }];
    if (partitionColumns.length === 0) {
      return [{ id: WHOLE, name: this.shown, ...(await storage.stateOf(description, this.shown, false)) }];
    }

    const names = await session.listing(showPartitionsStatement(this.name), callContext);
    const all = inNaturalOrder(names.map(([name]) => parsePartition(name ?? '', partitionColumns, this.shown)));
    const partitions = only === undefined ? this.#chosen(all, column) : all.filter(only);
    if (partitions.length === 0) {
      if (first && all.length > 0) this.#log.warn(`No partition of ${this.shown} has the entry's date and type.`);
      else if (first) this.#log.warn(`${this.shown} has no partitions. If it has files, run MSCK REPAIR TABLE on it.`);
      return [];
    }
    if (limit !== undefined) {
      // Use one query, so that the limit applies to all rows together. With `datePartition`, the id is the name of a
      // partition that has the chosen date.
      return [{ id: column === undefined ? WHOLE : partitions[0].name, name: this.shown, version }];
    }
    if (first && partitionVersions && partitions.length >= MANY_PARTITIONS) {
      const many = count(partitions.length, 'partition');
      this.#log.info(`Asking Hive about each of the ${many} of ${this.shown}. partitionVersions: false skips this.`);
    }
    if (!partitionVersions) {
      storage.unseen = `partitionVersions is false, so a write to a partition of ${this.shown} is not noticed. Remove that setting`;
    } else if (partitions.some(mayBeNormalised)) {
      await optional(session.listing(KEEP_PARTITION_VALUES[description.isSpark ? 'spark' : 'hive'], callContext));
    }
    // When one date represents the whole table, a new date that is still empty would look like a table with no rows.
    const needsRows = column !== undefined && !this.#use.incremental;
    const splits: Split[] = [];
    for (const partition of partitions) {
      const name = `${this.shown}/${partition.name}`;
      const own = partitionVersions ? await this.#describePartition(partition, session, callContext) : undefined;
      const unknown = {
        version: '',
        unversioned: partitionVersions || undefined,
        ifEmptied: `${name} has no rows, and its version is not known, so it may be in the middle of a write`,
      };
      const state: SplitState = own === undefined ? unknown : await storage.stateOf(own, name, needsRows);
      // A partition with no rows of the entry's type may still have other rows, so an empty result is not suspicious.
      const others = description.columns.slice(0, -partitionColumns.length);
      const emptiness = typeCondition(others, this.#use).length > 0 ? { ifEmpty: undefined, ifEmptied: undefined } : {};
      splits.push({ id: partition.name, name, partitioned: true, ...state, ...emptiness });
    }
    return splits;
  }

  #chosen(all: readonly Partition[], dateAt: number | undefined): Partition[] {
    const date = this.#entry['datePartition.value'];
    const typed = ofType(all, this.#use);
    // The newest date is chosen from the whole table, even if that date has no rows of the entry's type.
    const dated =
      dateAt === undefined
        ? typed
        : this.#use.incremental
          ? fromDate(typed, dateAt, date)
          : ofOneDate(all, dateAt, date, this.shown);
    const partitions = ofType(dated, this.#use);
    for (const partition of partitions) requireSelectable(partition, this.shown);
    return partitions;
  }

  async #describePartition(
    { where }: Partition,
    session: Session,
    callContext: CallContext,
  ): Promise<Description | undefined> {
    try {
      return parseDescription(await session.listing(describeStatement(this.name, where), callContext));
    } catch (error) {
      // The partition was just dropped, or the server normalises its value before the lookup, or the server cannot
      // describe partitions.
      if (error instanceof FatalError && NO_PARTITION.test(error.message)) return undefined;
      throw error;
    }
  }
}

/** Runs a statement that is helpful but not required, and ignores the error if the server refuses it. */
async function optional(statement: Promise<unknown>): Promise<void> {
  try {
    await statement;
  } catch (error) {
    if (!(error instanceof FatalError)) throw error;
  }
}
