// Builds nGQL literals for values that come from the server. A string literal holds one Latin-1 character for each
// byte.
import { ByteWriter } from '../../../src/bytes/index.ts';
import type { Int64, Value } from '../../../stubs/index.cjs';
import { canonical } from './stored-values.ts';
import { epochDay } from './values/calendar.ts';
import type { PropertyType } from './values/index.ts';
import { dateLiteral, datetimeLiteral, timeLiteral } from './values/time-literals.ts';
import { DAY } from '../time-zone.ts';
import { writeString } from './values/strings.ts';

export const SPECIAL_FLOATS = new Map([
  ['toFloat("NaN")', NaN],
  ['toFloat("inf")', Infinity],
  ['toFloat("-inf")', -Infinity],
]);

export type Line = readonly (readonly [x: number, y: number])[];

type Moment = Record<'year' | 'month' | 'day' | 'hour' | 'minute' | 'sec' | 'microsec', number>;
type Coordinate = Record<'x' | 'y', number>;

/** The other members of common.thrift's `Value`. */
interface Parts {
  readonly nVal: number | null;
  readonly fVal: number | null;
  readonly dVal: Moment | null;
  readonly tVal: Moment | null;
  readonly dtVal: Moment | null;
  readonly duVal: { seconds: Int64; microseconds: number; months: number } | null;
  readonly ggVal: {
    ptVal: { coord: Coordinate } | null;
    lsVal: { coordList: Coordinate[] } | null;
    pgVal: { coordListList: Coordinate[][] } | null;
  } | null;
}

/**
 * Returns the literal for a default value from DESCRIBE, or `undefined` if the server would have to convert the value.
 */
export function defaultLiteral(type: PropertyType, value: Value): string | undefined {
  const { nVal, fVal, dVal, tVal, dtVal, duVal, ggVal } = value as unknown as Parts;
  if (nVal !== null) return nVal === 0 ? 'NULL' : undefined;
  const day = (own: Moment): number => epochDay(own.year, own.month, own.day);
  const second = (own: Moment): number => own.hour * 3600 + own.minute * 60 + own.sec;
  switch (type.kind) {
    case 'bool':
      return value.bVal === null ? undefined : String(value.bVal);
    case 'int':
    case 'timestamp':
      return value.iVal === null ? undefined : canonical(value);
    case 'float':
    case 'double':
      return fVal === null ? undefined : floatLiteral(fVal);
    case 'string':
    case 'fixed_string': {
      // Bytes that are not UTF-8 were replaced with U+FFFD when the response was decoded, so the value is lost.
      if (value.sVal === null || value.sVal.includes('\ufffd')) return undefined;
      const bytes = Buffer.from(value.sVal);
      const isCut = type.kind === 'fixed_string' && (bytes.length > type.bytes || bytes.includes(0));
      return isCut ? undefined : stringLiteral(bytes);
    }
    case 'date':
      return dVal === null ? undefined : dateLiteral(day(dVal));
    case 'time':
      return tVal === null ? undefined : timeLiteral(second(tVal), tVal.microsec, 0);
    case 'datetime':
      return dtVal === null ? undefined : datetimeLiteral(day(dtVal) * DAY + second(dtVal), dtVal.microsec, 0);
    case 'duration':
      if (duVal === null) return undefined;
      return spanLiteral(duVal.months, duVal.seconds.buffer.readBigInt64BE(duVal.seconds.offset), duVal.microseconds);
    case 'geography': {
      const line = (points: readonly Coordinate[]): Line => points.map(({ x, y }) => [x, y]);
      if (ggVal?.ptVal) return shapeLiteral('POINT', [line([ggVal.ptVal.coord])]);
      if (ggVal?.lsVal) return shapeLiteral('LINESTRING', [line(ggVal.lsVal.coordList)]);
      return ggVal?.pgVal ? shapeLiteral('POLYGON', ggVal.pgVal.coordListList.map(line)) : undefined;
    }
  }
}

export function stringLiteral(bytes: Buffer): string {
  const out = new ByteWriter(bytes.length + 2);
  writeString(bytes, 0, bytes.length, out);
  return out.view().toString('latin1');
}

export function floatLiteral(value: number): string {
  const special = [...SPECIAL_FLOATS].find(([, own]) => Object.is(own, value));
  return special?.[0] ?? numberText(value).replace(/^-?\d+$/, '$&.0');
}

export function spanLiteral(months: number, seconds: bigint, microseconds: number): string {
  return `duration({months: ${months}, seconds: ${seconds}, microseconds: ${microseconds}})`;
}

export function shapeLiteral(shape: string, lines: readonly Line[]): string {
  return `ST_GeogFromText("${shapeText(shape, lines)}")`;
}

/** Formats a shape as well-known text (WKT). */
export function shapeText(shape: string, lines: readonly Line[]): string {
  const body = lines.map((line) => `(${line.map((point) => point.map(numberText).join(' ')).join(', ')})`).join(', ');
  return shape + (shape === 'POLYGON' ? `(${body})` : body);
}

function numberText(value: number): string {
  return Object.is(value, -0) ? '-0' : String(value);
}
