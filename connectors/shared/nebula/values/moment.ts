import { epochDay, isRealDate } from './calendar.ts';
import { ConversionFailure } from './literal.ts';
import { parseOffset } from '../../time-zone.ts';

/** What a cell says about a date, a time of day, or both. */
export interface Moment {
  /** Days since 1970-01-01. */
  readonly day: number | undefined;
  /** Seconds since midnight. */
  readonly second: number | undefined;
  readonly microsecond: number;
  /** Seconds ahead of UTC. */
  readonly offset: number | undefined;
}

/** The parts of a date and time as they were written. `month` may be an English name, and `half` is AM or PM. */
export type MomentFields = Partial<
  Record<'year' | 'month' | 'day' | 'hour' | 'minute' | 'second' | 'fraction' | 'half' | 'offset', string>
>;

const MONTHS = 'january february march april may june july august september october november december'.split(' ');

/** A regular expression for the months' names, in full or cut to three letters. */
export const MONTH_NAME = MONTHS.map((name) => `${name.slice(0, 3)}(?:${name.slice(3)})?`).join('|');

/** A regular expression for what may be an offset. */
export const OFFSET = String.raw`z|utc|gmt|(?:utc|gmt)?[+-]\d[\d:]{0,7}`;

/** The server keeps a year in 16 bits. */
export const FIRST_DAY = epochDay(-32_768, 1, 1);
export const LAST_DAY = epochDay(32_767, 12, 31);

export const YEAR_OUT_OF_RANGE = new ConversionFailure(
  'out of range',
  ', which holds the years -32768 to 32767',
  'Fix the row.',
);
export const TOO_PRECISE = new ConversionFailure(
  'too precise',
  ', which keeps nothing finer than microseconds',
  'Round it in the source or use a string property.',
);
const NO_SUCH_DATE = new ConversionFailure('no such date', ', and the calendar has no such day');
const NO_SUCH_TIME = new ConversionFailure('no such time', ', and the clock has no such time', 'Fix the row.');
const NO_SUCH_OFFSET = new ConversionFailure('no such offset', ', and no zone has that offset', 'Fix the row.');

/** Checks the fields against the calendar and the clock. */
export function momentOf(fields: MomentFields): Moment | ConversionFailure {
  const day = fields.year === undefined ? undefined : dayOf(fields);
  if (day instanceof ConversionFailure) return day;
  const second = fields.hour === undefined ? undefined : secondOf(fields);
  if (second instanceof ConversionFailure) return second;
  const offset = fields.offset === undefined ? undefined : (parseOffset(fields.offset) ?? NO_SUCH_OFFSET);
  if (offset instanceof ConversionFailure) return offset;
  const { fraction = '' } = fields;
  if (/[1-9]/.test(fraction.slice(6))) return TOO_PRECISE;
  return { day, second, microsecond: Number(fraction.slice(0, 6).padEnd(6, '0')), offset };
}

function dayOf(fields: MomentFields): number | ConversionFailure {
  const { month: written = '' } = fields;
  const month = /^\d/.test(written)
    ? Number(written)
    : MONTHS.findIndex((name) => name.startsWith(written.toLowerCase())) + 1;
  if (!isRealDate(Number(fields.year), month, Number(fields.day))) return NO_SUCH_DATE;
  const day = epochDay(Number(fields.year), month, Number(fields.day));
  return day < FIRST_DAY || day > LAST_DAY ? YEAR_OUT_OF_RANGE : day;
}

function secondOf(fields: MomentFields): number | ConversionFailure {
  let hour = Number(fields.hour);
  const minute = Number(fields.minute ?? 0);
  const second = Number(fields.second ?? 0);
  if (fields.half !== undefined) {
    if (hour < 1 || hour > 12) return NO_SUCH_TIME;
    hour = (hour % 12) + (/^p/i.test(fields.half) ? 12 : 0);
  }
  return hour > 23 || minute > 59 || second > 59 ? NO_SUCH_TIME : hour * 3600 + minute * 60 + second;
}
