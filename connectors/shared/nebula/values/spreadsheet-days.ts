// A spreadsheet keeps a date as a number of days, and the time of day as its fraction. It saves that number if the
// cell has no date format.
import { epochDay } from './calendar.ts';
import { ConversionFailure } from './literal.ts';
import type { Moment } from './moment.ts';
import { DAY } from '../../time-zone.ts';

/** Excel treats 1900 as a leap year and other programs do not, so they agree only from day 61 on. */
const SYSTEMS = {
  'spreadsheet-days': { zero: epochDay(1899, 12, 30), first: 61 },
  'spreadsheet-days-1904': { zero: epochDay(1904, 1, 1), first: 0 },
};
const LAST_DAY = epochDay(9999, 12, 31);
/** A number with fewer decimals than this is not precise enough to give milliseconds. */
const MILLISECOND_DECIMALS = 9;

export type SpreadsheetUnit = keyof typeof SYSTEMS;

export const SPREADSHEET_DAY = new ConversionFailure(
  'spreadsheet day number',
  ", and the number looks like a spreadsheet's count of days",
  'Set epochUnit in the entry to spreadsheet-days, or give the column a date format and save the file again.',
);
const OUT_OF_RANGE = new ConversionFailure(
  'out of range',
  ", and a spreadsheet's days run from 1900-03-01 to 9999-12-31",
  'Check epochUnit, or fix the row.',
);

export function isSpreadsheetUnit(unit: string | undefined): unit is SpreadsheetUnit {
  return unit !== undefined && unit in SYSTEMS;
}

/** Whether the text is a spreadsheet day number from 1927 to 2118, with any time of day. */
export function isSpreadsheetDay(text: string): boolean {
  return /^[1-7]\d{4}([.,]\d+)?$/.test(text);
}

/**
 * Converts a spreadsheet day number to a local time. A time of day without a date is a number below 1. Returns
 * `undefined` if the text is not such a number.
 */
export function spreadsheetMoment(
  text: string,
  unit: SpreadsheetUnit,
  isTimeOfDay: boolean,
): Moment | ConversionFailure | undefined {
  const [, whole, fraction = '0'] = /^(\d+)(?:[.,](\d+))?$/.exec(text) ?? ([] as (string | undefined)[]);
  if (whole === undefined) return undefined;
  const step = fraction.length < MILLISECOND_DECIMALS ? 1000 : 1;
  const milliseconds = Math.round((Number(`0.${fraction}`) * DAY * 1000) / step) * step;
  const time = {
    second: Math.floor(milliseconds / 1000) % DAY,
    microsecond: (milliseconds % 1000) * 1000,
    offset: undefined,
  };
  if (isTimeOfDay && Number(whole) === 0) return { day: undefined, ...time };
  const { zero, first } = SYSTEMS[unit];
  const day = zero + Number(whole) + Math.floor(milliseconds / 1000 / DAY);
  return Number(whole) < first || day > LAST_DAY ? OUT_OF_RANGE : { day, ...time };
}
