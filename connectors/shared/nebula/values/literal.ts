import { BadRecordError } from '../../../../src/api/index.ts';
import type { ByteWriter } from '../../../../src/bytes/index.ts';
import { excerpt, quote } from '../../../../src/text/index.ts';

/** Where a cell comes from and where it goes, for messages: `_c3` and `action.duration`. */
export interface Place {
  column: string;
  target: string;
}

/**
 * Appends the literal for the non-NULL cell `bytes[start, end)` to `out`, as valid UTF-8 on one line. Throws a
 * `BadRecordError` if the cell does not fit; `out` may then hold part of a literal, and the caller rewinds it.
 */
export type LiteralWriter = (bytes: Buffer, start: number, end: number, out: ByteWriter) => void;

/** Why a cell cannot be converted. It does not include the cell's location. */
export class ConversionFailure {
  readonly reason: string;
  /**
   * Follows text such as `but action.duration is a double` in the message, so it starts with its own comma or space.
   */
  readonly detail: string;
  /** Left out if the cell may be the file's notation for NULL. The message then suggests `nullValues`. */
  readonly remedy: string | undefined;

  constructor(reason: string, detail = '', remedy?: string) {
    this.reason = reason;
    this.detail = detail;
    this.remedy = remedy;
  }
}

/** How the cells of one column become literals of one type. */
export interface Conversion {
  /** Returns the literal for a trimmed cell. Only this function decides which cells are valid. */
  readonly convert: (text: string) => string | ConversionFailure;
  /**
   * A fast path that writes a common cell without allocating, with the same value as `convert`. For other cells, it
   * writes nothing and returns false.
   */
  readonly copy?: (bytes: Buffer, start: number, end: number, out: ByteWriter) => boolean;
}

export function conversionWriter({ convert, copy }: Conversion, type: string, place: Place): LiteralWriter {
  return (bytes, start, end, out) => {
    if (copy?.(bytes, start, end, out)) return;
    const cell = bytes.toString('utf8', start, end);
    const literal = convert(cell.trim());
    if (literal instanceof ConversionFailure) throw badCell(literal, cell, type, place);
    out.text(literal);
  };
}

export function badCell(
  failure: ConversionFailure,
  cell: string,
  type: string,
  { column, target }: Place,
): BadRecordError {
  const shown = quote(cell);
  const remedy = failure.remedy ?? (cell.length <= 20 ? `Add ${shown} to nullValues or fix the row.` : 'Fix the row.');
  const article = /^i/i.test(type) ? 'an' : 'a';
  return new BadRecordError(
    failure.reason,
    `column ${column} is ${shown}, but ${target} is ${article} ${type}${failure.detail}. ${remedy}`,
    { column, value: excerpt(cell) },
  );
}
