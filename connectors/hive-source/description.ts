import type { HiveColumn } from './sql.ts';

/** What `DESCRIBE FORMATTED` says of a table or a partition. */
export interface Description {
  /** Every column, with the partition columns last. */
  readonly columns: readonly HiveColumn[];
  readonly partitionColumns: readonly HiveColumn[];
  /** What the metastore knows of the last write. It does not see files that were changed behind Hive's back. */
  readonly version: string;
  /** When that was, as `Date.now()`. */
  readonly changedAt: number;
  /** Where its files are. A view has none. */
  readonly location: string;
}

const VERSION_PARAMETERS = ['transient_lastDdlTime', 'numFiles', 'totalSize', 'current-snapshot-id'];

export function parseDescription(rows: readonly (readonly (string | null)[])[]): Description {
  const sections = new Map<string, string[][]>();
  let section: string[][] = [];
  sections.set('', section);
  for (const row of rows) {
    const cells = [0, 1, 2].map((index) => row[index]?.trim() ?? '');
    if (cells[0].startsWith('# ') && cells[1] === '') sections.set(cells[0], (section = []));
    else if (cells[0] !== '# col_name') section.push(cells);
  }
  // A comment of several lines goes on in rows that have no name.
  const columnsOf = (title: string): HiveColumn[] =>
    (sections.get(title) ?? []).filter(([name, type]) => name && type).map(([name, type]) => ({ name, type }));
  const partitionColumns = columnsOf('# Partition Information');
  const others = columnsOf('').filter(({ name }) => !partitionColumns.some((column) => column.name === name));

  const details = [...sections].flatMap(([title, own]) => (title.startsWith('# Detailed') ? own : []));
  const facts = VERSION_PARAMETERS.map((name) => details.find((cells) => cells[1] === name)?.[2]);
  const location = details.find((cells) => cells[0] === 'Location:')?.[1];
  return {
    columns: [...others, ...partitionColumns],
    partitionColumns,
    version: [...facts, location].join(' '),
    changedAt: Number(facts[0] ?? 0) * 1000,
    location: location ?? '',
  };
}
