import type { ByteWriter } from '../../../../src/bytes/index.ts';
import { dateOfEpochDay, epochDay, isRealDate } from './calendar.ts';
import { DAY, type Zone } from '../../time-zone.ts';

/** The server's last timestamp: its clock counts nanoseconds in 63 bits. */
export const MAX_TIMESTAMP = 9_223_372_036;

export function dateLiteral(day: number): string {
  return `date("${dateText(day)}")`;
}

export function timeLiteral(second: number, microsecond: number, offset: number): string {
  return `time("${clockText(second, microsecond, offset)}")`;
}

/** `local` is in seconds since 1970 in the local time that `offset` describes. */
export function datetimeLiteral(local: number, microsecond: number, offset: number): string {
  const day = Math.floor((local - unsupportedOffset(offset)) / DAY);
  return `datetime("${dateText(day)}T${clockText(local, microsecond, offset)}")`;
}

/** Copies a valid `2024-02-29`. */
export function copyDate(bytes: Buffer, start: number, end: number, out: ByteWriter): boolean {
  if (end - start !== 10 || Number.isNaN(isoDay(bytes, start))) return false;
  out.text('date("');
  out.bytes(bytes, start, end);
  out.text('")');
  return true;
}

/** Copies a valid `2024-02-29 12:34:56`, with `T` or a space, up to six digits of fraction, and `Z` or no zone. */
export function copyDatetime(zone: Zone, bytes: Buffer, start: number, end: number, out: ByteWriter): boolean {
  const stop = bytes[end - 1] === 0x5a ? end - 1 : end;
  const local = isoLocal(bytes, start, stop);
  if (Number.isNaN(local)) return false;
  const offset = stop < end ? 0 : zone.offsetOfLocal(local);
  if (offset === undefined || unsupportedOffset(offset) !== 0) return false;
  out.text('datetime("');
  const at = out.length;
  out.bytes(bytes, start, stop);
  out.buffer[at + 10] = 0x54;
  out.text(offsetText(offset));
  out.text('")');
  return true;
}

/** Writes the timestamp for text that `copyDatetime` accepts, if it has whole seconds and is in range. */
export function copyTimestamp(zone: Zone, bytes: Buffer, start: number, end: number, out: ByteWriter): boolean {
  const stop = bytes[end - 1] === 0x5a ? end - 1 : end;
  const local = isoLocal(bytes, start, stop);
  if (Number.isNaN(local) || digits(bytes, start + 20, stop) !== 0) return false;
  const offset = stop < end ? 0 : zone.offsetOfLocal(local);
  if (offset === undefined || local < offset || local - offset > MAX_TIMESTAMP) return false;
  out.text(String(local - offset));
  return true;
}

/**
 * Returns the offset if the server cannot accept it, and 0 otherwise. The server accepts only offsets in whole minutes.
 * A time with any other offset, such as local mean time, is sent as UTC.
 */
function unsupportedOffset(offset: number): number {
  return offset % 60 === 0 ? 0 : offset;
}

function dateText(days: number): string {
  const { year, month, day } = dateOfEpochDay(days);
  return `${year < 0 ? '-' : ''}${pad(Math.abs(year), 4)}-${pad(month)}-${pad(day)}`;
}

function clockText(local: number, microsecond: number, offset: number): string {
  const shift = unsupportedOffset(offset);
  const second = (((local - shift) % DAY) + DAY) % DAY;
  const fraction = microsecond === 0 ? '' : `.${pad(microsecond, 6)}`;
  return `${hoursAndMinutes(second)}:${pad(second % 60)}${fraction}${offsetText(offset - shift)}`;
}

/** This cache is bounded by the number of minutes in the range of offsets. */
const offsetTexts = new Map<number, string>();

function offsetText(offset: number): string {
  let text = offsetTexts.get(offset);
  if (text === undefined) {
    text = (offset < 0 ? '-' : '+') + hoursAndMinutes(Math.abs(offset));
    offsetTexts.set(offset, text);
  }
  return text;
}

function hoursAndMinutes(seconds: number): string {
  return `${pad(Math.floor(seconds / 3600))}:${pad(Math.floor(seconds / 60) % 60)}`;
}

function pad(value: number, width = 2): string {
  return String(value).padStart(width, '0');
}

/** Parses a date, a time and up to six digits of fraction. Returns the whole seconds since 1970, or NaN. */
function isoLocal(bytes: Buffer, start: number, end: number): number {
  const point = start + 19;
  if (end < point || end > point + 7 || (bytes[start + 10] !== 0x20 && bytes[start + 10] !== 0x54)) return NaN;
  if (end > point && (bytes[point] !== 0x2e || end === point + 1 || Number.isNaN(digits(bytes, point + 1, end))))
    return NaN;
  return isoDay(bytes, start) * DAY + isoSecond(bytes, start + 11);
}

/** Parses the ten bytes of `yyyy-MM-dd`. Returns the days since 1970, or NaN. */
function isoDay(bytes: Buffer, at: number): number {
  if (bytes[at + 4] !== 0x2d || bytes[at + 7] !== 0x2d) return NaN;
  const year = digits(bytes, at, at + 4);
  const month = digits(bytes, at + 5, at + 7);
  const day = digits(bytes, at + 8, at + 10);
  return isRealDate(year, month, day) ? epochDay(year, month, day) : NaN;
}

/** Parses the eight bytes of `HH:mm:ss`. Returns the second of the day, or NaN. */
function isoSecond(bytes: Buffer, at: number): number {
  if (bytes[at + 2] !== 0x3a || bytes[at + 5] !== 0x3a) return NaN;
  const hour = digits(bytes, at, at + 2);
  const minute = digits(bytes, at + 3, at + 5);
  const second = digits(bytes, at + 6, at + 8);
  return hour < 24 && minute < 60 && second < 60 ? hour * 3600 + minute * 60 + second : NaN;
}

function digits(bytes: Buffer, start: number, end: number): number {
  let value = 0;
  for (let i = start; i < end; i++) {
    if (bytes[i] < 0x30 || bytes[i] > 0x39) return NaN;
    value = value * 10 + bytes[i] - 0x30;
  }
  return value;
}
