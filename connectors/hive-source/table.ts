import {
  count,
  FatalError,
  JobError,
  type Logger,
  type ReadRequest,
  type Selection as Use,
  type Split,
} from '../../src/api/index.ts';
import type { HdfsSettings } from '../hdfs/settings.ts';
import { type Pick, pickColumns } from './column-names.ts';
import { type Description, parseDescription } from './description.ts';
import {
  dateColumn,
  fromDate,
  inNaturalOrder,
  ofOneDate,
  parsePartition,
  type Partition,
  requireSelectable,
} from './partitions.ts';
import { ofType, sinceCondition, typeCondition } from './push-down.ts';
import type { Errand, Session } from './session.ts';
import type { EntrySettings } from './settings.ts';
import type { TableName } from './sql-text.ts';
import { describeStatement, type Selection, showPartitionsStatement } from './sql.ts';
import { stateOf } from './storage.ts';

/** The id of a split that is not one partition. The name of a partition always has a `=`. */
const WHOLE = 'table';
/** From this many on, asking for their versions takes long enough to be worth a word. */
const MANY_PARTITIONS = 500;

const UNKNOWN = { version: '', volatile: true };

/** How to read a split. */
export interface Reading {
  readonly selection: Selection;
  /** The columns of a batch. Left out, they are found by name in the result. */
  readonly picks?: readonly Pick[];
  /** Where the partition columns stand in the result. */
  readonly partitionColumns?: readonly number[];
}

/** The splits of an entry's `table`, and what selects each. */
export class Table {
  readonly shown: string;
  readonly #name: TableName;
  readonly #entry: EntrySettings & HdfsSettings;
  readonly #use: Use;
  readonly #log: Logger;
  #description: Description | undefined;

  constructor(name: TableName, entry: EntrySettings & HdfsSettings, use: Use, log: Logger) {
    this.#use = use;
    this.shown = name.join('.');
    this.#name = name;
    this.#entry = entry;
    this.#log = log;
  }

  async splits(session: Session, errand: Errand): Promise<Split[]> {
    const first = this.#description === undefined;
    const description = await this.#describe(session, errand);
    const { partitionColumns, version } = description;
    const { 'datePartition.field': field, 'datePartition.value': date, limit, partitionVersions } = this.#entry;
    const column = field === undefined ? undefined : dateColumn(partitionColumns, field, this.shown);
    if (this.#use.byCursor && field === undefined) return [{ id: WHOLE, name: this.shown, version, volatile: true }];
    if (partitionColumns.length === 0) {
      return [{ id: WHOLE, name: this.shown, ...(await stateOf(description, this.#entry, errand.signal)) }];
    }

    const names = await session.listing(showPartitionsStatement(this.#name), errand);
    const all = inNaturalOrder(names.map(([name]) => parsePartition(name ?? '', partitionColumns, this.shown)));
    const typed = ofType(all, this.#use);
    // The newest date is the table's, even if it has no rows of this type.
    const dated =
      column === undefined
        ? typed
        : this.#use.incremental
          ? fromDate(typed, column, date)
          : ofOneDate(all, column, date, this.shown);
    const partitions = ofType(dated, this.#use);
    for (const partition of partitions) requireSelectable(partition, this.shown);
    if (partitions.length === 0) {
      if (first && all.length > 0) this.#log.warn(`No partition of ${this.shown} has the entry's date and type.`);
      else if (first) this.#log.warn(`${this.shown} has no partitions. If it has files, run MSCK REPAIR TABLE on it.`);
      return [];
    }
    if (limit !== undefined) {
      // One query, so that the limit holds for the whole. The id is that of a partition which has the date.
      return [{ id: column === undefined ? WHOLE : partitions[0].name, name: this.shown, version }];
    }
    if (first && partitionVersions && partitions.length >= MANY_PARTITIONS) {
      const many = count(partitions.length, 'partition');
      this.#log.info(`Asking Hive about each of the ${many} of ${this.shown}. partitionVersions: false skips this.`);
    }
    const splits: Split[] = [];
    for (const partition of partitions) {
      const own = partitionVersions ? await this.#stateOf(partition, session, errand) : UNKNOWN;
      splits.push({ id: partition.name, name: `${this.shown}/${partition.name}`, ...own });
    }
    return splits;
  }

  async reading(
    split: Split,
    { columns: wanted, since }: ReadRequest,
    session: Session,
    errand: Errand,
  ): Promise<Reading> {
    const { columns, partitionColumns } = this.#description ?? (await this.#describe(session, errand));
    const names = columns.map(({ name }) => `${this.#name.at(-1)}.${name}`);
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
      selection: { from: this.#name, columns: selected.map(({ name }) => name), where },
      picks: picks.map(({ index, name }) => ({ index: selected.indexOf(columns[index]), name })),
      partitionColumns: partitionColumns.map((column) => selected.indexOf(column)),
    };
  }

  async #describe(session: Session, errand: Errand): Promise<Description> {
    const description = parseDescription(await session.listing(describeStatement(this.#name), errand));
    if (description.columns.length === 0) {
      throw new FatalError(`${this.shown}: Hive describes no columns for it. Read it with exec.`);
    }
    return (this.#description = description);
  }

  async #stateOf({ where }: Partition, session: Session, errand: Errand): ReturnType<typeof stateOf> {
    try {
      const description = parseDescription(await session.listing(describeStatement(this.#name, where), errand));
      return await stateOf(description, this.#entry, errand.signal);
    } catch (error) {
      // It was dropped just now, or Hive respells its value before looking, as it does with 01 in an INT column.
      if (error instanceof FatalError && /Partition not found|Invalid partition/i.test(error.message)) return UNKNOWN;
      throw error;
    }
  }
}
