import type { HiveColumn } from './sql.ts';

/** The result of `DESCRIBE FORMATTED` for a table or a partition. */
export interface Description {
  /** Every column, with the partition columns last. */
  readonly columns: readonly HiveColumn[];
  readonly partitionColumns: readonly HiveColumn[];
  /**
   * What determines the table's rows.
   * - `files`: the files in its folder.
   * - `transactions`: those files, and which writes have committed.
   * - `snapshot`: the id of a snapshot, which is part of `version`.
   * - `other`: nothing that we can see, as with a view.
   */
  readonly contents: 'files' | 'transactions' | 'snapshot' | 'other';
  /**
   * What the metastore knows about the last write. Computing statistics changes it, but writing files outside Hive does
   * not.
   */
  readonly version: string;
  /** The time of the last write in milliseconds, with a precision of one second. It is 0 if the metastore has none. */
  readonly changedAt: number;
  /** The columns and the settings that say how its files are read. */
  readonly definition: string;
  /** The location of the files. It is empty for a view. */
  readonly location: string;
  /** Whether Spark Thrift Server wrote the description. */
  readonly isSpark: boolean;
}

const VERSION_PARAMETERS = ['transient_lastDdlTime', 'numFiles', 'totalSize', 'current-snapshot-id'];
const READ_PARAMETERS = ['skip.header.line.count', 'skip.footer.line.count', 'serialization.null.format'];
/** Spark's names for the kinds of table that consist only of a folder of files. */
const FILE_PROVIDERS = /^(hive|parquet|orc|csv|json|text|avro|org\.apache\.spark\.sql\.(parquet|hive\.orc))$/i;

export function parseDescription(rows: readonly (readonly (string | null)[])[]): Description {
  const sections = new Map<string, string[][]>();
  let section: string[][] = [];
  sections.set('', section);
  for (const row of rows) {
    const cells = [0, 1, 2].map((index) => row[index]?.trim() ?? '');
    if (cells[0].startsWith('# ') && cells[1] === '') sections.set(cells[0], (section = []));
    else if (cells[0] !== '# col_name') section.push(cells);
  }
  const details = [...sections].flatMap(([title, own]) => (title.startsWith('# Detailed') ? own : []));
  const detail = (name: string): string | undefined => details.find((cells) => cells[0] === name)?.[1];
  // Hive ends each label with a colon, and puts each parameter in its own row. Spark uses no colons, and puts all
  // parameters in one cell.
  const isSpark = details.length > 0 && !details.some(([label]) => label.endsWith(':'));
  const sparkParameters = (detail('Partition Parameters') ?? detail('Table Properties') ?? '')
    .slice(1, -1)
    .split(/, ?/);
  const parameter = (name: string): string | undefined =>
    isSpark
      ? sparkParameters.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1)
      : details.find((cells) => cells[1] === name)?.[2];
  const provider = detail('Provider') ?? 'hive';

  // A comment with several lines continues in rows that have no name.
  const columnsOf = (title: string): HiveColumn[] =>
    (sections.get(title) ?? []).filter(([name, type]) => name && type).map(([name, type]) => ({ name, type }));
  // The metastore does not have the partitions of Delta and Iceberg tables, so such a table is read as a whole.
  const partitionColumns = /^(delta|iceberg)$/i.test(provider) ? [] : columnsOf('# Partition Information');
  const others = columnsOf('').filter(({ name }) => !partitionColumns.some((column) => column.name === name));

  const storage = sections.get('# Storage Information') ?? details.filter(([label]) => /^(Serde|Storage)/.test(label));
  const location = detail(isSpark ? 'Location' : 'Location:');
  const facts = VERSION_PARAMETERS.map(parameter);
  let contents: Description['contents'] = 'files';
  if (facts[3] !== undefined) contents = 'snapshot';
  else if (!location || parameter('storage_handler') || !FILE_PROVIDERS.test(provider)) contents = 'other';
  else if (/^true$/i.test(parameter('transactional') ?? '') || /\.hudi\./.test(storage.join()))
    contents = 'transactions';
  return {
    columns: [...others, ...partitionColumns],
    partitionColumns,
    contents,
    version: [...facts, location].join(' '),
    changedAt: Number(facts[0] ?? 0) * 1000,
    definition: JSON.stringify([others, storage, READ_PARAMETERS.map(parameter), location]),
    location: location ?? '',
    isSpark,
  };
}
