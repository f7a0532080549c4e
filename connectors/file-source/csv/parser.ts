import { isUtf8 } from 'node:buffer';
import { FatalError, type Logger, RowBatch, type Schema, type UnreadableRow } from '../../../src/api/index.ts';
import { batchRows } from '../format.ts';
import { notUtf8 } from '../text/encoding.ts';
import type { Stretch, TextWindow } from '../text/window.ts';
import { DamageJudge, type Loss } from './damage.ts';
import { type Dialect, ESCAPED, isEmptyRow, PLAIN, QUOTED, RowScanner } from './scanner.ts';

/** A batch ends with the first row that reaches this far. */
const BATCH_BYTES = 512 * 1024;

/** How one file's rows become a batch's. */
export interface Layout {
  readonly dialect: Dialect;
  readonly header: boolean;
  readonly width: number;
  readonly schema: Schema;
  /** For each column of the schema, the cell that it takes, or -1 for NULL. */
  readonly picks: readonly number[];
  readonly nullValues: readonly string[];
}

/** Makes batches whose cells are spans of the window's own bytes. */
export class CsvParser {
  readonly #layout: Layout;
  readonly #log: Logger;
  readonly #scanner: RowScanner;
  readonly #judge: DamageJudge;
  readonly #nulls: readonly Buffer[];
  readonly #emptyIsNull: boolean;
  /** By byte, whether a null value starts with it. */
  readonly #startsNull = new Uint8Array(256);
  readonly #maxRows: number;
  #spans = new Int32Array(0);
  #lines = new Float64Array(0);
  #warnedOfBackslash = false;
  #warnedOfRows = false;

  constructor(layout: Layout, log: Logger) {
    this.#layout = layout;
    this.#log = log;
    this.#scanner = new RowScanner(layout.dialect, layout.width);
    this.#judge = new DamageJudge(layout.dialect, layout.width, layout.header);
    this.#emptyIsNull = layout.nullValues.includes('');
    this.#nulls = layout.nullValues.filter((value) => value !== '').map((value) => Buffer.from(value));
    for (const value of this.#nulls) this.#startsNull[value[0]] = 1;
    this.#maxRows = batchRows(layout.picks.length);
  }

  /** Parses the whole rows at the front of the window, and advances over them. */
  take(window: TextWindow): Stretch {
    const { bytes, final } = window;
    const { width, schema } = this.#layout;
    const scanner = this.#scanner;
    const unreadable: UnreadableRow[] = [];
    const stop = Math.min(bytes.length, BATCH_BYTES);
    const validUpTo = utf8Prefix(bytes, stop);
    let at = 0;
    let line = window.line;
    let length = 0;
    while (at < stop && length + unreadable.length < this.#maxRows) {
      const outcome = scanner.scan(bytes, at, final);
      if (outcome === 'more') break;
      const startsEmpty = scanner.cells[0] === scanner.cells[1] || bytes[at] === 0x20;
      if (startsEmpty && width > 1 && outcome === 'row' && isEmptyRow(bytes, at, scanner.end, scanner.dialect)) {
        at = scanner.next;
        line++;
        continue;
      }
      let row: RowScanner | Loss = scanner;
      if (outcome !== 'row' || (scanner.count !== width && scanner.end > at)) {
        const verdict = this.#judge.judge(scanner, outcome, window, at, line);
        // The rows before a fatal one are handed over first.
        if (verdict instanceof FatalError && at === 0) throw verdict;
        if (verdict === undefined || verdict instanceof FatalError) break;
        row = verdict;
      }
      if (!(row instanceof RowScanner)) {
        unreadable.push({ line, raw: bytes.subarray(at, row.end), error: row.error });
      } else if (row.end > validUpTo && !isUtf8(bytes.subarray(at, row.end))) {
        unreadable.push({ line, raw: bytes.subarray(at, row.end), error: notUtf8() });
      } else if (row.end > at) {
        if (row !== scanner || row.breaks > 2) this.#remark(row, window, at, line);
        this.#add(row, bytes, length++, line);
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
    const { picks } = this.#layout;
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
        if (cells[slot + 2] === PLAIN && this.#isNull(bytes, start, end)) start = end = -1;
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

  /** Says, once for each file, where a row was loaded that the user may have meant otherwise. */
  #remark(row: RowScanner, { name, bytes, final }: TextWindow, start: number, line: number): void {
    if (row !== this.#scanner && !this.#warnedOfBackslash) {
      this.#warnedOfBackslash = true;
      this.#log.warn(
        `${name}:${line}: \\" is read as a quote, as Spark writes it. Set escape: "\\\\" to read all rows that way.`,
      );
    } else if (row.breaks > 2 && !this.#warnedOfRows && this.#judge.holdsRows(bytes, start, row.end, final)) {
      this.#warnedOfRows = true;
      this.#log.warn(
        `${name}:${line}: quotes make one row of the lines up to ${line + row.breaks}, which look like rows ` +
          'themselves. If they are, remove the quotes.',
      );
    }
  }
}

/** An index up to which the bytes are known to be UTF-8: one call for the batch spares one for each row. */
function utf8Prefix(bytes: Buffer, end: number): number {
  while (end > 0 && bytes[end - 1] >= 0x80) end--;
  return isUtf8(bytes.subarray(0, end)) ? end : 0;
}
