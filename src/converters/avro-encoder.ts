import type { ByteWriter, ColumnType, RowBatch, Schema } from '../api/index.ts';
import { parseDate, parseMicroseconds } from '../formats/cell-text.ts';

/** A union's branch is written as a zigzag number. */
const [NULL_BRANCH, VALUE_BRANCH, TEXT_BRANCH] = [0, 2, 4];

/** Writes the branch and the value of a cell that is not NULL. */
type CellEncoder = (bytes: Buffer, start: number, end: number, out: ByteWriter) => void;

/** Appends a row in the binary encoding of `rowSchema`. */
export type RowEncoder = (rows: RowBatch, row: number, out: ByteWriter) => void;

export function rowEncoder(schema: Schema): RowEncoder {
  const encoders = schema.map(({ type }) => cellEncoder(type));
  return ({ bytes, spans }, row, out) => {
    for (let column = 0, at = row * encoders.length * 2; column < encoders.length; column++, at += 2) {
      if (spans[at] < 0) out.byte(NULL_BRANCH);
      else encoders[column](bytes, spans[at], spans[at + 1], out);
    }
  };
}

const copy: CellEncoder = (bytes, start, end, out) => {
  out.byte(VALUE_BRANCH);
  out.varint(end - start);
  out.bytes(bytes, start, end);
};

function parsed(write: (text: string, out: ByteWriter) => void): CellEncoder {
  return (bytes, start, end, out) => {
    out.byte(VALUE_BRANCH);
    write(bytes.toString('latin1', start, end), out);
  };
}

function temporal(parse: (text: string) => number | bigint | undefined): CellEncoder {
  return (bytes, start, end, out) => {
    const ticks = parse(bytes.toString('latin1', start, end));
    out.byte(ticks === undefined ? TEXT_BRANCH : VALUE_BRANCH);
    out.varlong(ticks ?? end - start);
    if (ticks === undefined) out.bytes(bytes, start, end);
  };
}

const integer: CellEncoder = (bytes, start, end, out) => {
  out.byte(VALUE_BRANCH);
  if (end - start > 15) return out.varlong(BigInt(bytes.toString('latin1', start, end)));
  const negative = bytes[start] === 0x2d;
  let value = 0;
  for (let i = negative ? start + 1 : start; i < end; i++) value = value * 10 + (bytes[i] - 0x30);
  out.varlong(negative ? -value : value);
};

function cellEncoder(type: ColumnType): CellEncoder {
  switch (type.kind) {
    case 'text':
    case 'binary':
      return copy;
    case 'boolean':
      return (bytes, start, _, out) => {
        out.byte(VALUE_BRANCH);
        out.byte(bytes[start] === 0x74 ? 1 : 0);
      };
    case 'int':
    case 'long':
      return integer;
    case 'float':
      return parsed((text, out) => (out.length = out.reserve(4).writeFloatLE(Number(text), out.length)));
    case 'double':
      return parsed((text, out) => (out.length = out.reserve(8).writeDoubleLE(Number(text), out.length)));
    case 'decimal':
      return parsed((text, out) => writeUnscaled(BigInt(text.replace('.', '')), out));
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
