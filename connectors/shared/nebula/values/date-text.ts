import type { DateFormat } from './date-format.ts';
import { ConversionFailure } from './literal.ts';
import { momentOf, MONTH_NAME, OFFSET, type Moment, type MomentFields } from './moment.ts';

const MAX_CHARACTERS = 200;

const FRACTION = String.raw`(?:[.,](?<fraction>\d+))?`;
const ZONE = `(?: ?(?<offset>${OFFSET}))?`;

const TIMES = [
  String.raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)${FRACTION})?(?:\s?(?<half>[ap]m))?${ZONE}`,
  String.raw`(?<hour>\d\d?)[时時点](?:(?<minute>\d\d?)分(?:(?<second>\d\d?)${FRACTION}秒)?)?${ZONE}`,
  String.raw`(?<=t)(?<hour>\d\d)(?<minute>\d\d)(?:(?<second>\d\d)${FRACTION})?${ZONE}`,
].map((source) => new RegExp(String.raw`^(?:t|,? +)?${source}$`, 'i'));

const dateExpression = (source: string): RegExp => new RegExp(String.raw`^${source}(?:$|(?=[t, ])|(?<=日))`, 'i');

const YEAR_FIRST = [
  String.raw`(?<year>\d{4}|[+-]\d{4,6}|[1-9]\d{4})-(?<month>\d\d?)-(?<day>\d\d?)`,
  String.raw`(?<year>\d{4})([/.])(?<month>\d\d?)\2(?<day>\d\d?)`,
  String.raw`(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)`,
].map(dateExpression);

const WORDED = [
  String.raw`(?<year>\d{4}) ?年 ?(?<month>\d\d?) ?月 ?(?<day>\d\d?) ?日`,
  String.raw`(?<day>\d\d?)([ /-])(?<month>${MONTH_NAME})\2(?<year>\d{4})`,
  String.raw`(?<month>${MONTH_NAME}) (?<day>\d\d?),? (?<year>\d{4})`,
].map(dateExpression);

const UNAMBIGUOUS = [...YEAR_FIRST, ...WORDED];

const YEAR_LAST = dateExpression(String.raw`(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)`);

const AMBIGUOUS = new ConversionFailure(
  'ambiguous date',
  ', and the order of day, month and year is not clear',
  'Set dateFormat in the entry, such as "dd/MM/yyyy" or "MM/dd/yy HH:mm".',
);

/**
 * Parses a date, a time or both, with `format` or else in any unambiguous format. Returns `undefined` for other text.
 */
export function readMoment(text: string, format?: DateFormat): Moment | ConversionFailure | undefined {
  if (text.length > MAX_CHARACTERS) return undefined;
  const fields = format?.match(text) ?? usualFields(text, format?.order);
  return fields === undefined || fields instanceof ConversionFailure ? fields : momentOf(fields);
}

/**
 * One `dateFormat` applies to all columns of an entry, so its `order` is also used for cells that do not fully match
 * it.
 */
function usualFields(text: string, order = ''): MomentFields | ConversionFailure | undefined {
  for (const expression of order === 'ydm' ? WORDED : UNAMBIGUOUS) {
    const match = expression.exec(text);
    if (match !== null) return withTime({ ...match.groups }, text.slice(match[0].length));
  }
  const match = YEAR_LAST.exec(text);
  if (match === null) return withTime({}, text);
  const [date, first, , second, year] = match;
  const settled = order === 'dmy' || order === 'mdy';
  const eitherWay = Number(first) <= 12 && Number(second) <= 12 && Number(first) !== Number(second);
  if (year.length === 2 || (eitherWay && !settled)) return AMBIGUOUS;
  const dayFirst = settled ? order === 'dmy' : Number(first) > 12;
  const [day, month] = dayFirst ? [first, second] : [second, first];
  return withTime({ year, month, day }, text.slice(date.length));
}

function withTime(date: MomentFields, rest: string): MomentFields | undefined {
  if (rest === '') return date.year === undefined ? undefined : date;
  for (const expression of TIMES) {
    const match = expression.exec(rest);
    if (match !== null) return Object.assign(date, match.groups);
  }
  return undefined;
}
