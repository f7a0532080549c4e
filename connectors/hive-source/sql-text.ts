// Parses the SQL that users write, but only as far as is needed to extend it safely.
import { JobError } from '../../src/api/index.ts';

/** A table's name, preceded by the database's name if one is given. */
export type TableName = readonly string[];

const NAME = /`([^`.]+)`|([\p{L}\p{N}_]+)/gu;
const DOTTED = new RegExp(`^(?:${NAME.source})(?:\\.(?:${NAME.source}))?$`, 'u');

export function parseTableName(text: string): TableName | undefined {
  return DOTTED.test(text.trim()) ? [...text.matchAll(NAME)].map((match) => match[1] ?? match[2]) : undefined;
}

/** Replaces comments with spaces, and strings and quoted names with `?`. The length of the text stays the same. */
function masked(sql: string): string {
  const pieces = /--[^\r\n]*|\/\*.*?\*\/|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`/gs;
  return sql.replace(pieces, (piece) => (/^[-/]/.test(piece) ? ' ' : '?').repeat(piece.length));
}

/**
 * Checks that the text is a single read-only query, and returns it without a trailing semicolon or comments. Any other
 * statement is refused for two reasons. It would be run again after every outage. Also, the `LIMIT 0` that a sample
 * adds would make an `INSERT OVERWRITE` empty its table.
 */
export function checkQuery(sql: string): string {
  const mask = masked(sql);
  let end = mask.length;
  while (end > 0 && /[\s;]/.test(mask[end - 1])) end--;
  const code = mask.slice(0, end);
  if (code.includes(';')) {
    throw new JobError(
      'must be one query. Put a database or a SET into the URL in hive.server: see docs/how-to/hive.md.',
    );
  }
  if (!/^[\s(]*(select|with|from|values)\b/i.test(code) || /\binsert\s+(into|overwrite)\b/i.test(code)) {
    throw new JobError('must be a query that only reads, such as SELECT or WITH ... SELECT.');
  }
  return sql.slice(0, end);
}

/** Where the `LIMIT` clause at the end of a checked query starts, or -1. */
export function limitClause(query: string): number {
  return masked(query).search(/\blimit\s+[\d$][^()]*$/i);
}

/**
 * The number in the final `LIMIT` of a checked query. Undefined if there is no `LIMIT`, or if an `ORDER BY` decides
 * which rows are returned.
 */
export function unorderedLimit(query: string): number | undefined {
  const [mask, at] = [masked(query), limitClause(query)];
  if (at < 0 || /\border\s+by\b/i.test(mask)) return undefined;
  return Number(/(\d+)\s*(offset\b.*)?$/is.exec(mask.slice(at))?.[1] ?? 0);
}
