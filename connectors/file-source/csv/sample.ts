import { afterMarks, lineEnd, nextLine } from '../text/lines.ts';
import { hasNames } from './header.ts';
import { afterComment, type Dialect, isEmptyRow, PLAIN, RowScanner } from './scanner.ts';

const SAMPLE_ROWS = 100;
const SAMPLE_COLUMNS = 1024;
const MAX_TITLE_ROWS = 10;

export interface SampleRow {
  readonly start: number;
  /** The number of lines before this row. */
  readonly above: number;
  /** 0 if the row is not well formed. */
  readonly width: number;
  /** For a row that is not well formed, how many cells its line would have if quotes were ordinary text. */
  readonly unquotedWidth?: number;
  /** Set if the row has a quoted cell. It is `needed` if such a cell could not be written without quotes. */
  readonly quoting?: 'optional' | 'needed';
  /** The first `SAMPLE_COLUMNS` cells, trimmed. */
  readonly cells: readonly string[];
  /** Whether there are unquoted cells after the first cell, and all of them start with a space. */
  readonly spaced?: boolean;
}

/** The first rows of a file, as one dialect reads them. */
export interface Sample {
  readonly dialect: Dialect;
  /** The rows, starting with the header if there is one. Rows with only empty cells are left out. */
  readonly rows: readonly SampleRow[];
  /** The rows above the header. */
  readonly titles: readonly SampleRow[];
  /** Whether there are several columns, and nearly all rows have the same number of them. */
  readonly regular: boolean;
  /** Whether the header has every column that is wanted by name. */
  readonly named: boolean;
}

/** `wanted` holds the names that a header must have; it is `undefined` for a file with no header. */
export function sampleOf(
  head: Buffer,
  whole: boolean,
  dialect: Dialect,
  wanted: readonly string[] | undefined,
): Sample {
  const all = rowsOf(head, whole, dialect);
  const index = wanted === undefined ? 0 : headerIndex(all, wanted);
  const rows = all.slice(index);
  const width = commonestWidth(rows);
  const odd = rows.filter((row) => (row.unquotedWidth ?? row.width) !== width).length;
  const regular =
    width > 1 && (wanted === undefined ? odd <= rows.length / 4 : rows[0].width === width || isPadded(rows));
  const named = wanted !== undefined && rows.length > 0 && hasNames(rows[0].cells, wanted);
  return { dialect, rows, titles: all.slice(0, index), regular, named };
}

function rowsOf(head: Buffer, whole: boolean, dialect: Dialect): SampleRow[] {
  const scanner = new RowScanner(dialect, SAMPLE_COLUMNS);
  const rows: SampleRow[] = [];
  for (let at = 0, above = 0; at >= 0 && at < head.length && rows.length < SAMPLE_ROWS; above++) {
    at = afterMarks(head, at);
    const next = afterComment(head, at, whole, dialect);
    if (next !== at) {
      at = next;
      continue;
    }
    const outcome = scanner.scan(head, at, whole);
    if (outcome === 'more') break;
    if (outcome !== 'row') {
      const unquotedWidth = head.toString('utf8', at, lineEnd(head, at)).split(dialect.separator.toString()).length;
      rows.push({ start: at, above, width: 0, unquotedWidth, cells: [] });
      at = nextLine(head, lineEnd(head, at), whole);
      continue;
    }
    if (scanner.end > at && !(scanner.count > 1 && isEmptyRow(head, at, scanner.end, dialect))) {
      const cells = Array.from({ length: Math.min(scanner.count, SAMPLE_COLUMNS) }, (_, i) =>
        head.toString('utf8', scanner.cells[i * 3], scanner.cells[i * 3 + 1]).trim(),
      );
      const plain = [...cells.keys()].filter((i) => i > 0 && scanner.cells[i * 3 + 2] === PLAIN);
      const spaced = plain.length > 0 && plain.every((i) => head[scanner.cells[i * 3]] === 0x20);
      rows.push({ start: at, above, width: scanner.count, cells, spaced, quoting: quotingOf(scanner, head) });
    }
    above += scanner.breaks;
    at = scanner.next;
  }
  return rows;
}

export function commonestWidth(rows: readonly SampleRow[]): number {
  const votes = new Map<number, number>();
  for (const width of rows.map((row) => row.unquotedWidth ?? row.width)) votes.set(width, (votes.get(width) ?? 0) + 1);
  return [...votes].reduce((best, vote) => (vote[1] > best[1] ? vote : best), [0, 0])[0];
}

function quotingOf({ cells, count, dialect }: RowScanner, head: Buffer): SampleRow['quoting'] {
  let quoting: SampleRow['quoting'];
  for (let slot = 0; slot < Math.min(cells.length, count * 3); slot += 3) {
    if (cells[slot + 2] === PLAIN) continue;
    const cell = head.subarray(cells[slot], cells[slot + 1]);
    if ([dialect.separator, dialect.quote, '\n'].some((special) => cell.includes(special))) return 'needed';
    quoting = 'optional';
  }
  return quoting;
}

/**
 * Whether the header and most of the rows differ in width only by trailing empty cells. Some programs write a trailing
 * separator on each row but not on the header, or the reverse.
 */
export function isPadded([header, ...rows]: readonly SampleRow[]): boolean {
  const width = commonestWidth(rows);
  const common = Math.min(width, header.width);
  const endsEmpty = (row: SampleRow): boolean => row.cells.slice(common).every((cell) => cell === '');
  const padded = rows.filter((row) => row.width === width && endsEmpty(row));
  return common > 0 && width !== header.width && endsEmpty(header) && padded.length > rows.length / 2;
}

/** Returns the index of the header. It is 0, unless the first row is clearly a title and a later row is the header. */
function headerIndex(rows: readonly SampleRow[], wanted: readonly string[]): number {
  const top = rows.slice(0, MAX_TITLE_ROWS + 1);
  if (wanted.length > 0)
    return Math.max(
      0,
      top.findIndex((row) => hasNames(row.cells, wanted)),
    );
  const width = commonestWidth(rows.slice(1));
  const filled = (row: SampleRow): number => row.cells.filter((cell) => cell !== '').length;
  const index = top.findIndex((row) => row.width === width && filled(row) > 1);
  if (index <= 0 || top.slice(0, index).some((row) => row.width === 0 || filled(row) >= width)) return 0;
  const [title, header] = [rows[index - 1], rows[index]];
  if (filled(header) < header.cells.length) return 0;
  const setApart = filled(title) === 1 && (header.above > title.above + 1 || title.width === width);
  return looksLikeHeader(rows.slice(index)) || (setApart && !header.cells.some(isValue)) ? index : 0;
}

/** Whether the cell looks like a number, a date or a time. This file calls such a cell a value. */
function isValue(cell: string): boolean {
  return /^[-+]?\.?\d[-+\d.,:/ TZeE]*$/.test(cell);
}

/** The columns in which the rows after the first have numbers, dates or times, and nothing else. */
function valueColumns([first, ...rest]: readonly SampleRow[]): number[] {
  const rows = rest.filter((row) => row.width === first.width);
  return [...first.cells.keys()].filter((column) => {
    const cells = rows.map((row) => row.cells[column]).filter((cell) => !isBlank(cell));
    return cells.length > 0 && cells.every(isValue);
  });
}

function isBlank(cell: string): boolean {
  return /^(|\\N|null|n\/?a|nan|-)$/i.test(cell);
}

/**
 * Whether the first row looks like a header. It must have no values. It must also have a word in a column where the
 * other rows have values, or a common column name.
 */
export function looksLikeHeader(rows: readonly SampleRow[]): boolean {
  if (rows.length < 2 || rows[0].cells.some(isValue)) return false;
  const { cells } = rows[0];
  return (
    valueColumns(rows).some((column) => !isBlank(cells[column])) ||
    cells.some((cell, i) => /^(v?id|name|src|dst|source|target|_c0|\w+_id)$/i.test(cell) && rows[1].cells[i] !== cell)
  );
}

/** Whether the first row has values in the same columns as the other rows. */
export function looksLikeData(rows: readonly SampleRow[]): boolean {
  if (rows.length === 0) return false;
  const { cells } = rows[0];
  const columns = valueColumns(rows).filter((column) => !isBlank(cells[column]));
  return columns.length > 0 && columns.every((column) => isValue(cells[column]));
}
