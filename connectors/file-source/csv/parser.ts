import { isUtf8 } from 'node:buffer';
import { FatalError, type Logger, RowBatch, type Schema, type UnreadableRow } from '../../../src/api/index.ts';
import { batchRows } from '../format.ts';
import { notUtf8 } from '../text/encoding.ts';
import { afterMarks } from '../text/lines.ts';
import type { ParsedRows, TextWindow } from '../text/window.ts';
import { MalformedRowHandler, type SkippedRange } from './malformed-rows.ts';
import { RepeatedHeader } from './header.ts';
import { afterComment, type Dialect, ESCAPED, isEmptyRow, NO_BYTE, PLAIN, QUOTED, RowScanner } from './scanner.ts';

/** A batch ends with the first row that reaches this many bytes. */
const BATCH_BYTES = 512 * 1024;
const APOSTROPHE = 0x27;

/** Describes how the rows of one file map to the rows of a batch. */
export interface Layout {
  readonly dialect: Dialect;
  /** The names in the header, if there is one. */
  readonly header: readonly string[] | undefined;
  readonly width: number;
  /** Whether a row may have extra empty cells after the first `width` cells. */
  readonly isPadded: boolean;
  readonly schema: Schema;
  /** For each column of the schema, the index of its cell in the row, or -1 for NULL. */
  readonly picks: readonly number[];
  readonly nullValues: readonly string[];
  readonly unescapesFormulas: boolean;
}

/**
 * Parses CSV into batches without copying: the cells of a batch point into the window's own bytes.
 *
 * The CSV format creates one parser for each read, once the dialect and the column names are known. The window then
 * calls `take` repeatedly until the file ends. A malformed row goes to the `MalformedRowHandler`, and is usually
 * reported as unreadable. On a fatal error, `take` first returns the rows before it, and the next call throws.
 */
export class CsvParser {
  readonly #layout: Layout;
  readonly #log: Logger;
  readonly #scanner: RowScanner;
  readonly #malformedRows: MalformedRowHandler;
  readonly #header: RepeatedHeader | undefined;
  readonly #nulls: readonly Buffer[];
  readonly #emptyIsNull: boolean;
  /** Indexed by byte: 1 if one of the null values starts with that byte. */
  readonly #startsNull = new Uint8Array(256);
  readonly #maxRows: number;
  #spans = new Int32Array(0);
  #lines = new Float64Array(0);
  #warnedOfBackslash = false;
  #warnedOfRows = false;
  /** True while it is still unknown whether a doubled backslash inside quotes means one backslash or two. */
  #watchesBackslashes: boolean;

  constructor(layout: Layout, log: Logger) {
    this.#layout = layout;
    this.#log = log;
    this.#scanner = new RowScanner(layout.dialect, layout.width);
    this.#malformedRows = new MalformedRowHandler(layout.dialect, layout.width, layout.header !== undefined);
    this.#header = layout.header && new RepeatedHeader(layout.header);
    this.#watchesBackslashes = layout.dialect.triesBackslash;
    this.#emptyIsNull = layout.nullValues.includes('');
    this.#nulls = layout.nullValues.filter((value) => value !== '').map((value) => Buffer.from(value));
    for (const value of this.#nulls) this.#startsNull[value[0]] = 1;
    this.#maxRows = batchRows(layout.picks.length);
  }

  /** Parses the complete rows at the front of the window, and advances over them. */
  take(window: TextWindow): ParsedRows {
    const { bytes, final } = window;
    const { width, schema, dialect, isPadded } = this.#layout;
    const { comment = NO_BYTE } = dialect;
    const header = this.#header;
    const scanner = this.#scanner;
    const unreadable: UnreadableRow[] = [];
    const stop = Math.min(bytes.length, BATCH_BYTES);
    const validUpTo = utf8Prefix(bytes, stop);
    let at = 0;
    let line = window.line;
    let length = 0;
    const hasBackslashes = this.#watchesBackslashes && bytes.subarray(0, stop + dialect.maxRowBytes).includes('\\\\');
    while (at < stop && length + unreadable.length < this.#maxRows) {
      if (bytes[at] === 0xef && afterMarks(bytes, at) > at) {
        at = afterMarks(bytes, at);
        window.noteMark(line);
        continue;
      }
      const next = bytes[at] === comment ? afterComment(bytes, at, final, dialect) : at;
      if (next < 0) break;
      if (next > at) {
        [at, line] = [next, line + 1];
        continue;
      }
      const outcome = scanner.scan(bytes, at, final);
      if (outcome === 'more') break;
      const startsEmpty = scanner.cells[0] === scanner.cells[1] || bytes[at] === 0x20;
      if (startsEmpty && width > 1 && outcome === 'row' && isEmptyRow(bytes, at, scanner.end, scanner.dialect)) {
        at = scanner.next;
        line++;
        continue;
      }
      if (isPadded && outcome === 'row' && endsEmpty(scanner, bytes, width)) scanner.count = width;
      let row: RowScanner | SkippedRange = scanner;
      if (outcome !== 'row' || (scanner.count !== width && scanner.end > at)) {
        const result = this.#malformedRows.handle(scanner, outcome, window, at, line);
        // Return the rows before a fatal error first. The next call throws the error.
        if (result instanceof FatalError && at === 0) throw result;
        if (result === undefined || result instanceof FatalError) break;
        row = result;
      }
      if (!(row instanceof RowScanner)) {
        unreadable.push({ line, raw: bytes.subarray(at, row.end), error: row.error });
      } else if (row.end > validUpTo && !isUtf8(bytes.subarray(at, row.end))) {
        unreadable.push({ line, raw: bytes.subarray(at, row.end), error: notUtf8() });
      } else if (row.end > at) {
        const isHeader = header !== undefined && header.mayBe(row, bytes) && this.#isHeader(header, row, window, line);
        if (isHeader !== false && isHeader !== true && at === 0) throw isHeader;
        if (isHeader !== false && isHeader !== true) break;
        if (row !== scanner || row.breaks > 2) this.#warnOfAmbiguousRow(row, window, at, line);
        if (hasBackslashes && this.#watchesBackslashes) this.#lookAtBackslashes(row, window, line);
        if (!isHeader) this.#add(row, bytes, length++, line);
      }
      at = row.next;
      line += row.breaks + 1;
    }
    const rows = new RowBatch(schema, length, bytes.subarray(0, at), this.#spans.slice(0, length * schema.length * 2));
    window.advance(at, line - window.line);
    return { rows, lines: this.#lines.slice(0, length), unreadable };
  }

  #add(row: RowScanner, bytes: Buffer, index: number, line: number): void {
    if (index === this.#lines.length) this.#grow();
    this.#lines[index] = line;
    const { picks, unescapesFormulas } = this.#layout;
    const { cells } = row;
    const spans = this.#spans;
    let to = index * picks.length * 2;
    for (let column = 0; column < picks.length; column++) {
      const slot = picks[column] * 3;
      let start = -1;
      let end = -1;
      if (slot >= 0) {
        if (cells[slot + 2] === ESCAPED) {
          cells[slot + 1] = row.unescape(bytes, cells[slot], cells[slot + 1]);
          // The same cell may be picked again.
          cells[slot + 2] = QUOTED;
        }
        start = cells[slot];
        end = cells[slot + 1];
        if (cells[slot + 2] === PLAIN) {
          if (this.#isNull(bytes, start, end)) start = end = -1;
        } else if (unescapesFormulas && start < end && bytes[start] === APOSTROPHE) start++;
      }
      spans[to++] = start;
      spans[to++] = end;
    }
  }

  #isNull(bytes: Buffer, start: number, end: number): boolean {
    if (start === end) return this.#emptyIsNull;
    if (this.#startsNull[bytes[start]] === 0) return false;
    for (const value of this.#nulls) {
      if (value.length !== end - start) continue;
      let same = 0;
      while (same < value.length && value[same] === bytes[start + same]) same++;
      if (same === value.length) return true;
    }
    return false;
  }

  #grow(): void {
    const lines = new Float64Array(Math.max(16, this.#lines.length * 2));
    const spans = new Int32Array(lines.length * this.#layout.picks.length * 2);
    lines.set(this.#lines);
    spans.set(this.#spans);
    this.#lines = lines;
    this.#spans = spans;
  }

  /** Whether the row repeats the header and must be skipped. */
  #isHeader(header: RepeatedHeader, row: RowScanner, window: TextWindow, line: number): boolean | FatalError {
    const place = `${window.name}:${line}`;
    const result = header.matches(row, window.bytes, place);
    if (result !== true) return result;
    if (this.#layout.width > 1) {
      window.report('info', 'header again', `${place}: the header is repeated, and is skipped wherever that is so.`);
      return true;
    }
    // In a file with one column, a real value may be equal to the column's name.
    const message = `${place} equals the header, and is skipped. If it is data, give the column another name in the header.`;
    window.report('warn', 'header as data', message);
    return true;
  }

  /** Spark doubles each backslash in a quoted cell, so a single backslash shows that Spark did not write the file. */
  #lookAtBackslashes({ cells }: RowScanner, { name, bytes, report }: TextWindow, line: number): void {
    for (const slot of this.#layout.picks.map((pick) => pick * 3)) {
      if (slot < 0 || cells[slot + 2] === PLAIN) continue;
      const runs = bytes.toString('latin1', cells[slot], cells[slot + 1]).match(/\\+/g);
      if (runs === null) continue;
      this.#watchesBackslashes = false;
      if (runs.some((run) => run.length % 2 === 1)) return;
      const remedy =
        'If Spark wrote the file, each pair stands for one: set escape: "\\\\". If not, set escape: "\\"".';
      return report(
        'warn',
        'backslashes',
        `${name}:${line}: a cell in quotes has doubled backslashes, which are kept. ${remedy}`,
      );
    }
  }

  /** Warns that a row was loaded in a way that the user may not have meant. No warning is repeated within a file. */
  #warnOfAmbiguousRow(row: RowScanner, { name, bytes, final, report }: TextWindow, start: number, line: number): void {
    if (row !== this.#scanner && row.dialect.quote === NO_BYTE) {
      const remedy = 'If the file has no quoting, set quote: "", so that every cell keeps its quotes.';
      report('warn', 'stray quote', `${name}:${line}: a quote does not end its cell, and is read as text. ${remedy}`);
    } else if (row !== this.#scanner && !this.#warnedOfBackslash) {
      this.#warnedOfBackslash = true;
      this.#log.warn(
        `${name}:${line}: \\" is read as a quote, as Spark writes it. Set escape: "\\\\" to read all rows that way.`,
      );
    } else if (row.breaks > 2 && !this.#warnedOfRows && this.#malformedRows.holdsRows(bytes, start, row.end, final)) {
      this.#warnedOfRows = true;
      this.#log.warn(
        `${name}:${line}: quotes make one row of the lines up to ${line + row.breaks}, which look like rows ` +
          'themselves. If they are, remove the quotes.',
      );
    }
  }
}

/** Whether the row has more than `width` cells, and all the extra cells are empty. */
function endsEmpty({ cells, count, end, dialect }: RowScanner, bytes: Buffer, width: number): boolean {
  const last = (width - 1) * 3;
  return count > width && isEmptyRow(bytes, cells[last + 1] + Number(cells[last + 2] !== PLAIN), end, dialect);
}

/** Returns an index up to which the bytes are valid UTF-8. One check for the batch avoids a check for each row. */
function utf8Prefix(bytes: Buffer, end: number): number {
  while (end > 0 && bytes[end - 1] >= 0x80) end--;
  return isUtf8(bytes.subarray(0, end)) ? end : 0;
}
