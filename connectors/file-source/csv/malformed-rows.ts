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

/** How far a row with a stray quote inside a cell is followed in search of its end. */
const LENIENT_BYTES = 16 * 1024;
const SAMPLE_ROWS = 16;
const HASH = 0x23;

/** A stretch that is given up as one unreadable row. */
export interface SkippedRange {
  readonly end: number;
  readonly next: number;
  readonly breaks: number;
  readonly error: BadRecordError;
}

/**
 * Decides what becomes of a row that is not well formed or not as wide as the file.
 *
 * The hard case is a quote that reaches over several lines. If they are rows, it must not swallow them; if they are
 * the text of a cell, they must not be loaded as rows. Where their shape does not settle which, the read stops.
 */
export class MalformedRowHandler {
  /** How many bytes from a row's start `judge` must see, unless the file ends sooner. */
  readonly reach: number;
  readonly #width: number;
  readonly #header: boolean;
  readonly #spark: RowScanner;
  readonly #lenient: RowScanner;
  readonly #probe: RowScanner;
  readonly #unquoted: RowScanner | undefined;

  constructor(dialect: Dialect, width: number, header: boolean) {
    const { maxRowBytes, separator } = dialect;
    this.reach = 2 * (maxRowBytes + separator.length + 4);
    this.#width = width;
    this.#header = header;
    this.#spark = new RowScanner({ ...dialect, escape: BACKSLASH }, width);
    this.#lenient = new RowScanner({ ...dialect, maxRowBytes: Math.min(maxRowBytes, LENIENT_BYTES) }, width, true);
    this.#probe = new RowScanner(dialect, width);
    this.#unquoted = dialect.triesUnquoted ? new RowScanner(withoutQuoting(dialect), width) : undefined;
  }

  /**
   * Gives a scanner that has read the row after all, or what is lost, or the reason to stop; `undefined` when it
   * needs to see more. `failed` has just scanned the row at `start` with `outcome`.
   */
  judge(
    failed: RowScanner,
    outcome: Outcome,
    text: { readonly bytes: Buffer; readonly final: boolean; readonly name: string },
    start: number,
    line: number,
  ): RowScanner | SkippedRange | FatalError | undefined {
    const { bytes, final } = text;
    const backslash = mayUseBackslash(failed, bytes, start);
    if (outcome === 'row' && failed.breaks === 0 && !backslash)
      return whole(failed, this.#wrongWidth(failed, bytes[start]));
    const { maxRowBytes } = failed.dialect;
    const place = `${text.name}:${line}`;
    const firstEnd = lineEnd(bytes, start);
    if (firstEnd - start > maxRowBytes) return rowTooLong(place, maxRowBytes, 'Check that the file is CSV');
    if (!final && bytes.length - start < this.reach) return undefined;

    if (backslash && this.#fits(this.#spark, bytes, start, final)) {
      return bytes.subarray(start, this.#spark.end).includes('\\\\')
        ? whole(this.#spark, unclearBackslash())
        : this.#spark;
    }
    if (outcome === 'row') {
      if (!this.holdsRows(bytes, start, failed.end, final))
        return whole(failed, this.#wrongWidth(failed, bytes[start]));
      return unclearQuote(place, `closes on line ${line + failed.breaks}, around what look like rows`);
    }
    const firstLine = {
      end: firstEnd,
      next: nextLine(bytes, firstEnd, final),
      breaks: 0,
      error: strayQuote(backslash),
    };
    const alone = this.#unquoted && this.#fits(this.#unquoted, bytes, start, final) ? this.#unquoted : firstLine;
    if (outcome === 'long') {
      if (this.holdsRows(bytes, start, failed.end, final)) return alone;
      return rowTooLong(place, maxRowBytes, 'Close or remove the quote that opens on this line');
    }
    const mended = outcome === 'stray' && this.#fits(this.#lenient, bytes, start, final);
    const end = mended ? this.#lenient.end : failed.end;
    if (end <= firstEnd || this.#rowsFollow(bytes, start, end, final)) return alone;
    if (mended) return whole(this.#lenient, firstLine.error);
    return unclearQuote(place, outcome === 'unclosed' ? 'never closes' : `goes wrong on line ${line + failed.breaks}`);
  }

  /** Whether the lines of `bytes[start, end)` after the first look like rows. With one column, any line would. */
  holdsRows(bytes: Buffer, start: number, end: number, final: boolean): boolean {
    return this.#width > 1 && this.#rowsFollow(bytes, start, end, final);
  }

  /** True of blank lines alone as well, since skipping them loses nothing. */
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
    const norm = this.#header ? 'the header has' : "most of the file's first rows have";
    const remedy = cells > this.#width ? 'Put quotes around a cell that holds the separator' : 'Add the missing cells';
    const comment = firstByte === HASH && dialect.comment !== HASH ? ' If it is a comment, set comment: "#".' : '';
    return new BadRecordError(
      'wrong number of columns',
      `${row} has ${count(cells, 'column')}, but ${norm} ${this.#width}. ${remedy}, or remove the row.${comment}`,
    );
  }
}

function whole({ end, next, breaks }: RowScanner, error: BadRecordError): SkippedRange {
  return { end, next, breaks, error };
}

/** A quote inside an unquoted cell is what the last line of a quoted cell has, when it is read as a row. */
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

function unclearQuote(place: string, fate: string): FatalError {
  return new FatalError(
    `${place}: a quote opens in this row and ${fate}, so it is unclear where the next row starts. ` +
      'Close or remove the quote; if the file has no quoting, set quote: "".',
  );
}
