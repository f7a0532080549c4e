import { DEFAULT_PARTITION, FatalError, findColumn, JobError, naturalKey } from '../../src/api/index.ts';
import { didYouMean, listed, quote } from '../../src/text/index.ts';
import { parseDate } from '../../src/formats/cell-text.ts';
import type { Condition, HiveColumn } from './sql.ts';

export interface Partition {
  /** The name as `SHOW PARTITIONS` prints it: `dt=2024-01-01/kind=a%2Fb`. */
  readonly name: string;
  /** One condition for each partition column, in order. */
  readonly where: readonly Condition[];
}

const INTEGER_BITS: Readonly<Record<string, number>> = { tinyint: 8, smallint: 16, int: 32, bigint: 64 };
const NUMERIC = /^((tiny|small|big)?int|float|double|decimal.*)$/;

export function parsePartition(name: string, columns: readonly HiveColumn[], table: string): Partition {
  const parts = name.split('/');
  if (parts.length !== columns.length || parts.some((part) => !part.includes('='))) {
    throw new FatalError(
      `${table}: the partition ${quote(name)} does not fit the partition columns. Read the table with exec.`,
    );
  }
  const where = columns.map((column, index): Condition => {
    const escaped = parts[index].slice(parts[index].indexOf('=') + 1);
    const value = escaped.replace(/%([\da-f]{2})/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
    return { column, operator: '=', value: value === DEFAULT_PARTITION ? null : value };
  });
  return { name, where };
}

/**
 * Throws if a partition's value does not have its column's type. A condition on such a value matches no row, so the
 * partition would seem to be empty.
 */
export function requireSelectable({ name, where }: Partition, table: string): void {
  for (const { column, value } of where) {
    if (value === null || isOfType(value, column.type)) continue;
    throw new JobError(
      `${table}: the partition ${quote(name)} cannot be selected, because ${quote(value)} is not of the type ` +
        `${column.type}. Rename or drop the partition, or read the table with exec.`,
    );
  }
}

/** Whether Hive might normalise one of the values. For example, it changes `05` to `5` in an INT column. */
export function mayBeNormalised({ where }: Partition): boolean {
  return where.some(
    ({ column, value }) =>
      value !== null &&
      !/^(string|varchar)/.test(column.type) &&
      !(Object.hasOwn(INTEGER_BITS, column.type) && /^(0|-?[1-9]\d*)$/.test(value)),
  );
}

function isOfType(value: string, type: string): boolean {
  if (Object.hasOwn(INTEGER_BITS, type)) {
    return /^-?\d+$/.test(value) && BigInt.asIntN(INTEGER_BITS[type], BigInt(value)) === BigInt(value);
  }
  if (NUMERIC.test(type)) return /^-?\d+(\.\d+)?(e[-+]?\d+)?$/i.test(value);
  if (type === 'boolean') return /^(true|false)$/i.test(value);
  if (type === 'date') return parseDate(value) !== undefined;
  return type !== 'timestamp' || parseDate(value.slice(0, 10)) !== undefined;
}

/**
 * The key for natural order: NULL comes first, and `9` comes before `10`. It does not depend on the locale, so the
 * order is the same on every machine.
 */
function sortKey({ column, value }: Condition): (number | string)[] {
  if (value === null) return [-Infinity, '', ''];
  return [(NUMERIC.test(column.type) && Number(value)) || 0, naturalKey(value), value];
}

function sortedBy<T>(items: readonly T[], conditions: (item: T) => readonly Condition[]): T[] {
  return items
    .map((item) => ({ item, key: conditions(item).flatMap(sortKey) }))
    .sort((a, b) => {
      const at = a.key.findIndex((part, index) => part !== b.key[index]);
      return at < 0 ? 0 : a.key[at] < b.key[at] ? -1 : 1;
    })
    .map(({ item }) => item);
}

export function inNaturalOrder(partitions: readonly Partition[]): Partition[] {
  return sortedBy(partitions, ({ where }) => where);
}

/** The index of the `datePartition` column among the partition columns. */
export function dateColumn(columns: readonly HiveColumn[], field: string, table: string): number {
  const names = columns.map(({ name }) => name);
  const index = findColumn(names, field, table);
  if (index >= 0) return index;
  const known = names.length === 0 ? 'it has none' : `they are ${listed(names)}`;
  throw new JobError(
    `${table}: datePartition is ${quote(field)}, which is not one of its partition columns; ${known}.` +
      (didYouMean(field, names) || ' Name one of them, or filter with exec.'),
  );
}

/**
 * The partitions that have the given value in a column. If no value is given, the newest is used: the last value, in
 * natural order, that starts with a digit.
 */
export function ofOneDate(
  partitions: readonly Partition[],
  column: number,
  given: string | undefined,
  table: string,
): Partition[] {
  if (partitions.length === 0 && given === undefined) return [];
  const conditions = partitions.map(({ where }) => where[column]);
  const values = [...new Set(sortedBy(conditions, (one) => [one]).map(({ value }) => value ?? DEFAULT_PARTITION))];
  const date = given ?? values.findLast((value) => /^\d/.test(value));
  const chosen = partitions.filter(({ where }) => (where[column].value ?? DEFAULT_PARTITION) === date);
  if (chosen.length > 0) return chosen;
  const problem = given === undefined ? 'no partition has a date' : `no partition has the date ${quote(given)}`;
  const known = values.length === 0 ? 'the table has none' : `the last are ${listed(values.slice(-5))}`;
  throw new JobError(`${table}: ${problem}; ${known}. Set datePartition.value to one that exists.`);
}

/** The partitions from the date `first` on, ordered by date. No partition needs to have that exact date. */
export function fromDate(partitions: readonly Partition[], column: number, first: string | undefined): Partition[] {
  if (partitions.length === 0) return [];
  const mark: Partition = { name: '', where: partitions[0].where.map((own) => ({ ...own, value: first ?? null })) };
  const ordered = sortedBy([mark, ...partitions], ({ where }) => [where[column]]);
  return ordered.slice(ordered.indexOf(mark) + 1);
}
