// Conditions that are pushed down to Hive, so that it sends fewer rows. The runtime applies each filter again, so it is
// safe to leave a condition out or to let it match too many rows.
import { findColumn, type ReadRequest, type Selection } from '../../src/api/index.ts';
import type { Partition } from './partitions.ts';
import type { Condition, HiveColumn } from './sql.ts';

const TEXT = /^(string|varchar)/;
const NUMBER = /^((tiny|small|big)?int|decimal\(.*\))$/;

function columnNamed(columns: readonly HiveColumn[], name: string): HiveColumn | undefined {
  const bare = (text: string): string => text.slice(text.lastIndexOf('.') + 1);
  const names = columns.map((column) => bare(column.name));
  const index = findColumn(names, bare(name), 'Hive');
  return index < 0 ? undefined : { name: names[index], type: columns[index].type };
}

export function sinceCondition(columns: readonly HiveColumn[], since: ReadRequest['since']): Condition[] {
  const column = since && columnNamed(columns, since.column);
  if (since === undefined || column === undefined) return [];
  const from = (value: string, type = column.type): Condition[] => [
    { column: { ...column, type }, operator: 'since', value },
  ];
  const [isText, day] = [TEXT.test(column.type), since.value.slice(0, 10)];
  // After the overlap is subtracted, the value may be outside the range of the column's type, so use a wider type.
  if (since.kind === 'number') return NUMBER.test(column.type) ? from(since.value, 'decimal(38,0)') : [];
  if (since.kind === 'text') return isText ? from(since.value) : [];
  if (column.type === 'timestamp') return from(since.value);
  return isText || column.type === 'date' ? from(day) : [];
}

export function typeCondition(columns: readonly HiveColumn[], { typePartition }: Selection): Condition[] {
  const column = typePartition && columnNamed(columns, typePartition.column);
  if (typePartition === undefined || column === undefined || !TEXT.test(column.type)) return [];
  const { value, anyCase } = typePartition;
  // For characters outside ASCII, Hive's rules for letter case may differ from ours.
  if (anyCase && /[^ -~]/.test(value)) return [];
  return [
    {
      column: { ...column, type: 'string' },
      operator: anyCase ? 'lower' : '=',
      value: anyCase ? value.toLowerCase() : value,
    },
  ];
}

/** The partitions that may hold rows of the entry's type. */
export function ofType(partitions: readonly Partition[], selection: Selection): Partition[] {
  const [wanted] = typeCondition(partitions[0]?.where.map(({ column }) => column) ?? [], selection);
  return partitions.filter(({ where }) => {
    const value = where.find(({ column }) => column.name === wanted?.column.name)?.value;
    return wanted === undefined || (wanted.operator === 'lower' ? value?.toLowerCase() : value) === wanted.value;
  });
}
