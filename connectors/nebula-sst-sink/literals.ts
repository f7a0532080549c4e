// Converts between the nGQL literals that `nebula/values` writes and the bytes that the server stores for them. Only
// `nebula/values` decides whether a cell is valid and what it means.
import { ByteWriter } from '../../src/bytes/index.ts';
import {
  floatLiteral,
  shapeLiteral,
  spanLiteral,
  SPECIAL_FLOATS,
  stringLiteral,
} from '../shared/nebula/value-literals.ts';
import { dateOfEpochDay, epochDay } from '../shared/nebula/values/calendar.ts';
import { dateLiteral, datetimeLiteral, timeLiteral } from '../shared/nebula/values/time-literals.ts';
import { DAY } from '../shared/time-zone.ts';
import type { Slot } from './layout.ts';
import { putDecimal, putInteger } from './numbers.ts';

const [QUOTE, BACKSLASH, MINUS, POINT, ZERO] = [0x22, 0x5c, 0x2d, 0x2e, 0x30];
const [LETTER_N, LETTER_T, LETTER_U] = [0x4e, 0x74, 0x75];
const ESCAPED = new Map(Object.entries({ t: 9, n: 10, r: 13 }).map(([letter, byte]) => [letter.charCodeAt(0), byte]));
/** In the order of their type codes in the well-known binary (WKB) format. */
const SHAPES = ['POINT', 'LINESTRING', 'POLYGON'];

const wide = new ByteWriter(8);

/**
 * Stores the literal `text[0, end)` in its slot, which must still be blank. The encoded row starts at offset 0 of
 * `row`.
 */
export function storeLiteral(slot: Slot, text: Buffer, end: number, row: ByteWriter): void {
  const { at, bytes } = slot;
  if (text[0] === LETTER_N) return void (row.buffer[slot.nullAt] |= slot.nullMask);
  const { kind } = slot.property.type;
  switch (kind) {
    case 'bool':
      return row.words.setUint8(at, text[0] === LETTER_T ? 1 : 0);
    case 'int':
    case 'timestamp':
      putInteger(text, 0, end, wide.words, 0);
      for (let i = 0; i < bytes; i++) row.buffer[at + i] = wide.buffer[i];
      return;
    case 'float':
    case 'double': {
      if (putDecimal(text, 0, end, row.words, at, bytes)) return;
      const literal = text.toString('latin1', 0, end);
      return row.words[kind === 'float' ? 'setFloat32' : 'setFloat64'](
        at,
        SPECIAL_FLOATS.get(literal) ?? Number(literal),
        true,
      );
    }
    case 'fixed_string':
      return void unquote(text, end, row.buffer, at);
    case 'string':
    case 'geography': {
      const start = row.length;
      if (kind === 'string') row.length = unquote(text, end, row.reserve(end), start);
      else appendShape(text.toString('latin1', 0, end), row);
      row.words.setInt32(at, start, true);
      return row.words.setInt32(at + 4, row.length - start, true);
    }
    case 'duration': {
      const [months, seconds, microseconds] = text.toString('latin1', 0, end).match(/-?\d+/g) as string[];
      row.words.setBigInt64(at, BigInt(seconds), true);
      row.words.setInt32(at + 8, Number(microseconds), true);
      return row.words.setInt32(at + 12, Number(months), true);
    }
    default:
      return storeTime(kind, text, row.words, at);
  }
}

/** Writes the bytes of the string literal `text[0, end)` at `to[at]`, and returns where they end. */
export function unquote(text: Buffer, end: number, to: Buffer, at: number): number {
  for (let i = 1; i < end - 1; i++) {
    if (text[i] !== BACKSLASH) to[at++] = text[i];
    else if (text[++i] !== LETTER_U) to[at++] = ESCAPED.get(text[i]) ?? text[i];
    else to[at++] = parseInt(text.toString('latin1', i + 1, (i += 4) + 1), 16);
  }
  return at;
}

/** The server stores times in UTC. */
function storeTime(kind: 'date' | 'time' | 'datetime', text: Buffer, to: DataView, at: number): void {
  let i = kind.length + 2;
  const two = (from: number): number => text[from] * 10 + text[from + 1] - 11 * ZERO;
  let [year, month, day] = [0, 0, 0];
  if (kind !== 'time') {
    const sign = text[i] === MINUS ? -1 : 1;
    for (i += sign < 0 ? 1 : 0; text[i] !== MINUS; i++) year = year * 10 + sign * (text[i] - ZERO);
    month = two(i + 1);
    day = two(i + 4);
    i += 7;
  }
  if (kind !== 'date') {
    let second = two(i) * 3600 + two(i + 3) * 60 + two(i + 6);
    let microsecond = 0;
    i += 8;
    if (text[i] === POINT)
      for (let scale = 1e5; text[++i] >= ZERO; scale /= 10) microsecond += scale * (text[i] - ZERO);
    if (text[i] !== QUOTE) second -= (text[i] === MINUS ? -60 : 60) * (two(i + 1) * 60 + two(i + 4));
    const days = Math.floor(second / DAY);
    if (days !== 0 && kind === 'datetime') ({ year, month, day } = dateOfEpochDay(epochDay(year, month, day) + days));
    second -= days * DAY;
    const clock = kind === 'time' ? at : at + 4;
    to.setUint8(clock, second / 3600);
    to.setUint8(clock + 1, (second / 60) % 60);
    to.setUint8(clock + 2, second % 60);
    to.setInt32(clock + 3, microsecond, true);
  }
  if (kind === 'time') return;
  to.setInt16(at, year, true);
  to.setUint8(at + 2, month);
  to.setUint8(at + 3, day);
}

function appendShape(literal: string, row: ByteWriter): void {
  const [, shape, body] = /"([A-Z]+)(.*)"/.exec(literal) as string[];
  const lines = [...body.matchAll(/\(([^()]+)\)/g)].map(([, line]) => line.split(', '));
  const count = (value: number): void => void (row.length = row.reserve(4).writeUInt32LE(value, row.length));
  row.byte(1);
  count(SHAPES.indexOf(shape) + 1);
  if (shape === 'POLYGON') count(lines.length);
  for (const points of lines) {
    if (shape !== 'POINT') count(points.length);
    for (const number of points.flatMap((point) => point.split(' ')))
      row.length = row.reserve(8).writeDoubleLE(Number(number), row.length);
  }
}

/** Returns the literal for the value in a slot of a row, with one character for each byte. */
export function literalIn({ property: { type }, at, bytes, nullAt, nullMask }: Slot, row: Buffer): string {
  if ((row[nullAt] & nullMask) !== 0) return 'NULL';
  const outside = (): Buffer => row.subarray(row.readInt32LE(at)).subarray(0, row.readInt32LE(at + 4));
  const day = (): number => epochDay(row.readInt16LE(at), row[at + 2], row[at + 3]);
  const second = (from: number): number => row[from] * 3600 + row[from + 1] * 60 + row[from + 2];
  switch (type.kind) {
    case 'bool':
      return String(row[at] !== 0);
    case 'int':
    case 'timestamp':
      return String(bytes === 8 ? row.readBigInt64LE(at) : row.readIntLE(at, bytes));
    case 'float':
    case 'double':
      return floatLiteral(bytes === 8 ? row.readDoubleLE(at) : row.readFloatLE(at));
    case 'fixed_string':
      return stringLiteral(unpadded(row.subarray(at, at + bytes)));
    case 'string':
      return stringLiteral(outside());
    case 'date':
      return dateLiteral(day());
    case 'time':
      return timeLiteral(second(at), row.readInt32LE(at + 3), 0);
    case 'datetime':
      return datetimeLiteral(day() * DAY + second(at + 4), row.readInt32LE(at + 7), 0);
    case 'duration':
      return spanLiteral(row.readInt32LE(at + 12), row.readBigInt64LE(at), row.readInt32LE(at + 8));
    case 'geography':
      return shapeIn(outside());
  }
}

function shapeIn(binary: Buffer): string {
  let at = 5;
  const shape = SHAPES[binary.readUInt32LE(1) - 1];
  const several = <T>(isCounted: boolean, read: () => T): T[] =>
    Array.from({ length: isCounted ? binary.readUInt32LE((at += 4) - 4) : 1 }, read);
  const number = (): number => binary.readDoubleLE((at += 8) - 8);
  return shapeLiteral(
    shape,
    several(shape === 'POLYGON', () => several(shape !== 'POINT', () => [number(), number()] as const)),
  );
}

export function unpadded(bytes: Buffer): Buffer {
  return bytes.includes(0) ? bytes.subarray(0, bytes.indexOf(0)) : bytes;
}
