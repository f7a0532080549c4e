// Every statement that is sent to Hive is built here. Names go through `quoteName`, and values through `quoteText`.
import { DEFAULT_PARTITION, JobError } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import { limitClause, type TableName } from './sql-text.ts';

/** The alias of a query that has conditions put around it. Hive puts it before the names of the columns. */
export const SUBQUERY = 'nebula_connect_query';

/** An array that holds one double quote. */
export const ESCAPING_PROBE = String.raw`SELECT array('\042')`;

/** Makes the server look for a partition as its value is spelt. Otherwise it looks for `hr=5` when asked for `hr=05`. */
export const KEEP_SPELLING = {
  hive: 'SET hive.typecheck.on.insert=false',
  spark: 'SET spark.sql.legacy.skipTypeValidationOnAlterPartition=true',
};

export interface HiveColumn {
  readonly name: string;
  /** As `DESCRIBE` spells it: `bigint`, `decimal(10,2)`. */
  readonly type: string;
}

/** The value is compared in the column's type. The caller sees to it that it is one of that type: else no row matches. */
export interface Condition {
  readonly column: HiveColumn;
  /** `lower` is `=` on the column in lower case. `since` is `>=`, and takes NULLs too. */
  readonly operator: '=' | 'lower' | 'since';
  /** `null` stands for the default partition. */
  readonly value: string | null;
}

export interface Selection {
  /** A table, or a query that `checkQuery` has passed. */
  readonly from: TableName | string;
  /** By default, all. */
  readonly columns?: readonly string[];
  /** All of them must hold. */
  readonly where: readonly Condition[];
}

export function quoteName(name: string): string {
  // Hive replaces `${variable}` and strips comments line by line before it parses, and a name has no escapes.
  if (name === '' || /\$\{|\p{Cc}/u.test(name)) {
    throw new JobError(`The name ${quote(name)} cannot be written in Hive's SQL. Read it through a view.`);
  }
  return `\`${name.replaceAll('`', '``')}\``;
}

/** Every ASCII character that any stage of Hive could take for syntax is written as an octal escape. */
export function quoteText(text: string): string {
  const octal = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return `'${text.replace(/[^\w .:\u0080-\uffff-]|-(?=-)/g, octal)}'`;
}

export function selectStatement({ from, columns, where }: Selection): string {
  if (typeof from === 'string' && columns === undefined && where.length === 0) return from;
  const source = typeof from === 'string' ? `(${from}\n) ${quoteName(SUBQUERY)}` : tableText(from);
  const filter = where.length === 0 ? '' : ` WHERE ${where.map(conditionText).join(' AND ')}`;
  return `SELECT ${columns?.map(quoteName).join(', ') ?? '*'} FROM ${source}${filter}`;
}

/** Tells Hive that only so many rows will be fetched. A query's own `LIMIT` stays, so there may be more. */
export function withLimit(query: string, rows: number): string {
  return limitClause(query) < 0 ? `${query}\nLIMIT ${rows}` : query;
}

/** The same columns and no rows. Hive starts no job for it. */
export function withoutRows(query: string): string {
  const at = limitClause(query);
  return `${at < 0 ? query : query.slice(0, at)}\nLIMIT 0`;
}

/** For Spark. The columns go by position, since two of a query's may have one name. */
export function withJsonColumns(query: string, columns: readonly HiveColumn[], asJson: readonly boolean[]): string {
  const time = "'yyyy-MM-dd HH:mm:ss.SSSSSS'";
  const options = `map('ignoreNullFields', 'false', 'timestampFormat', ${time}, 'timestampNTZFormat', ${time})`;
  const selected = columns.map(
    ({ name }, index) => `${asJson[index] ? `to_json(c${index}, ${options})` : `c${index}`} AS ${quoteName(name)}`,
  );
  const aliases = columns.map((_, index) => `c${index}`);
  return `SELECT ${selected.join(', ')} FROM (${query}\n) ${quoteName(SUBQUERY)}(${aliases.join(', ')})`;
}

export function explainStatement(query: string, kind?: 'DEPENDENCY' | 'EXTENDED'): string {
  return `EXPLAIN ${kind === undefined ? '' : `${kind} `}${query}`;
}

export function describeQueryStatement(query: string): string {
  return `DESCRIBE QUERY ${query}`;
}

/** Makes Spark forget the list of a table's files, which it otherwise keeps although others rewrite them. */
export function refreshStatement(table: TableName): string {
  return `REFRESH TABLE ${tableText(table)}`;
}

export function showPartitionsStatement(table: TableName): string {
  return `SHOW PARTITIONS ${tableText(table)}`;
}

export function describeStatement(table: TableName, partition: readonly Condition[] = []): string {
  const values = partition.map(
    ({ column, value }) => `${quoteName(column.name)}=${quoteText(value ?? DEFAULT_PARTITION)}`,
  );
  return `DESCRIBE FORMATTED ${tableText(table)}${values.length === 0 ? '' : ` PARTITION (${values.join(', ')})`}`;
}

function tableText(table: TableName): string {
  return table.map(quoteName).join('.');
}

function conditionText({ column: { name, type }, operator, value }: Condition): string {
  const column = quoteName(name);
  if (value !== null && operator === 'since') return `(${column} >= ${valueText(value, type)} OR ${column} IS NULL)`;
  // A metastore may compare a partition's value as text, and miss `05`. It is not given a condition on a sum.
  if (value !== null && /^(tiny|small|big)?int$/.test(type) && /^-?0\d/.test(value)) {
    return `${column} + 0 = ${valueText(value, type)}`;
  }
  if (value !== null) return `${operator === 'lower' ? `lower(${column})` : column} = ${valueText(value, type)}`;
  // In a text column the default partition is not NULL but has its name for a value, though not in every release.
  return /^(string|varchar|char)/.test(type)
    ? `(${column} IS NULL OR ${column} = ${valueText(DEFAULT_PARTITION, type)})`
    : `${column} IS NULL`;
}

/** Hive compares a number with a text as two doubles, which takes neighbouring BIGINTs for equal. */
function valueText(value: string, type: string): string {
  // Some releases cast every text that is not empty to true.
  if (type === 'boolean') return `(${quoteText(value.toLowerCase())} = 'true')`;
  const cast = /^((tiny|small|big)?int|float|double|date|timestamp|(decimal|char|varchar)\([\d,]+\))$/.test(type);
  return cast ? `CAST(${quoteText(value)} AS ${type})` : quoteText(value);
}
