// Converts between typed values and the text formats that `ColumnType` defines for cells.

const MILLISECONDS_A_DAY = 86_400_000;
/**
 * The days in 400 Gregorian years. Whole cycles are subtracted first, so that `Date` only sees years that it supports.
 */
const DAYS_A_CYCLE = 146_097;

function pad(value: number, width = 2): string {
  return String(value).padStart(width, '0');
}

/** Formats a number of days since 1970-01-01, in the proleptic Gregorian calendar. */
export function dateText(days: number): string {
  const cycles = Math.floor(days / DAYS_A_CYCLE);
  const date = new Date((days - cycles * DAYS_A_CYCLE) * MILLISECONDS_A_DAY);
  const year = date.getUTCFullYear() + cycles * 400;
  return `${year < 0 ? '-' : ''}${pad(Math.abs(year), 4)}-${pad(date.getUTCMonth() + 1)}-${pad(date.getUTCDate())}`;
}

export function timeText(secondOfDay: number, nanoseconds: number): string {
  const clock = `${pad(Math.floor(secondOfDay / 3600))}:${pad(Math.floor(secondOfDay / 60) % 60)}:${pad(secondOfDay % 60)}`;
  return nanoseconds === 0 ? clock : `${clock}.${pad(nanoseconds, 9).replace(/0+$/, '')}`;
}

/** Formats a time that is given as seconds since 1970, plus 0 to 999,999,999 nanoseconds. */
export function datetimeText(seconds: number, nanoseconds: number): string {
  const days = Math.floor(seconds / 86_400);
  return `${dateText(days)} ${timeText(seconds - days * 86_400, nanoseconds)}`;
}

/** Splits a count of milli-, micro- or nanoseconds into seconds, rounded down, and the nanoseconds left over. */
export function splitTicks(ticks: bigint, perSecond: bigint): [seconds: number, nanoseconds: number] {
  const rest = ((ticks % perSecond) + perSecond) % perSecond;
  return [Number((ticks - rest) / perSecond), Number(rest * (1_000_000_000n / perSecond))];
}

/** The inverse of `dateText`. Returns `undefined` for text that `dateText` would not produce. */
export function parseDate(text: string): number | undefined {
  const match = /^(-?\d{4,7})-(\d\d)-(\d\d)$/.exec(text);
  if (match === null) return undefined;
  const cycles = Math.floor((Number(match[1]) - 2000) / 400);
  const inCycle = Date.UTC(Number(match[1]) - cycles * 400, Number(match[2]) - 1, Number(match[3]));
  const days = inCycle / MILLISECONDS_A_DAY + cycles * DAYS_A_CYCLE;
  return dateText(days) === text ? days : undefined;
}

/** Converts a `time`, `datetime` or `instant` cell to microseconds. Returns `undefined` if that would lose digits. */
export function parseMicroseconds(text: string): bigint | undefined {
  const match = /^(?:(\S+) )?([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.(\d{1,6})0*)?Z?$/.exec(text);
  if (match === null) return undefined;
  const [, date, hours, minutes, seconds, fraction = ''] = match;
  const days = date === undefined ? 0 : parseDate(date);
  if (days === undefined) return undefined;
  const whole = days * 86_400 + Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  const microseconds = BigInt(whole) * 1_000_000n + BigInt(fraction.padEnd(6, '0'));
  return BigInt.asIntN(64, microseconds) === microseconds ? microseconds : undefined;
}

export function decimalText(unscaled: bigint, scale: number): string {
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** A big-endian two's-complement integer, as Avro, Parquet and Debezium store a decimal's digits. */
export function signedBigEndian(bytes: Buffer, start = 0, end = bytes.length): bigint {
  return start === end ? 0n : BigInt.asIntN((end - start) * 8, BigInt(`0x${bytes.toString('hex', start, end)}`));
}

/** Formats a double as Java does, which is how NebulaGraph Exchange turns a double into an id or a string. */
export function doubleText(value: number): string {
  const size = Math.abs(value);
  if (size >= 1e-3 && size < 1e7) return Number.isInteger(value) ? `${value}.0` : String(value);
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  if (!Number.isFinite(value)) return String(value);
  const [digits, exponent] = value.toExponential().split('e');
  return `${digits.includes('.') ? digits : `${digits}.0`}E${Number(exponent)}`;
}

/** Formats a float with the fewest digits that give the same 32-bit value: 0.1, not 0.10000000149011612. */
export function floatText(value: number): string {
  for (let digits = 2; digits < 9 && value !== 0; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return doubleText(short);
  }
  return doubleText(value === 0 ? value : Number(value.toPrecision(9)));
}
