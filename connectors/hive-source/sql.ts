// Every statement that is sent to Hive is built here. Names go through `quoteName`, and values through `quoteText`.
import { DEFAULT_PARTITION, JobError } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import { limitClause, type TableName } from './sql-text.ts';

/** The alias of a query that is wrapped to add conditions. Hive prefixes the column names with this alias. */
export const SUBQUERY = 'nebula_connect_query';

/** An array that holds one double quote. */
export const ESCAPING_PROBE = String.raw`SELECT array('\042')`;

/**
 * Makes the server look up a partition by its value exactly as written. Otherwise it looks for `hr=5` when it is asked
 * for `hr=05`.
 */
export const KEEP_PARTITION_VALUES = {
  hive: 'SET hive.typecheck.on.insert=false',
  spark: 'SET spark.sql.legacy.skipTypeValidationOnAlterPartition=true',
};

export interface HiveColumn {
  readonly name: string;
  /** The type as `DESCRIBE` prints it: `bigint`, `decimal(10,2)`. */
  readonly type: string;
}

/**
 * The value is compared in the column's type. The caller must ensure that the value is valid for that type. Otherwise
 * no row matches.
 */
export interface Condition {
  readonly column: HiveColumn;
  /** `lower` is `=` on the column in lower case. `since` is `>=`, and also matches NULL. */
  readonly operator: '=' | 'lower' | 'since';
  /** `null` stands for the default partition. */
  readonly value: string | null;
}

export interface Selection {
  /** A table, or a query that `checkQuery` has accepted. */
  readonly from: TableName | string;
  /** By default, all columns are selected. */
  readonly columns?: readonly string[];
  /** A row must match all of these conditions. */
  readonly where: readonly Condition[];
}

export function quoteName(name: string): string {
  // Before it parses, Hive replaces `${variable}` and strips comments line by line. A name has no escape syntax that
  // could prevent this.
  if (name === '' || /\$\{|\p{Cc}/u.test(name)) {
    throw new JobError(`The name ${quote(name)} cannot be written in Hive's SQL. Read it through a view.`);
  }
  return `\`${name.replaceAll('`', '``')}\``;
}

/**
 * Quotes a string. Every ASCII character that any stage of Hive could treat as syntax is written as an octal escape.
 */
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

/**
 * Adds a `LIMIT` to tell Hive how many rows will be fetched. A query that has its own `LIMIT` is not changed, so it may
 * return more rows.
 */
export function withLimit(query: string, rows: number): string {
  return limitClause(query) < 0 ? `${query}\nLIMIT ${rows}` : query;
}

/** A query with the same columns and no rows. Hive starts no job for it. */
export function withoutRows(query: string): string {
  const at = limitClause(query);
  return `${at < 0 ? query : query.slice(0, at)}\nLIMIT 0`;
}

/**
 * Wraps the chosen columns in Spark's `to_json`. Columns are referenced by position, because two columns of a query may
 * have the same name.
 */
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

/**
 * Makes Spark drop its cached list of a table's files. Otherwise it keeps the list even when others rewrite the files.
 */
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
  // A metastore may compare a partition's value as text, and so miss `05`. Adding 0 prevents that, because Hive does
  // not pass a condition on a sum to the metastore.
  if (value !== null && /^(tiny|small|big)?int$/.test(type) && /^-?0\d/.test(value)) {
    return `${column} + 0 = ${valueText(value, type)}`;
  }
  if (value !== null) return `${operator === 'lower' ? `lower(${column})` : column} = ${valueText(value, type)}`;
  // In a text column, some releases give the default partition its name as the value, and others give NULL.
  return /^(string|varchar|char)/.test(type)
    ? `(${column} IS NULL OR ${column} = ${valueText(DEFAULT_PARTITION, type)})`
    : `${column} IS NULL`;
}

/**
 * Casts the value to the column's type. Hive would compare a number with a text as two doubles, and so treat
 * neighbouring BIGINT values as equal.
 */
function valueText(value: string, type: string): string {
  // Some releases cast every text that is not empty to true.
  if (type === 'boolean') return `(${quoteText(value.toLowerCase())} = 'true')`;
  const cast = /^((tiny|small|big)?int|float|double|date|timestamp|(decimal|char|varchar)\([\d,]+\))$/.test(type);
  return cast ? `CAST(${quoteText(value)} AS ${type})` : quoteText(value);
}
