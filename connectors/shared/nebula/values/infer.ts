import type { ColumnType } from '../../../../src/api/index.ts';
import { readMoment } from './date-text.ts';
import { geographyLiteral } from './geography.ts';
import { ConversionFailure } from './literal.ts';
import type { Moment } from './moment.ts';
import { PLAIN_NUMBER, plainNumber, significand } from './number-text.ts';

/** A double keeps every decimal of this many digits without loss, and no double needs more than two more digits. */
const DOUBLE_DIGITS = 15;

const INT64_DIGITS = 18;

/**
 * The candidate types for a column, the most specific first. Each has a test for the cells that it stores without loss.
 */
const KEEPS = {
  bool: (text: string) => /^(true|false|yes|no)$/i.test(text),
  int64: isInt64,
  double: isDouble,
  date: (text: string) => isMoment(text, ({ second }) => second === undefined),
  time: (text: string) => isMoment(text, ({ day }) => day === undefined),
  datetime: (text: string) => isMoment(text, ({ day }) => day !== undefined),
  geography: (text: string) => !(geographyLiteral(text, undefined) instanceof ConversionFailure),
};

type Candidate = keyof typeof KEEPS;

/** Other information about a text column. */
export interface ColumnHints {
  readonly name?: string;
  /** Whether the source marks its cells as text and not as numbers. */
  readonly isQuoted?: boolean;
  readonly decimal?: '.' | ',';
  readonly nullValues?: readonly string[];
}

/**
 * Matches the last word of a column name such as `app_version` or `itemCode`. Numbers in such a column are not amounts.
 */
const CODE_WORD = /^(ver|version|release|rev|revision|code|sku|id|no|ref|section|chapter)$/i;

/**
 * Returns a DDL type that stores all non-NULL `samples` of a column without loss and without extra settings. If the
 * column's type is enough to decide, the samples are not read.
 */
export function inferPropertyType(from: ColumnType, samples: Iterable<string>, hints: ColumnHints = {}): string {
  switch (from.kind) {
    case 'binary':
      return 'string';
    case 'boolean':
      return 'bool';
    case 'int':
    case 'long':
      return 'int64';
    case 'float':
    case 'double':
      return 'double';
    case 'decimal':
      if (from.scale === 0 && from.precision <= INT64_DIGITS) return 'int64';
      return from.precision <= DOUBLE_DIGITS ? 'double' : 'string';
    case 'date':
      return 'date';
    case 'time':
      return firstFitting(['time'], samples, 'time');
    case 'datetime':
    case 'instant':
      return firstFitting(['datetime'], samples, 'datetime');
    case 'text':
      return textType(samples, hints);
  }
}

function textType(samples: Iterable<string>, { name = '', isQuoted, decimal, nullValues = [] }: ColumnHints): string {
  const plain = (text: string): string => {
    const number = decimal === undefined || /^\+/.test(text) ? text : plainNumber(text, decimal);
    return typeof number === 'string' ? number : PLAIN_NUMBER.test(text) ? `${text} is misspelt` : text;
  };
  const cells = Array.from(samples, (text) => text.trim())
    .filter((text) => text !== '' && !nullValues.includes(text))
    .map(plain);
  const isCode = CODE_WORD.test(name.split(/[^\p{L}]|(?<=\p{Ll})(?=\p{Lu})/u).at(-1) ?? '');
  const ruledOut: Partial<Record<Candidate, boolean>> = {
    // A column that contains only NO may hold Norway's country code.
    bool: isQuoted || cells.every((text) => /^no$/i.test(text)),
    int64: isQuoted,
    double: isQuoted || isCode || !cells.some((text) => /\d/.test(text)) || hasSignificantZeros(cells),
  };
  return firstFitting(
    (Object.keys(KEEPS) as Candidate[]).filter((type) => !ruledOut[type]),
    cells,
    'string',
  );
}

/**
 * Trailing zeros are only padding if every fraction has the same length. Next to `1.1`, `1.10` is a different version
 * number.
 */
function hasSignificantZeros(cells: readonly string[]): boolean {
  const fractions = cells.flatMap((text) => /^-?\d+\.(\d+)$/.exec(text)?.[1] ?? []);
  const isFilled = (digits: string): boolean => digits.length > 1 && digits.endsWith('0');
  return fractions.some(isFilled) && fractions.some(({ length }) => length !== fractions[0].length);
}

function firstFitting(candidates: readonly Candidate[], samples: Iterable<string>, withoutSamples: string): string {
  let best = withoutSamples;
  for (const sample of samples) {
    candidates = candidates.filter((candidate) => KEEPS[candidate](sample.trim()));
    if (candidates.length === 0) return 'string';
    best = candidates[0];
  }
  return best;
}

/** A leading zero or plus sign indicates a code or a telephone number, and an integer would lose that character. */
function isInt64(text: string): boolean {
  return /^(0|-?[1-9]\d{0,18})$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text);
}

function isDouble(text: string): boolean {
  if (/^(NaN|-?Infinity)$/.test(text)) return true;
  // Programs write one digit before an exponent, and then a point or a sign. `12E3` and `1E5` are codes.
  if (!/^-?((0|[1-9]\d*)(\.\d+)?|\.\d+|\d\.\d+e[+-]?\d+|\de[+-]\d+)$/i.test(text)) return false;
  const value = Number(text);
  if (/^-?\d+$/.test(text)) return Number.isSafeInteger(value);
  const { digits } = significand(text);
  if (!Number.isFinite(value) || digits.length > DOUBLE_DIGITS + 2) return false;
  return [String(value), value.toPrecision(digits.length || 1)].some((back) => significand(back).digits === digits);
}

function isMoment(text: string, fits: (moment: Moment) => boolean): boolean {
  const moment = PLAIN_NUMBER.test(text) ? undefined : readMoment(text);
  return moment !== undefined && !(moment instanceof ConversionFailure) && fits(moment);
}
