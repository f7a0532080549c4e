import { CR, LF, lineEnd, nextLine } from '../text/lines.ts';

/** Stands for a character that is not in use. */
export const NO_BYTE = -1;

export interface Dialect {
  readonly separator: Buffer;
  readonly quote: number;
  /** Inside quotes, this byte escapes a quote or itself. A doubled quote is always accepted too. */
  readonly escape: number;
  /** Whether a row that cannot be read otherwise may be read with a backslash as the escape. */
  readonly triesBackslash: boolean;
  /** Whether a line with a stray quote may be read as if the file had no quoting. */
  readonly triesUnquoted?: boolean;
  /** A line that starts with this byte is skipped. */
  readonly comment?: number;
  readonly maxRowBytes: number;
}

/**
 * The result of scanning one row:
 * - `row`: the row is well formed.
 * - `more`: more bytes are needed to tell.
 * - `long`: the row does not end within `maxRowBytes`.
 * - `unclosed`: the file ends inside quotes.
 * - `stray`: a quote neither ends its cell nor is escaped.
 */
export type Outcome = 'row' | 'more' | 'long' | 'unclosed' | 'stray';

export const PLAIN = 0;
export const QUOTED = 1;
export const ESCAPED = 2;

/** Finds the cells of one row at a time. A scan does not modify the bytes. The fields describe the last row scanned. */
export class RowScanner {
  readonly dialect: Dialect;
  /**
   * Three numbers for each of the first `width` cells: its start, its end, and `PLAIN`, `QUOTED` or `ESCAPED`. The
   * range does not include the enclosing quotes.
   */
  readonly cells: Int32Array;
  count = 0;
  /** Where the row ends, not counting the line break. After a failed scan, it is where the scan stopped. */
  end = 0;
  /** Where the next row starts. */
  next = 0;
  /** The number of line breaks inside quotes. */
  breaks = 0;
  readonly #width: number;
  readonly #lenient: boolean;
  #kind = QUOTED;
  #bytes: Buffer | undefined;
  #words: DataView = new DataView(new ArrayBuffer(0));

  /** A `lenient` scanner treats a stray quote as text. This shows how far a malformed row may extend. */
  constructor(dialect: Dialect, width: number, lenient = false) {
    this.dialect = dialect;
    this.cells = new Int32Array(width * 3);
    this.#width = width;
    this.#lenient = lenient;
  }

  /** Scans the row at `start`. Any outcome except `more` is final: further bytes would not change it. */
  scan(bytes: Buffer, start: number, final: boolean): Outcome {
    const { separator, quote, maxRowBytes } = this.dialect;
    const { cells } = this;
    const first = separator[0];
    const firsts = Math.imul(first, 0x01010101);
    const step = separator.length;
    if (bytes !== this.#bytes) {
      this.#bytes = bytes;
      this.#words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    }
    const words = this.#words;
    const stop = Math.min(bytes.length, start + maxRowBytes + 1) | 0;
    let at = start;
    let slot = 0;
    this.breaks = 0;
    for (;;) {
      let from = at;
      let to: number;
      let kind = PLAIN;
      if (at < stop && bytes[at] === quote) {
        const breaks = this.breaks;
        from++;
        to = this.#closingQuote(bytes, from, stop, final);
        if (to < 0) return this.#giveUp(bytes, start, final, ~to, stop);
        // Stop early. If quotes pair up wrongly across lines, every row would otherwise be scanned to the size limit.
        if (this.breaks > breaks && slot > 6 * this.#width + 48) return this.#giveUp(bytes, start, final, to, stop);
        kind = this.#kind;
        at = to + 1;
      } else {
        for (; at < stop; at++) {
          if (at + 4 < stop) {
            // Test four bytes at a time. The lowest set bit in `hits` marks the first byte that equals the separator's
            // first byte or is at most CR.
            const word = words.getInt32(at, true);
            const other = word ^ firsts;
            const hits = (((other - 0x01010101) & ~other) | ((word - 0x0e0e0e0e) & ~word)) & 0x80808080;
            if (hits === 0) {
              at += 3;
              continue;
            }
            at += (31 - Math.clz32(hits & (0 - hits))) >> 3;
          }
          const byte = bytes[at];
          if (byte === first) {
            if (step === 1 || this.#isSeparator(bytes, at)) break;
          } else if (byte <= CR && (byte === LF || byte === CR)) break;
        }
        to = at;
      }
      if (slot < cells.length) {
        cells[slot] = from;
        cells[slot + 1] = to;
        cells[slot + 2] = kind;
      }
      slot += 3;
      if (at >= stop || bytes[at] !== first) break;
      at += step;
    }
    this.count = slot / 3;
    this.end = at;
    if (at - start > maxRowBytes) return 'long';
    this.next = nextLine(bytes, at, final);
    return this.next < 0 ? 'more' : 'row';
  }

  /** Resolves the escapes of an `ESCAPED` cell in place, and returns the cell's new end. */
  unescape(bytes: Buffer, start: number, end: number): number {
    const { quote, escape } = this.dialect;
    let to = start;
    for (let at = start; at < end; at++) {
      const byte = bytes[at];
      if (byte === quote || (byte === escape && (bytes[at + 1] === quote || bytes[at + 1] === escape))) at++;
      bytes[to++] = bytes[at];
    }
    return to;
  }

  /**
   * Returns the index of the quote that ends the cell. If there is none, returns `~index` of where the scan stopped.
   */
  #closingQuote(bytes: Buffer, at: number, stop: number, final: boolean): number {
    const { quote, escape, separator } = this.dialect;
    this.#kind = QUOTED;
    for (; at < stop; at++) {
      const byte = bytes[at];
      if (byte !== quote && byte !== escape) {
        if (byte <= CR && (byte === CR || (byte === LF && bytes[at - 1] !== CR))) this.breaks++;
        continue;
      }
      const after = at + 1 < bytes.length ? bytes[at + 1] : LF;
      if (after === quote || (byte === escape && after === escape)) {
        this.#kind = ESCAPED;
        at++;
      } else if (byte === quote) {
        if (after === LF || after === CR || this.#isSeparator(bytes, at + 1)) return at;
        if (!final && at + separator.length >= bytes.length) return ~bytes.length;
        if (!this.#lenient) return ~at;
      }
    }
    return ~stop;
  }

  #giveUp(bytes: Buffer, start: number, final: boolean, at: number, stop: number): Outcome {
    this.end = Math.min(at, stop);
    if (at < stop) return 'stray';
    if (!final && at === bytes.length) return 'more';
    return stop - start > this.dialect.maxRowBytes ? 'long' : 'unclosed';
  }

  #isSeparator(bytes: Buffer, at: number): boolean {
    const { separator } = this.dialect;
    if (at + separator.length > bytes.length) return false;
    for (let i = 0; i < separator.length; i++) if (bytes[at + i] !== separator[i]) return false;
    return true;
  }
}

export const BACKSLASH = 0x5c;

/** Whether the row at `start`, which the scanner `failed` could not read, may use Spark's `\"` escape. */
export function mayUseBackslash(failed: RowScanner, bytes: Buffer, start: number): boolean {
  const { triesBackslash, quote } = failed.dialect;
  if (!triesBackslash) return false;
  const end = Math.min(failed.end, bytes.length - 1);
  for (let at = start; at < end; at++) if (bytes[at] === BACKSLASH && bytes[at + 1] === quote) return true;
  return false;
}

/** Whether the row in `bytes[at, end)` has nothing but separators, spaces and empty pairs of quotes. */
export function isEmptyRow(bytes: Buffer, at: number, end: number, { separator, quote }: Dialect): boolean {
  while (at < end) {
    const byte = bytes[at];
    if (byte === separator[0] && separator.every((own, i) => bytes[at + i] === own)) at += separator.length;
    else if (byte === 0x20) at++;
    else if (byte === quote && bytes[at + 1] === quote && bytes[at + 2] !== quote) at += 2;
    else return false;
  }
  return true;
}

/** The same dialect, for a file in which a quote is ordinary text. */
export function withoutQuoting(dialect: Dialect): Dialect {
  return { ...dialect, quote: NO_BYTE, escape: NO_BYTE, triesBackslash: false, triesUnquoted: false };
}

/**
 * Skips a comment line at `at`, and returns the start of the next line. Returns -1 if more bytes are needed, and `at`
 * if the line is not a comment.
 */
export function afterComment(bytes: Buffer, at: number, final: boolean, { comment, maxRowBytes }: Dialect): number {
  if (at >= bytes.length || bytes[at] !== comment) return at;
  const end = lineEnd(bytes, at);
  // A comment that is too long is treated as a row, so the caller rejects it like any row that is too long.
  return end - at > maxRowBytes ? at : nextLine(bytes, end, final);
}
