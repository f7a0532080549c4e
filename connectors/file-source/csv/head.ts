import { isUtf8 } from 'node:buffer';
import { FatalError, JobError, missingColumn } from '../../../src/api/index.ts';
import { count, quote } from '../../../src/text/index.ts';
import { MAX_COLUMNS } from '../format.ts';
import type { EntrySettings } from '../settings.ts';
import { SET_ENCODING } from '../text/encoding.ts';
import { afterMarks, CR, LF, lineEnd, nextLine, rowTooLong } from '../text/lines.ts';
import type { TextWindow } from '../text/window.ts';
import { distinctNames, isNumbered, locateColumn } from './header.ts';
import {
  afterComment,
  BACKSLASH,
  type Dialect,
  ESCAPED,
  isEmptyRow,
  mayUseBackslash,
  type Outcome,
  RowScanner,
} from './scanner.ts';
import { SEPARATORS } from './survey.ts';

const SAMPLE_ROWS = 100;
const SAMPLE_BYTES = 1024 * 1024;

/** Returns a file's column names, or none if the file has no rows. Leaves the window at the first row of data. */
export async function readColumnNames(window: TextWindow, dialect: Dialect, header: boolean): Promise<string[]> {
  for (; ; await window.extend()) {
    if (!skipToRow(window, dialect)) continue;
    if (window.bytes.length === 0 && window.final) return [];
    const names = header ? headerNames(window, dialect) : numberedNames(window, dialect);
    if (names !== undefined) return names;
  }
}

/** Returns the index of each wanted column in `names`, or -1 for an optional column that is missing. */
export function pickColumns(
  names: readonly string[],
  wanted: readonly string[] | undefined,
  window: TextWindow,
  { header, optionalFields, separator }: EntrySettings,
  headerIsData: boolean,
): number[] {
  if (wanted === undefined) {
    const seen = new Set<string>();
    const twice = distinctNames(names).find((name) => seen.size === seen.add(name).size);
    if (twice === undefined) return names.map((_, index) => index);
    throw new JobError(`${window.name}: more than one column is named ${quote(twice)}. Give them different names.`);
  }
  return wanted.map((name) => {
    const index = locateColumn(names, name, window.name);
    if (index >= 0 || names.length === 0 || optionalFields.includes(name)) return index;
    const numbered = isNumbered(name);
    const first = header ? names[0] : window.bytes.toString('utf8', 0, lineEnd(window.bytes, 0));
    const other = names.length === 1 && SEPARATORS.find((c) => c !== separator && first.includes(c));
    let remedy = '';
    if (other) remedy = `If the cells are separated by ${quote(other)}, set separator to that.`;
    else if (!header && !numbered) remedy = 'If the first line names the columns, set header: true.';
    else if (numbered) remedy = 'They are counted from _c0. Correct the name in the job.';
    else if (headerIsData) remedy = 'The first line looks like data. Set header: false, and use _c0, _c1 and so on.';
    throw missingColumn(distinctNames(names), name, window.name, remedy);
  });
}

/** Advances over blank lines and comments. Returns false if it needs more bytes for that. */
function skipToRow(window: TextWindow, dialect: Dialect): boolean {
  for (;;) {
    const { bytes, final } = window;
    const next =
      bytes[0] === LF || bytes[0] === CR ? nextLine(bytes, 0, final) : afterComment(bytes, 0, final, dialect);
    if (next <= 0) return next === 0;
    window.advance(next, 1);
  }
}

/**
 * Returns a function that scans a row before the number of columns is known. It tries Spark's backslash escape if the
 * normal scan fails, and returns the outcome with the scanner that produced it.
 */
function rowFinder(dialect: Dialect, width: number): (window: TextWindow, at: number) => [Outcome, RowScanner] {
  const plain = new RowScanner(dialect, width);
  const spark = new RowScanner({ ...dialect, escape: BACKSLASH }, width);
  return ({ bytes, final }, at) => {
    const outcome = plain.scan(bytes, at, final);
    if (outcome === 'row' || outcome === 'more' || !mayUseBackslash(plain, bytes, at)) return [outcome, plain];
    return [spark.scan(bytes, at, final), spark];
  };
}

function headerNames(window: TextWindow, dialect: Dialect): string[] | undefined {
  const { bytes } = window;
  const place = `${window.name}:${window.line}`;
  const [outcome, row] = rowFinder(dialect, MAX_COLUMNS)(window, 0);
  if (outcome === 'more') return undefined;
  if (outcome === 'long') throw rowTooLong(place, dialect.maxRowBytes, 'Check the quotes of the header');
  if (outcome !== 'row')
    throw new FatalError(`${place}: the header has a stray quote. Close it, double it or remove it.`);
  if (!isUtf8(bytes.subarray(0, row.end))) throw new FatalError(`${place}: the header is not UTF-8. ${SET_ENCODING}`);
  const names = Array.from({ length: checkedWidth(row.count, place) }, (_, index) => {
    const [start, end, kind] = row.cells.subarray(index * 3);
    return bytes.toString('utf8', start, kind === ESCAPED ? row.unescape(bytes, start, end) : end) || `_c${index}`;
  });
  window.advance(row.next, row.breaks + 1);
  return names;
}

/** Returns `_c0`, `_c1` and so on for the most common width of the first rows. In a tie, the first width seen wins. */
function numberedNames(window: TextWindow, dialect: Dialect): string[] | undefined {
  const { bytes, final } = window;
  const find = rowFinder(dialect, MAX_COLUMNS);
  const votes = new Map<number, number>();
  for (let at = 0, rows = 0; rows < SAMPLE_ROWS && at < SAMPLE_BYTES && !(final && at === bytes.length);) {
    at = afterMarks(bytes, at);
    const next = afterComment(bytes, at, final, dialect);
    if (next < 0) return undefined;
    if (next > at) {
      at = next;
      continue;
    }
    const [outcome, row] = find(window, at);
    if (outcome === 'more') return undefined;
    if (row.end > at) rows++;
    if (outcome === 'row' && !isEmptyRow(bytes, at, row.end, dialect))
      votes.set(row.count, (votes.get(row.count) ?? 0) + 1);
    const end = outcome === 'row' ? row.end : lineEnd(bytes, at);
    if (end - at > dialect.maxRowBytes) break;
    at = nextLine(bytes, end, final);
    if (at < 0) return undefined;
  }
  const place = `${window.name}:${window.line}`;
  if (votes.size === 0) {
    const end = lineEnd(bytes, 0);
    if (end > dialect.maxRowBytes) throw rowTooLong(place, dialect.maxRowBytes, 'Check that the file is CSV');
    votes.set(bytes.toString('utf8', 0, end).split(dialect.separator.toString()).length, 1);
  }
  const [width] = [...votes].reduce((best, vote) => (vote[1] > best[1] ? vote : best));
  return Array.from({ length: checkedWidth(width, place) }, (_, index) => `_c${index}`);
}

function checkedWidth(width: number, place: string): number {
  if (width <= MAX_COLUMNS) return width;
  throw new FatalError(
    `${place}: the row has more than ${count(MAX_COLUMNS, 'column')}. Check separator and the file's line ends.`,
  );
}
