import { BadRecordError, type ColumnType, type RowBatch, type Schema } from '../../api/index.ts';
import { type ByteWriter, copyWords, OVERRUN } from '../../bytes/index.ts';
import { excerpt, quote } from '../../text/index.ts';
import { readShortDecimal } from '../cell-bytes.ts';
import { parseDate, parseMicroseconds } from '../cell-text.ts';

/** A union's branch is written as a zigzag number. */
const NULL_BRANCH = 0;
const VALUE_BRANCH = 2;
const TEXT_BRANCH = 4;
/** The length of a shorter text takes one byte. */
const SHORT_TEXT = 64;

/** Writes the branch and the value of a cell that is not NULL. Returns false if the cell is not in its type's format. */
type CellEncoder = (bytes: Buffer, start: number, end: number, out: ByteWriter) => boolean;

/** Appends a row in the binary encoding of `rowSchema`. Throws a `BadRecordError` rather than change a value. */
export type RowEncoder = (rows: RowBatch, row: number, out: ByteWriter) => void;

export function rowEncoder(schema: Schema): RowEncoder {
  const encoders = schema.map(({ type }) => cellEncoder(type));
  const width = encoders.length;
  const isCopied = Uint8Array.from(encoders, (encoder) => Number(encoder === copy));
  const room = width * (2 + SHORT_TEXT) + OVERRUN;
  return (rows, row, out) => {
    const { bytes, spans, words } = rows;
    const last = bytes.length - OVERRUN;
    out.reserve(room);
    let to = out.words;
    let at = out.length;
    for (let column = 0, slot = row * width * 2; column < width; column++, slot += 2) {
      const start = spans[slot];
      const end = spans[slot + 1];
      if (start < 0) {
        to.setUint8(at++, NULL_BRANCH);
      } else if (isCopied[column] === 1 && end - start < SHORT_TEXT && end <= last) {
        to.setUint16(at, VALUE_BRANCH | ((end - start) << 9), true);
        copyWords(words, start, end, to, at + 2);
        at += 2 + end - start;
      } else {
        out.length = at;
        if (!encoders[column](bytes, start, end, out)) throw misspelt(rows, row, column);
        out.reserve(room);
        to = out.words;
        at = out.length;
      }
    }
    out.length = at;
  };
}

function misspelt(rows: RowBatch, row: number, column: number): BadRecordError {
  const { name, type } = rows.schema[column];
  const cell = rows.text(row, column) ?? '';
  return new BadRecordError(
    'wrong type',
    `column ${name} is ${quote(cell)}, but its source says that its type is ${type.kind}. Fix the row or the type.`,
    { column: name, value: excerpt(cell) },
  );
}

const copy: CellEncoder = (bytes, start, end, out) => {
  out.byte(VALUE_BRANCH);
  out.varint(end - start);
  out.bytes(bytes, start, end);
  return true;
};

function parsed<T>(parse: (text: string) => T | undefined, write: (value: T, out: ByteWriter) => unknown): CellEncoder {
  return (bytes, start, end, out) => {
    const value = parse(bytes.toString('latin1', start, end));
    if (value === undefined) return false;
    out.byte(VALUE_BRANCH);
    write(value, out);
    return true;
  };
}

function temporal(parse: (text: string) => number | bigint | undefined): CellEncoder {
  return (bytes, start, end, out) => {
    const ticks = parse(bytes.toString('latin1', start, end));
    out.byte(ticks === undefined ? TEXT_BRANCH : VALUE_BRANCH);
    out.varlong(ticks ?? end - start);
    if (ticks === undefined) out.bytes(bytes, start, end);
    return true;
  };
}

function integer(bits: number): CellEncoder {
  const limit = 2 ** (bits - 1);
  return (bytes, start, end, out) => {
    const negative = bytes[start] === 0x2d;
    const first = negative ? start + 1 : start;
    let size = 0;
    for (let i = first; i < end; i++) {
      if (bytes[i] < 0x30 || bytes[i] > 0x39) return false;
      size = size * 10 + (bytes[i] - 0x30);
    }
    if (first >= end || end - first > 19) return false;
    const value = end - first > 15 ? BigInt(bytes.toString('latin1', start, end)) : negative ? -size : size;
    if (value < -limit || value >= limit) return false;
    out.byte(VALUE_BRANCH);
    out.varlong(value);
    return true;
  };
}

const SPELLINGS = [Buffer.from('false'), Buffer.from('true')];

const boolean: CellEncoder = (bytes, start, end, out) => {
  const value = Number(end - start === 4);
  const spelling = SPELLINGS[value];
  if (end - start !== spelling.length) return false;
  for (let i = 0; i < spelling.length; i++) if (bytes[start + i] !== spelling[i]) return false;
  out.byte(VALUE_BRANCH);
  out.byte(value);
  return true;
};

function floating(size: 4 | 8): CellEncoder {
  return (bytes, start, end, out) => {
    let value = readShortDecimal(bytes, start, end);
    if (Number.isNaN(value)) {
      const text = bytes.toString('latin1', start, end);
      if (!/^(-?(\d+(\.\d+)?([eE][+-]?\d+)?|Infinity)|NaN)$/.test(text)) return false;
      value = Number(text);
    }
    out.reserve(1 + size)[out.length] = VALUE_BRANCH;
    if (size === 4) out.words.setFloat32(out.length + 1, value, true);
    else out.words.setFloat64(out.length + 1, value, true);
    out.length += 1 + size;
    return true;
  };
}

function parseUnscaled(text: string, scale: number): bigint | undefined {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d+))?$/.exec(text) ?? [];
  return whole === undefined || fraction.length > scale ? undefined : BigInt(whole + fraction.padEnd(scale, '0'));
}

function cellEncoder(type: ColumnType): CellEncoder {
  switch (type.kind) {
    case 'text':
    case 'binary':
      return copy;
    case 'boolean':
      return boolean;
    case 'int':
      return integer(32);
    case 'long':
      return integer(64);
    case 'float':
      return floating(4);
    case 'double':
      return floating(8);
    case 'decimal':
      return parsed((text) => parseUnscaled(text, type.scale), writeUnscaled);
    case 'date':
      return temporal((text) => (text.length > 12 ? undefined : parseDate(text)));
    default:
      return temporal(parseMicroseconds);
  }
}

function writeUnscaled(value: bigint, out: ByteWriter): void {
  const length = ((value < 0n ? ~value : value).toString(2).length >> 3) + 1;
  const hex = BigInt.asUintN(length * 8, value).toString(16);
  out.varint(length);
  out.length += out.reserve(length).write(hex.padStart(length * 2, '0'), out.length, 'hex');
}
