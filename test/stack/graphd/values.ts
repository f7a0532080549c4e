import { isUtf8 } from 'node:buffer';

export interface Day {
  year: number;
  month: number;
  day: number;
}

export interface Clock {
  hour: number;
  minute: number;
  second: number;
  microsecond: number;
}

export type Coordinate = readonly [x: number, y: number];
export type Shape = 'point' | 'linestring' | 'polygon';

/** A point is one line of one coordinate; a polygon has a line for each ring. */
export interface Geography {
  kind: 'geography';
  shape: Shape;
  lines: Coordinate[][];
}

/** In the order of their numbers on the wire. */
export const NULL_KINDS = [
  'NULL',
  'NaN',
  'BAD_DATA',
  'BAD_TYPE',
  'ERR_OVERFLOW',
  'UNKNOWN_PROP',
  'DIV_BY_ZERO',
  'OUT_OF_RANGE',
] as const;

type Compound =
  | { kind: 'badNull'; reason: (typeof NULL_KINDS)[number] }
  | ({ kind: 'date' } & Day)
  | ({ kind: 'time' } & Clock)
  | ({ kind: 'datetime' } & Day & Clock)
  | { kind: 'duration'; months: number; seconds: bigint; microseconds: number }
  | Geography
  | { kind: 'list'; items: Value[] }
  | { kind: 'map'; entries: Map<string, Value> };

/**
 * `undefined` is the server's EMPTY, a bigint is an int and a number is a float. A string holds one character for
 * each byte, because the server stores bytes that need not be UTF-8; so do all names and messages in the stand-in.
 */
export type Value = undefined | null | boolean | bigint | number | string | Compound;

export interface Table {
  columns: string[];
  rows: Value[][];
}

export const BAD_DATA: Value = { kind: 'badNull', reason: 'BAD_DATA' };
export const BAD_TYPE: Value = { kind: 'badNull', reason: 'BAD_TYPE' };
export const OVERFLOW: Value = { kind: 'badNull', reason: 'ERR_OVERFLOW' };

export function is<K extends Compound['kind']>(value: Value, kind: K): value is Extract<Compound, { kind: K }> {
  return typeof value === 'object' && value?.kind === kind;
}

export const fitsInt64 = (value: bigint) => BigInt.asIntN(64, value) === value;
export const toBytes = (text: string) => Buffer.from(text).toString('latin1');
const isAscii = (bytes: string) => !/[\x80-\xff]/.test(bytes);
export const toText = (bytes: string) => (isAscii(bytes) ? bytes : Buffer.from(bytes, 'latin1').toString());

/** A value in the typed notation of the recorded statements. */
export type Cell =
  | { empty: true }
  | { null: string }
  | { bool: boolean }
  | { int: string }
  | { float: string }
  | { string: string }
  | { stringHex: string }
  | { date: string }
  | { time: string }
  | { datetime: string }
  | { duration: { months: number; seconds: string; microseconds: number } }
  | { geography: string }
  | { list: Cell[] }
  | { map: Record<string, Cell> };

export function toCell(value: Value): Cell {
  if (value === undefined) return { empty: true };
  if (value === null) return { null: 'NULL' };
  if (typeof value === 'boolean') return { bool: value };
  if (typeof value === 'bigint') return { int: String(value) };
  if (typeof value === 'number') return { float: Object.is(value, -0) ? '-0' : String(value) };
  if (typeof value === 'string') {
    if (isAscii(value)) return { string: value };
    const bytes = Buffer.from(value, 'latin1');
    return isUtf8(bytes) ? { string: bytes.toString() } : { stringHex: bytes.toString('hex') };
  }
  switch (value.kind) {
    case 'badNull':
      return { null: value.reason };
    case 'date':
      return { date: dayText(value) };
    case 'time':
      return { time: clockText(value) };
    case 'datetime':
      return { datetime: `${dayText(value)}T${clockText(value)}` };
    case 'duration':
      return { duration: { months: value.months, seconds: String(value.seconds), microseconds: value.microseconds } };
    case 'geography':
      return { geography: wellKnownText(value) };
    case 'list':
      return { list: value.items.map(toCell) };
    case 'map':
      return { map: Object.fromEntries([...value.entries].map(([key, item]) => [toText(key), toCell(item)])) };
  }
}

export function wellKnownText({ shape, lines }: Geography): string {
  const body = lines.map((line) => `(${line.map(([x, y]) => `${x} ${y}`).join(', ')})`).join(', ');
  return shape.toUpperCase() + (shape === 'polygon' ? `(${body})` : body);
}

const pad = (value: number, digits = 2) => String(value).padStart(digits, '0');

function dayText({ year, month, day }: Day): string {
  return `${year < 0 ? '-' : ''}${pad(Math.abs(year), 4)}-${pad(month)}-${pad(day)}`;
}

function clockText({ hour, minute, second, microsecond }: Clock): string {
  return `${pad(hour)}:${pad(minute)}:${pad(second)}.${pad(microsecond, 6)}`;
}
