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

/** Why a cell does not fit, apart from where it was found. */
export class ConversionFailure {
  readonly reason: string;
  /** Goes on from `but action.duration is a double`, so it starts with its own comma or space. */
  readonly detail: string;
  /** Left out where the cell may well be the file's way of saying NULL. */
  readonly remedy: string | undefined;

  constructor(reason: string, detail = '', remedy?: string) {
    this.reason = reason;
    this.detail = detail;
    this.remedy = remedy;
  }
}

/** How the cells of one column become literals of one type. */
export interface Conversion {
  /** The literal for a cell with no spaces around it. This alone decides what fits. */
  readonly convert: (text: string) => string | ConversionFailure;
  /** Writes a common cell without allocating, to the same value. Returns false, having written nothing, for others. */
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
  refusal: ConversionFailure,
  cell: string,
  type: string,
  { column, target }: Place,
): BadRecordError {
  const shown = quote(cell);
  const remedy = refusal.remedy ?? (cell.length <= 20 ? `Add ${shown} to nullValues or fix the row.` : 'Fix the row.');
  const article = /^i/i.test(type) ? 'an' : 'a';
  return new BadRecordError(
    refusal.reason,
    `column ${column} is ${shown}, but ${target} is ${article} ${type}${refusal.detail}. ${remedy}`,
    { column, value: excerpt(cell) },
  );
}
