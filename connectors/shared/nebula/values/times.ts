import { JobError, type ColumnType } from '../../../../src/api/index.ts';
import { isPlainInteger, parseInteger, quote } from '../../../../src/text/index.ts';
import { parseDateFormat, type DateFormat } from './date-format.ts';
import { readMoment } from './date-text.ts';
import { magnitude } from './integers.ts';
import { ConversionFailure, type Conversion } from './literal.ts';
import { FIRST_DAY, LAST_DAY, momentOf, TOO_PRECISE, YEAR_OUT_OF_RANGE, type Moment } from './moment.ts';
import { PLAIN_NUMBER, significand } from './number-text.ts';
import type { ValueOptions } from './settings.ts';
import { isSpreadsheetDay, isSpreadsheetUnit, SPREADSHEET_DAY, spreadsheetMoment } from './spreadsheet-days.ts';
import {
  copyDate,
  copyDatetime,
  copyTimestamp,
  dateLiteral,
  datetimeLiteral,
  MAX_TIMESTAMP,
  timeLiteral,
} from './time-literals.ts';
import { DAY, findZone, fixedZone, type Zone } from '../../time-zone.ts';

type TimeKind = 'date' | 'time' | 'datetime' | 'timestamp';

/** How one column is read, with the settings that do not apply to its type left out. */
interface Reading {
  readonly kind: TimeKind;
  readonly from: ColumnType['kind'];
  readonly zone: Zone;
  readonly format: DateFormat | undefined;
  readonly unit: ValueOptions['settings']['epochUnit'];
}

const MICROSECOND_EXPONENTS = { seconds: 6, milliseconds: 3, microseconds: 0, nanoseconds: -3 };

const DATE_DIGITS = /^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$/;

const NO_DATE = new ConversionFailure('no date', ', which needs a date', 'Use a time property or fix the row.');
const HAS_DATE = new ConversionFailure(
  'not a time of day',
  ', which would lose the date',
  'Use a datetime property or fix the row.',
);
const NOT_MIDNIGHT = new ConversionFailure(
  'not midnight',
  ', which would lose the time of day',
  'Use a datetime property or fix the row.',
);
const NOT_WHOLE_SECONDS = new ConversionFailure(
  'too precise',
  ', which keeps whole seconds',
  'Use a datetime property or fix the row.',
);
const TIMESTAMP_OUT_OF_RANGE = new ConversionFailure(
  'out of range',
  ', which runs from 1970-01-01 to 2262-04-11 in UTC',
  'Use a datetime property or fix the row.',
);
const SKIPPED = new ConversionFailure(
  'no such local time',
  ', and the clocks of timeZone skipped that time',
  'Check timeZone, or give the time with its offset.',
);
const NEEDS_OFFSET = new ConversionFailure(
  'time needs an offset',
  ', and the offset of timeZone depends on the date',
  'Set timeZone to an offset such as "+01:00", or give the time with its offset.',
);
const NEEDS_UNIT = new ConversionFailure(
  'ambiguous epoch',
  ', and the unit of the number is not clear',
  'Set epochUnit in the entry to seconds, milliseconds, microseconds or nanoseconds, or dateFormat if the digits spell a date.',
);
const NEEDS_INTEGER_COLUMN = new ConversionFailure(
  'ambiguous epoch',
  ', and the unit of the number is not clear',
  'Cast the column to an integer in the source, and set epochUnit in the entry.',
);

export function timeConversion(kind: TimeKind, { kind: from }: ColumnType, options: ValueOptions): Conversion {
  const { timeZone, dateFormat, epochUnit } = options.settings;
  const zone = timeZone === undefined ? fixedZone(options.serverOffsetSeconds) : findZone(timeZone);
  if (zone === undefined) throw new JobError(`timeZone ${quote(timeZone ?? '')} is not a time zone.`);
  const reading: Reading = {
    kind,
    from,
    zone,
    format: from === 'text' && dateFormat !== undefined ? parseDateFormat(dateFormat) : undefined,
    unit: takesUnit(from) ? epochUnit : undefined,
  };
  const remedy = 'Set dateFormat in the entry, add the text to nullValues, or fix the row.';
  const unreadable = new ConversionFailure(
    `not a ${kind}`,
    '',
    from === 'text' ? remedy : 'Use a property of another type.',
  );
  return {
    convert(text) {
      const days = readDays(text, reading);
      const isNumber = days === undefined && kind !== 'time' && PLAIN_NUMBER.test(text);
      const moment = days ?? (isNumber ? readNumber(text, reading) : readMoment(text, reading.format)) ?? unreadable;
      if (moment instanceof ConversionFailure) return moment;
      if (kind === 'time') return toTime(moment, zone);
      if (kind === 'date') return toDate(moment, isNumber || from === 'instant' ? zone : undefined);
      return toInstant(kind, moment, zone);
    },
    copy: reading.format === undefined ? copier(reading) : undefined,
  };
}

function takesUnit(from: ColumnType['kind']): boolean {
  return from === 'text' || from === 'int' || from === 'long';
}

function copier({ kind, zone, unit = 'seconds' }: Reading): Conversion['copy'] {
  if (kind === 'date') return copyDate;
  if (kind === 'datetime') return (bytes, start, end, out) => copyDatetime(zone, bytes, start, end, out);
  if (kind === 'time') return undefined;
  return (bytes, start, end, out) => {
    if (!isPlainInteger(bytes, start, end)) return copyTimestamp(zone, bytes, start, end, out);
    // Eight digits may be a date such as 20240209.
    if (unit !== 'seconds' || end - start === 8 || bytes[start] === 0x2d) return false;
    if (magnitude(bytes, start, end) > MAX_TIMESTAMP) return false;
    out.bytes(bytes, start, end);
    return true;
  };
}

/**
 * Reads a spreadsheet day number if `epochUnit` asks for that. Returns a failure if the text looks like a day number
 * but `epochUnit` is not set.
 */
function readDays(text: string, { kind, from, format, unit }: Reading): Moment | ConversionFailure | undefined {
  if (format?.match(text) !== undefined || DATE_DIGITS.test(text)) return undefined;
  if (isSpreadsheetUnit(unit)) return spreadsheetMoment(text, unit, kind === 'time');
  if (unit !== undefined || !takesUnit(from)) return undefined;
  // A timestamp accepts whole seconds without any setting. Only the whole column can show that the numbers are days.
  const isSeconds = kind === 'timestamp' && /^\d+(\.0+)?$/.test(text);
  return (kind === 'time' ? /^0[.,]\d+$/.test(text) : isSpreadsheetDay(text) && !isSeconds)
    ? SPREADSHEET_DAY
    : undefined;
}

/** A number is a date in `dateFormat`, a count since 1970, or a date such as 20240209. */
function readNumber(text: string, { kind, from, format, unit }: Reading): Moment | ConversionFailure | undefined {
  const fields = format?.match(text);
  if (fields !== undefined) return momentOf(fields);
  if (isSpreadsheetUnit(unit)) return readMoment(text, format);
  if (unit !== undefined) return epochMoment(text, MICROSECOND_EXPONENTS[unit]);
  const needsUnit = takesUnit(from) ? NEEDS_UNIT : NEEDS_INTEGER_COLUMN;
  if (kind !== 'timestamp') return DATE_DIGITS.test(text) ? readMoment(text, format) : needsUnit;
  if (Number(text) > MAX_TIMESTAMP || (from === 'text' && DATE_DIGITS.test(text))) return needsUnit;
  return epochMoment(text, MICROSECOND_EXPONENTS.seconds);
}

function epochMoment(plain: string, scale: number): Moment | ConversionFailure {
  const { digits, exponent } = significand(plain);
  if (exponent + scale < 0 && digits !== '') return TOO_PRECISE;
  const total = parseInteger(`${plain.startsWith('-') ? '-' : ''}0${digits}e${exponent + scale}`);
  if (typeof total === 'string') return YEAR_OUT_OF_RANGE;
  const microsecond = ((total % 1_000_000n) + 1_000_000n) % 1_000_000n;
  const instant = Number((total - microsecond) / 1_000_000n);
  const day = Math.floor(instant / DAY);
  if (day < FIRST_DAY || day > LAST_DAY) return YEAR_OUT_OF_RANGE;
  return { day, second: instant - day * DAY, microsecond: Number(microsecond), offset: 0 };
}

function toTime({ day, second, microsecond, offset }: Moment, zone: Zone): string | ConversionFailure {
  if (day !== undefined || second === undefined) return HAS_DATE;
  const known = offset ?? zone.steadyOffset();
  return known === undefined ? NEEDS_OFFSET : timeLiteral(second, microsecond, known);
}

/**
 * `zone` is passed for a cell whose type is in UTC. Such a cell may be midnight in `zone` instead of midnight in UTC.
 */
function toDate({ day, second = 0, microsecond }: Moment, zone: Zone | undefined): string | ConversionFailure {
  if (day === undefined) return NO_DATE;
  let local = day * DAY + second;
  if (second !== 0 && zone !== undefined) local += zone.offsetAt(local);
  if (local % DAY !== 0 || microsecond !== 0) return NOT_MIDNIGHT;
  return local / DAY > LAST_DAY ? YEAR_OUT_OF_RANGE : dateLiteral(local / DAY);
}

function toInstant(kind: 'datetime' | 'timestamp', moment: Moment, zone: Zone): string | ConversionFailure {
  if (moment.day === undefined) return NO_DATE;
  const local = moment.day * DAY + (moment.second ?? 0);
  const offset = moment.offset ?? zone.offsetOfLocal(local);
  if (offset === undefined) return SKIPPED;
  const instant = local - offset;
  if (kind === 'datetime') {
    const inRange = instant >= FIRST_DAY * DAY && instant < (LAST_DAY + 1) * DAY;
    return inRange ? datetimeLiteral(local, moment.microsecond, offset) : YEAR_OUT_OF_RANGE;
  }
  if (instant < 0 || instant > MAX_TIMESTAMP) return TIMESTAMP_OUT_OF_RANGE;
  return moment.microsecond === 0 ? String(instant) : NOT_WHOLE_SECONDS;
}
