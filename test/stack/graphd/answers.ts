/** The two forms in which tests see a response. */
import { type Cell, toCell, toText, type Value } from './values.ts';
import type { Response } from './wire.ts';

/** `message` is empty on success; `columns` and `rows` are empty when the statement gives no table. */
export interface Answer {
  code: number;
  message: string;
  columns: string[];
  rows: Cell[][];
}

/**
 * An int is a bigint and a float a number. A string is a Buffer when it is not UTF-8. NULL is null and EMPTY is
 * undefined. Dates, times and geographies are their text, and a duration is `{ months, seconds, microseconds }`,
 * with its seconds as a bigint.
 */
export type Plain = undefined | null | boolean | bigint | number | string | Buffer | Plain[] | PlainRow;

export interface PlainRow {
  [column: string]: Plain;
}

export function toAnswer({ code, message = '', table }: Response): Answer {
  return {
    code,
    message: toText(message),
    columns: table?.columns.map(toText) ?? [],
    rows: table?.rows.map((row) => row.map(toCell)) ?? [],
  };
}

/** Throws, quoting the statement, when the response is an error. */
export function toPlainRows({ code, message = '', table }: Response, ngql: string): PlainRow[] {
  if (code !== 0) throw new Error(`${toText(message)} (code ${code}) in: ${ngql.slice(0, 300)}`);
  const columns = table?.columns.map(toText) ?? [];
  return (table?.rows ?? []).map((row) => Object.fromEntries(row.map((value, at) => [columns[at], toPlain(value)])));
}

function toPlain(value: Value): Plain {
  if (typeof value === 'string') {
    const cell = toCell(value);
    return 'string' in cell ? cell.string : Buffer.from(value, 'latin1');
  }
  if (value === null || typeof value !== 'object') return value;
  switch (value.kind) {
    case 'badNull':
      return null;
    case 'duration':
      return { months: value.months, seconds: value.seconds, microseconds: value.microseconds };
    case 'list':
      return value.items.map(toPlain);
    case 'map':
      return Object.fromEntries([...value.entries].map(([key, item]) => [toText(key), toPlain(item)]));
    default:
      return Object.values(toCell(value))[0] as string;
  }
}
