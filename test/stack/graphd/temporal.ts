/** nGQL's constructors of dates, times and durations. `zone` is the server's offset from UTC in seconds. */
import { outsideSubset } from './errors.ts';
import { BAD_DATA, BAD_TYPE, type Clock, type Day, is, type Value } from './values.ts';

type Moment = Day & Clock;

export const MAX_TIMESTAMP = 9_223_372_036n;

const EPOCH: Moment = { year: 1970, month: 1, day: 1, hour: 0, minute: 0, second: 0, microsecond: 0 };
const DAY = String.raw`(?<year>-?\d+)(?:-(?<month>\d+)(?:-(?<day>\d+))?)?`;
const OFFSET = String.raw`(?<sign>[-+])(?<offsetHour>\d+):(?<offsetMinute>\d+)`;
const CLOCK = String.raw`(?<hour>\d+)(?::(?<minute>\d+)(?::(?<second>\d+(?:\.\d+)?))?)?(?:${OFFSET})?`;

const DAY_FIELDS = ['year', 'month', 'day'];
const CLOCK_FIELDS = ['hour', 'minute', 'second', 'millisecond', 'microsecond'];
const FORMS = {
  date: { pattern: new RegExp(`^${DAY}$`), fields: DAY_FIELDS },
  time: { pattern: new RegExp(`^${CLOCK}$`), fields: CLOCK_FIELDS },
  datetime: { pattern: new RegExp(`^${DAY}(?:[T ]${CLOCK})?$`), fields: [...DAY_FIELDS, ...CLOCK_FIELDS] },
};

type Form = keyof typeof FORMS;

export function date(argument: Value): Value {
  return construct('date', argument, 0);
}

export function time(argument: Value, zone: number): Value {
  return construct('time', argument, zone);
}

export function datetime(argument: Value, zone: number): Value {
  if (typeof argument !== 'bigint') return construct('datetime', argument, zone);
  const moment = fromSeconds(Number(argument), 0);
  if (!isValid(moment)) throw outsideSubset('a datetime whose year overflows 16 bits');
  return narrow('datetime', moment);
}

export function present(form: Form): Value {
  const now = Date.now();
  return narrow(form, fromSeconds(Math.floor(now / 1000), (now % 1000) * 1000));
}

export function timestamp(argument: Value, zone: number): Value {
  let value = argument;
  if (typeof value === 'string') {
    value = datetime(value, zone);
    if (is(value, 'datetime') && value.microsecond !== 0) return BAD_DATA;
  }
  if (is(value, 'datetime')) value = BigInt(toSeconds(value));
  return typeof value === 'bigint' && value >= 0n && value <= MAX_TIMESTAMP ? value : BAD_DATA;
}

const MONTHS = new Map(Object.entries({ years: 12n, quarters: 3n, months: 1n }));
const SECONDS = new Map(Object.entries({ weeks: 604_800n, days: 86_400n, hours: 3600n, minutes: 60n, seconds: 1n }));

export function duration(argument: Value): Value {
  if (!is(argument, 'map')) return BAD_TYPE;
  let [months, seconds, microseconds] = [0n, 0n, 0n];
  for (const [unit, amount] of argument.entries) {
    if (typeof amount !== 'bigint') return BAD_DATA;
    months += amount * (MONTHS.get(unit) ?? 0n);
    seconds += amount * (SECONDS.get(unit) ?? 0n);
    if (unit === 'microseconds') microseconds += amount;
    else if (unit === 'milliseconds') {
      seconds += amount / 1000n;
      microseconds += (amount % 1000n) * 1000n;
    } else if (!MONTHS.has(unit) && !SECONDS.has(unit)) return BAD_DATA;
  }
  return {
    kind: 'duration',
    months: Number(BigInt.asIntN(32, months)),
    seconds: BigInt.asIntN(64, seconds),
    microseconds: Number(BigInt.asIntN(32, microseconds)),
  };
}

function construct(form: Form, argument: Value, zone: number): Value {
  let local;
  if (typeof argument === 'string') local = fromText(form, argument);
  else if (is(argument, 'map')) local = fromMap(form, argument.entries);
  else return BAD_TYPE;
  if (!local || !isValid(local)) return BAD_DATA;
  const utc = fromSeconds(toSeconds(local) - (local.offset ?? zone), local.microsecond);
  if (!isValid(utc)) throw outsideSubset('a datetime whose year overflows 16 bits');
  return narrow(form, utc);
}

function fromText(form: Form, text: string): (Moment & { offset?: number }) | undefined {
  if (text.endsWith(']')) throw outsideSubset('a time zone given by name');
  const parts = FORMS[form].pattern.exec(text)?.groups;
  if (!parts) return undefined;
  const part = (name: keyof Moment) => Number(parts[name] ?? EPOCH[name]);
  const [offsetHour, offsetMinute] = [Number(parts.offsetHour), Number(parts.offsetMinute)];
  if (offsetHour > 23 || offsetMinute > 59) return undefined;
  return {
    year: part('year'),
    month: part('month'),
    day: part('day'),
    hour: part('hour'),
    minute: part('minute'),
    second: Math.trunc(part('second')),
    microsecond: Math.round((part('second') % 1) * 1000 * 1000),
    offset: parts.sign ? (parts.sign === '-' ? -60 : 60) * (offsetHour * 60 + offsetMinute) : undefined,
  };
}

function fromMap(form: Form, entries: Map<string, Value>): (Moment & { offset?: number }) | undefined {
  const moment = { ...EPOCH, year: 0 };
  for (const [name, value] of entries) {
    if (typeof value !== 'bigint' || !FORMS[form].fields.includes(name)) return undefined;
    if (name === 'millisecond' || name === 'microsecond') {
      if (value < 0n || value > 999n) return undefined;
      moment.microsecond += Number(value) * (name === 'millisecond' ? 1000 : 1);
    } else moment[name as keyof Moment] = Number(value);
  }
  return moment;
}

/** A field out of its range spills into the next one, so it does not survive the round trip. */
function isValid(moment: Moment): boolean {
  const again = fromSeconds(toSeconds(moment), moment.microsecond % 1_000_000);
  const fields = Object.keys(EPOCH) as (keyof Moment)[];
  return moment.year >= -32768 && moment.year <= 32767 && fields.every((name) => again[name] === moment[name]);
}

function toSeconds({ year, month, day, hour, minute, second }: Moment): number {
  // Date.UTC would read the years 0 to 99 as 1900 to 1999.
  return new Date(0).setUTCFullYear(year, month - 1, day) / 1000 + hour * 3600 + minute * 60 + second;
}

function fromSeconds(seconds: number, microsecond: number): Moment {
  const at = new Date(seconds * 1000);
  return {
    year: at.getUTCFullYear(),
    month: at.getUTCMonth() + 1,
    day: at.getUTCDate(),
    hour: at.getUTCHours(),
    minute: at.getUTCMinutes(),
    second: at.getUTCSeconds(),
    microsecond,
  };
}

function narrow(form: Form, { year, month, day, ...clock }: Moment): Value {
  if (form === 'date') return { kind: form, year, month, day };
  return form === 'time' ? { kind: form, ...clock } : { kind: form, year, month, day, ...clock };
}
