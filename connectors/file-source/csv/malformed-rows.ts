import { BadRecordError, FatalError } from '../../../src/api/index.ts';
import { count } from '../../../src/text/index.ts';
import { lineEnd, nextLine, rowTooLong } from '../text/lines.ts';
import {
  BACKSLASH,
  type Dialect,
  mayUseBackslash,
  type Outcome,
  PLAIN,
  RowScanner,
  withoutQuoting,
} from './scanner.ts';

/** How many bytes are searched for the end of a row that has a stray quote inside a cell. */
const LENIENT_BYTES = 16 * 1024;
const SAMPLE_ROWS = 16;
const HASH = 0x23;

/** A range of bytes that is skipped and reported as one unreadable row. */
export interface SkippedRange {
  readonly end: number;
  readonly next: number;
  readonly breaks: number;
  readonly error: BadRecordError;
}

/**
 * Decides what to do with a row that is malformed or has the wrong number of cells.
 *
 * The hard case is a quote that spans several lines. If those lines are rows, they must not be merged into one cell. If
 * they are the text of a cell, they must not be loaded as rows. If their shape does not show which is true, the read
 * stops with an error.
 */
export class MalformedRowHandler {
  /** How many bytes from the start of a row `handle` needs to see, unless the file ends sooner. */
  readonly lookAheadBytes: number;
  readonly #width: number;
  readonly #header: boolean;
  readonly #spark: RowScanner;
  readonly #lenient: RowScanner;
  readonly #probe: RowScanner;
  readonly #unquoted: RowScanner | undefined;

  constructor(dialect: Dialect, width: number, header: boolean) {
    const { maxRowBytes, separator } = dialect;
    this.lookAheadBytes = 2 * (maxRowBytes + separator.length + 4);
    this.#width = width;
    this.#header = header;
    this.#spark = new RowScanner({ ...dialect, escape: BACKSLASH }, width);
    this.#lenient = new RowScanner({ ...dialect, maxRowBytes: Math.min(maxRowBytes, LENIENT_BYTES) }, width, true);
    this.#probe = new RowScanner(dialect, width);
    this.#unquoted = dialect.triesUnquoted ? new RowScanner(withoutQuoting(dialect), width) : undefined;
  }

  /**
   * `failed` is the scanner that has just scanned the row at `start`, and `outcome` is its result. Returns one of: a
   * scanner that read the row in another way, a range to skip, an error that stops the read, or `undefined` if more
   * bytes are needed.
   */
  handle(
    failed: RowScanner,
    outcome: Outcome,
    text: { readonly bytes: Buffer; readonly final: boolean; readonly name: string },
    start: number,
    line: number,
  ): RowScanner | SkippedRange | FatalError | undefined {
    const { bytes, final } = text;
    const backslash = mayUseBackslash(failed, bytes, start);
    if (outcome === 'row' && failed.breaks === 0 && !backslash)
      return skipWholeRow(failed, this.#wrongWidth(failed, bytes[start]));
    const { maxRowBytes } = failed.dialect;
    const place = `${text.name}:${line}`;
    const firstEnd = lineEnd(bytes, start);
    if (firstEnd - start > maxRowBytes) return rowTooLong(place, maxRowBytes, 'Check that the file is CSV');
    if (!final && bytes.length - start < this.lookAheadBytes) return undefined;

    if (backslash && this.#fits(this.#spark, bytes, start, final)) {
      return bytes.subarray(start, this.#spark.end).includes('\\\\')
        ? skipWholeRow(this.#spark, unclearBackslash())
        : this.#spark;
    }
    if (outcome === 'row') {
      if (!this.holdsRows(bytes, start, failed.end, final))
        return skipWholeRow(failed, this.#wrongWidth(failed, bytes[start]));
      return unclearQuote(place, `closes on line ${line + failed.breaks}, around what look like rows`);
    }
    const firstLine = {
      end: firstEnd,
      next: nextLine(bytes, firstEnd, final),
      breaks: 0,
      error: strayQuote(backslash),
    };
    const firstLineOnly =
      this.#unquoted && this.#fits(this.#unquoted, bytes, start, final) ? this.#unquoted : firstLine;
    if (outcome === 'long') {
      if (this.holdsRows(bytes, start, failed.end, final)) return firstLineOnly;
      return rowTooLong(place, maxRowBytes, 'Close or remove the quote that opens on this line');
    }
    const fitsLeniently = outcome === 'stray' && this.#fits(this.#lenient, bytes, start, final);
    const end = fitsLeniently ? this.#lenient.end : failed.end;
    if (end <= firstEnd || this.#rowsFollow(bytes, start, end, final)) return firstLineOnly;
    if (fitsLeniently) return skipWholeRow(this.#lenient, firstLine.error);
    return unclearQuote(place, outcome === 'unclosed' ? 'never closes' : `goes wrong on line ${line + failed.breaks}`);
  }

  /**
   * Whether the lines of `bytes[start, end)` after the first look like rows. It is always false for a file with one
   * column, where any line would look like a row.
   */
  holdsRows(bytes: Buffer, start: number, end: number, final: boolean): boolean {
    return this.#width > 1 && this.#rowsFollow(bytes, start, end, final);
  }

  /** Also true if there are only blank lines, because skipping them loses nothing. */
  #rowsFollow(bytes: Buffer, start: number, end: number, final: boolean): boolean {
    const probe = this.#probe;
    let good = 0;
    let bad = 0;
    let at = nextLine(bytes, lineEnd(bytes, start), final);
    if (at < 0 || lineEnd(bytes, start) >= end) return false;
    while (at >= 0 && at <= end && at < bytes.length && good + bad < SAMPLE_ROWS) {
      let last = lineEnd(bytes, at);
      if (last - at > probe.dialect.maxRowBytes) return false;
      if (this.#fits(probe, bytes, at, final) && !hasBareQuote(probe, bytes) && last > at) {
        good++;
        last = probe.end;
      } else if (last > at && bytes[at] !== probe.dialect.comment) bad++;
      at = nextLine(bytes, last, final);
    }
    return bad === 0 || good > bad;
  }

  #fits(scanner: RowScanner, bytes: Buffer, start: number, final: boolean): boolean {
    return scanner.scan(bytes, start, final) === 'row' && scanner.count === this.#width;
  }

  #wrongWidth({ count: cells, breaks, dialect }: RowScanner, firstByte: number): BadRecordError {
    const row = breaks === 0 ? 'the row' : `the row, which quotes carry over ${breaks + 1} lines,`;
    const expected = this.#header ? 'the header has' : "most of the file's first rows have";
    const remedy = cells > this.#width ? 'Put quotes around a cell that holds the separator' : 'Add the missing cells';
    const comment = firstByte === HASH && dialect.comment !== HASH ? ' If it is a comment, set comment: "#".' : '';
    return new BadRecordError(
      'wrong number of columns',
      `${row} has ${count(cells, 'column')}, but ${expected} ${this.#width}. ${remedy}, or remove the row.${comment}`,
    );
  }
}

function skipWholeRow({ end, next, breaks }: RowScanner, error: BadRecordError): SkippedRange {
  return { end, next, breaks, error };
}

/** Whether an unquoted cell contains a quote. The last line of a multi-line cell looks like this if read as a row. */
function hasBareQuote({ cells, dialect }: RowScanner, bytes: Buffer): boolean {
  for (let slot = 0; slot < cells.length; slot += 3) {
    if (cells[slot + 2] !== PLAIN) continue;
    for (let at = cells[slot]; at < cells[slot + 1]; at++) if (bytes[at] === dialect.quote) return true;
  }
  return false;
}

const SET_ESCAPE = 'set escape: "\\\\"';

function strayQuote(backslash: boolean): BadRecordError {
  return new BadRecordError(
    'stray quote',
    'a quote in the row is not closed at the end of its cell. Close it, and double any quote inside the cell; ' +
      (backslash ? `if Spark wrote the file, ${SET_ESCAPE}.` : 'if the file has no quoting, set quote: "".'),
  );
}

function unclearBackslash(): BadRecordError {
  return new BadRecordError(
    'unclear backslash',
    `the row has \\" for a quote, so its \\\\ may be one backslash or two. If Spark wrote the file, ${SET_ESCAPE}.`,
  );
}

function unclearQuote(place: string, problem: string): FatalError {
  return new FatalError(
    `${place}: a quote opens in this row and ${problem}, so it is unclear where the next row starts. ` +
      'Close or remove the quote; if the file has no quoting, set quote: "".',
  );
}
