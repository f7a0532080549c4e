import { POINT_MAY_GROUP } from '../../../../src/api/index.ts';
import { ConversionFailure } from './literal.ts';

/** How a column writes numbers. `unknown` is text with no `decimal` setting; `typed` has a point and no grouping. */
export type DecimalMark = '.' | ',' | 'unknown' | 'typed';

export const NOT_A_NUMBER = new ConversionFailure('not a number');

export const AMBIGUOUS_NUMBER = new ConversionFailure(
  'ambiguous number',
  ', and the mark may start the decimals or group thousands',
  'Set decimal to "." or "," in the entry, whichever starts the decimals.',
);

/** A number with a point, if any, and no grouping: what `Number` and `parseInteger` both read. */
export const PLAIN_NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

const GROUPED_WHOLE = /^[+-]?[1-9]\d{0,2}([., '\u2019\u00a0\u2009\u202f])\d{3}(?:\1\d{3}){0,110}(?=$|[.,e])/i;

/**
 * Reformats a number as a `PLAIN_NUMBER`. If the decimal mark is unknown, a single point is read as the decimal point,
 * and any other text must have exactly one possible meaning.
 */
export function plainNumber(text: string, mark: DecimalMark): string | ConversionFailure {
  if (mark !== ',' && PLAIN_NUMBER.test(text)) return text;
  if (mark === 'typed') return NOT_A_NUMBER;
  const byPoint = readWith('.', text);
  const byComma = readWith(',', text);
  if (byPoint === undefined && byComma === undefined) return NOT_A_NUMBER;
  if (mark === 'unknown') {
    if (byPoint !== undefined && byComma !== undefined && byPoint !== byComma) return AMBIGUOUS_NUMBER;
    return byPoint ?? byComma ?? NOT_A_NUMBER;
  }
  return (
    (mark === '.' ? byPoint : byComma) ??
    new ConversionFailure(
      'wrong decimal mark',
      ` and decimal is "${mark}"`,
      'Change decimal in the entry or fix the row.',
    )
  );
}

/** Returns what a number shows about the decimal mark of its column. A number such as `1.234` is `unclear`. */
export function markIn(text: string): 'point' | 'comma' | 'unclear' | undefined {
  if (!/[.,]/.test(text)) return undefined;
  if (POINT_MAY_GROUP.test(text)) return 'unclear';
  const [byPoint, byComma] = [readWith('.', text) !== undefined, readWith(',', text) !== undefined];
  return byPoint === byComma ? undefined : byPoint ? 'point' : 'comma';
}

function readWith(mark: '.' | ',', text: string): string | undefined {
  const grouped = GROUPED_WHOLE.exec(text);
  const ungrouped =
    grouped === null || grouped[1] === mark
      ? text
      : grouped[0].replaceAll(grouped[1], '') + text.slice(grouped[0].length);
  if (mark === ',' && ungrouped.includes('.')) return undefined;
  const plain = ungrouped.replace(mark, '.');
  return PLAIN_NUMBER.test(plain) ? plain : undefined;
}

/**
 * Returns the absolute value of a `PLAIN_NUMBER` as `digits` times ten to the `exponent`. `digits` has no leading or
 * trailing zeros.
 */
export function significand(plain: string): { digits: string; exponent: number } {
  const [mantissa, exponent = '0'] = plain.replace(/^[+-]/, '').split(/e/i);
  const [whole, fraction = ''] = mantissa.split('.');
  const all = whole + fraction;
  const first = all.search(/[1-9]/);
  if (first < 0) return { digits: '', exponent: 0 };
  let last = all.length;
  while (all[last - 1] === '0') last--;
  return { digits: all.slice(first, last), exponent: Number(exponent) + whole.length - last };
}
