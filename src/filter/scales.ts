// A *scale* is a way to read and order cells: as text, as numbers, as dates and so on.
import { isPlainInteger } from '../text/index.ts';
import { parseDate } from '../formats/cell-text.ts';

export interface Scale<T = unknown> {
  /** What messages call a value on this scale, such as `a number`. */
  readonly noun: string;
  /** Parses a cell. Returns `undefined` if the cell is not a value on this scale. */
  read(bytes: Buffer, start: number, end: number): T | undefined;
  /** Returns a negative number if `a` is less than `b`, zero if they are equal, and otherwise a positive number. */
  compare(a: T, b: T): number;
}

interface Span {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

/** Compares text by its UTF-8 bytes, as Spark does. */
export const texts: Scale<Span> = {
  noun: 'text',
  read: (bytes, start, end) => ({ bytes, start, end }),
  compare(a, b) {
    let [i, j] = [a.start, b.start];
    for (; i < a.end && j < b.end; i++, j++) if (a.bytes[i] !== b.bytes[j]) return a.bytes[i] - b.bytes[j];
    return a.end - i - (b.end - j);
  },
};

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,9}))?$/i;

const order = <T>(a: T, b: T): number => (a < b ? -1 : a > b ? 1 : 0);
const trimmed = (bytes: Buffer, start: number, end: number): string => bytes.toString('utf8', start, end).trim();

/**
 * Compares numbers of any size exactly. A small integer, NaN or an infinity is held as a `number`. Any other value is
 * held as its text.
 */
export const numbers: Scale<number | string> = {
  noun: 'a number',
  read(bytes, start, end) {
    if (end - start <= 15 && isPlainInteger(bytes, start, end)) {
      const negative = bytes[start] === 0x2d;
      let value = 0;
      for (let i = negative ? start + 1 : start; i < end; i++) value = value * 10 + (bytes[i] - 0x30);
      return negative ? -value : value;
    }
    const text = trimmed(bytes, start, end);
    return DECIMAL.test(text) ? text : undefined;
  },
  compare(a, b) {
    // Rounding to doubles never swaps two numbers, so the digits matter only where it makes them equal.
    const rough = order(Number(a), Number(b));
    if (rough !== 0) return rough;
    if (rankOf(a) !== 0 || rankOf(b) !== 0) return rankOf(a) - rankOf(b);
    return a === b ? 0 : compareDigits(String(a), String(b));
  },
};

/** For float and double columns. As in Spark, NaN equals itself and is above everything else. */
export const floats: Scale<number | string> = {
  ...numbers,
  read(bytes, start, end) {
    const value = numbers.read(bytes, start, end);
    if (value !== undefined) return value;
    const text = trimmed(bytes, start, end);
    return /^(NaN|-?Infinity)$/.test(text) ? Number(text) : undefined;
  },
};

function rankOf(value: number | string): number {
  if (typeof value === 'string' || Number.isFinite(value)) return 0;
  return Number.isNaN(value) ? 2 : Math.sign(value);
}

function compareDigits(a: string, b: string): number {
  const [x, y] = [a, b].map((text) => {
    const [, sign, whole, fraction = '', exponent = '0'] = DECIMAL.exec(text) as RegExpExecArray;
    const all = whole + fraction;
    const first = all.search(/[1-9]/);
    const size = whole.length - first + Number(exponent);
    return { sign: first < 0 ? 0 : sign === '-' ? -1 : 1, size, digits: all.slice(first) };
  });
  if (x.sign !== y.sign || x.sign === 0) return x.sign - y.sign;
  const width = Math.max(x.digits.length, y.digits.length);
  return x.sign * (order(x.size, y.size) || order(x.digits.padEnd(width, '0'), y.digits.padEnd(width, '0')));
}

export const booleans: Scale<number> = {
  noun: 'true or false',
  read(bytes, start, end) {
    const text = trimmed(bytes, start, end);
    return /^(true|t|yes|y|1)$/i.test(text) ? 1 : /^(false|f|no|n|0)$/i.test(text) ? 0 : undefined;
  },
  compare: order,
};

const CLOCK = /^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?$/;
const MOMENT = /^(-?\d{4,7})-(\d\d?)-(\d\d?)(?:[ T]([\d:.]{4,18}) ?(?:Z|([+-])([01]\d)(?::?([0-5]\d))?)?)?$/;

function nanosecondsIn(clock: string): number | undefined {
  const match = CLOCK.exec(clock);
  if (match === null) return undefined;
  const [, hours, minutes, seconds = '0', fraction = ''] = match;
  return (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) * 1e9 + Number(fraction.padEnd(9, '0'));
}

export const times: Scale<number> = {
  noun: 'a time such as 12:34:56',
  read: (bytes, start, end) => nanosecondsIn(trimmed(bytes, start, end)),
  compare: order,
};

/** Compares points in time. A date without a time means midnight, and a time without an offset is in UTC. */
export const moments: Scale<bigint> = {
  noun: 'a date such as 2024-02-29 or 2024-02-29 12:34:56',
  read(bytes, start, end) {
    const match = MOMENT.exec(trimmed(bytes, start, end));
    if (match === null) return undefined;
    const [, year, month, day, clock = '0:00', sign = '+', hours = '0', minutes = '0'] = match;
    const days = parseDate(`${year}-${month.padStart(2, '0')}-${day.padStart(2, '0')}`);
    const nanoseconds = nanosecondsIn(clock);
    if (days === undefined || nanoseconds === undefined) return undefined;
    const offset = (Number(hours) * 3600 + Number(minutes) * 60) * (sign === '-' ? -1 : 1);
    return BigInt(days * 86_400 - offset) * 1_000_000_000n + BigInt(nanoseconds);
  },
  compare: order,
};

export function readText<T>(scale: Scale<T>, text: string): T | undefined {
  const bytes = Buffer.from(text);
  return scale.read(bytes, 0, bytes.length);
}
