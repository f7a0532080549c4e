import { BadRecordError, type ColumnType, DEFAULT_PARTITION } from '../../src/api/index.ts';
import type { ByteWriter } from '../../src/bytes/index.ts';
import { excerpt, quote } from '../../src/text/index.ts';
import { datetimeText, parseDate } from '../../src/formats/cell-text.ts';
import { DAY, findZone, type Zone } from '../shared/time-zone.ts';
import { writeNested } from './nested-json.ts';
import type { ResultColumn } from './thrift/client.ts';

/**
 * Converts a text that Hive sent, and appends the cell to `out`. Returns true for a value, false for NULL, or an error
 * if the text cannot be converted.
 */
export type CellConverter = (bytes: Buffer, start: number, end: number, out: ByteWriter) => boolean | BadRecordError;

export interface CellType {
  readonly type: ColumnType;
  /** Undefined if Hive sends numbers, or sends text that needs no conversion. */
  readonly convert?: CellConverter;
}

const [POINT, ZERO] = [0x2e, 0x30];

export function cellType({ name, type, precision, scale }: ResultColumn, isPartition: boolean): CellType {
  switch (type) {
    case 'BOOLEAN':
      return { type: { kind: 'boolean' } };
    case 'TINYINT':
    case 'SMALLINT':
    case 'INT':
      return { type: { kind: 'int' } };
    case 'BIGINT':
      return { type: { kind: 'long' } };
    case 'FLOAT':
      return { type: { kind: 'float' } };
    case 'DOUBLE':
      return { type: { kind: 'double' } };
    case 'BINARY':
      return { type: { kind: 'binary' } };
    case 'DATE':
      return { type: { kind: 'date' } };
    case 'TIMESTAMP':
      return { type: { kind: 'datetime' }, convert: timestamp };
    case 'TIMESTAMPLOCALTZ':
      return { type: { kind: 'instant' }, convert: instant(name) };
    case 'DECIMAL':
      if (precision === undefined || scale === undefined) return { type: { kind: 'text' } };
      return { type: { kind: 'decimal', precision, scale }, convert: decimal(name, scale) };
    case 'ARRAY':
    case 'MAP':
    case 'STRUCT':
    case 'UNION':
      return { type: { kind: 'text' }, convert: nested(name) };
    default:
      return { type: { kind: 'text' }, convert: isPartition ? partitionValue : undefined };
  }
}

function unreadable(reason: string, column: string, text: string, problem: string): BadRecordError {
  return new BadRecordError(reason, `column ${column} is ${quote(text)}, ${problem}`, { column, value: excerpt(text) });
}

function pointIn(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && bytes[at] !== POINT) at++;
  return at;
}

const partitionValue: CellConverter = (bytes, start, end, out) => {
  const { length } = DEFAULT_PARTITION;
  if (end - start === length && bytes.toString('latin1', start, end) === DEFAULT_PARTITION) return false;
  out.bytes(bytes, start, end);
  return true;
};

/** Removes trailing zeros from the fraction, because Hive 2 writes a whole second with `.0` at the end. */
const timestamp: CellConverter = (bytes, start, end, out) => {
  const point = pointIn(bytes, start, end);
  while (end > point && (bytes[end - 1] === ZERO || end - 1 === point)) end--;
  out.bytes(bytes, start, end);
  return true;
};

/** Pads a decimal to its scale, because Hive before version 3 leaves out trailing zeros. */
function decimal(column: string, scale: number): CellConverter {
  return (bytes, start, end, out) => {
    const point = pointIn(bytes, start, end);
    const places = Math.max(0, end - point - 1);
    let plain = places <= scale && end > start;
    for (let at = start; at < end; at++) plain &&= bytes[at] <= 0x39;
    if (!plain) {
      const problem = `which is not a decimal with ${scale} places. Cast it to STRING in exec.`;
      return unreadable('not a decimal', column, bytes.toString('utf8', start, end), problem);
    }
    out.bytes(bytes, start, end);
    if (point === end && scale > 0) out.byte(POINT);
    for (let place = places; place < scale; place++) out.byte(ZERO);
    return true;
  };
}

function nested(column: string): CellConverter {
  return (bytes, start, end, out) => {
    if (end - start === 4 && bytes.toString('latin1', start, end) === 'null') return false;
    if (writeNested(bytes, start, end, out)) return true;
    const problem = 'which cannot be made JSON. If it holds BINARY values, select them through base64() in exec.';
    return unreadable('not JSON', column, bytes.toString('utf8', start, end), problem);
  };
}

/** Hive sends the local time in the session's time zone, and the zone's name: `2024-02-29 12:34:56.0 Asia/Tokyo`. */
function instant(column: string): CellConverter {
  let last: { name: string; zone: Zone | undefined } | undefined;
  return (bytes, start, end, out) => {
    const text = bytes.toString('utf8', start, end);
    const [, date = '', hours, minutes, seconds, fraction = '', name = ''] =
      /^(\S+) (\d\d):(\d\d):(\d\d)(?:\.(\d{1,9}))? (\S+)$/.exec(text) ?? [];
    if (last?.name !== name) last = { name, zone: findZone(name) };
    const local = (parseDate(date) ?? NaN) * DAY + Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
    const offset = last.zone === undefined || Number.isNaN(local) ? undefined : onlyOffset(last.zone, local);
    if (offset === undefined) {
      const problem = 'which is not one certain instant. Add ?hive.local.time.zone=UTC to the URL in hive.server.';
      return unreadable('uncertain time', column, text, problem);
    }
    out.text(`${datetimeText(local - offset, Number(fraction.padEnd(9, '0')))}Z`);
    return true;
  };
}

/** Returns undefined for an ambiguous local time: one in the hour that repeats when the clocks go back. */
function onlyOffset(zone: Zone, local: number): number | undefined {
  const first = zone.offsetOfLocal(local);
  const later = zone.offsetAt(local + DAY);
  return later !== first && zone.offsetAt(local - later) === later ? undefined : first;
}
