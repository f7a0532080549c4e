// Writes valid and invalid ORC files for tests. It calculates with bigint and shares no code with the reader.
import { deflateRawSync } from 'node:zlib';
import type { Table } from '../../source-conformance.ts';

export const KIND = {
  int: 3,
  long: 4,
  string: 7,
  timestamp: 9,
  list: 10,
  map: 11,
  struct: 12,
  union: 13,
  decimal: 14,
  date: 15,
  varchar: 16,
  char: 17,
};
export const STREAM = { present: 0, data: 1, length: 2, dictionary: 3, secondary: 5 };

export function varint(value: number | bigint): number[] {
  const rest = BigInt(value);
  return rest < 128n ? [Number(rest)] : [Number(rest & 127n) | 128, ...varint(rest >> 7n)];
}

export const zigzag = (value: bigint) => (value < 0n ? -2n * value - 1n : 2n * value);

/** Big-endian, padded to a whole byte. */
export function packed(values: readonly bigint[], width: number): number[] {
  const bits = values.map((value) => value.toString(2).padStart(width, '0')).join('');
  return (bits.match(/.{1,8}/g) ?? []).map((byte) => parseInt(byte.padEnd(8, '0'), 2));
}

/** Literals of the first integer encoding. */
export function integers(values: readonly (number | bigint)[], signed = false): Buffer {
  return Buffer.from(values.flatMap((value) => [255, ...varint(signed ? zigzag(BigInt(value)) : value)]));
}

export function booleans(values: readonly boolean[]): Buffer {
  return Buffer.from(packed(values.map(BigInt), 1).flatMap((byte) => [255, byte]));
}

type Value = number | bigint | string | Buffer;
export type Fields = Readonly<Record<number, Value | readonly Value[] | undefined>>;

export function message(fields: Fields): Buffer {
  const parts = Object.entries(fields).flatMap(([field, values]) =>
    [values ?? []].flat().flatMap((value) => {
      if (typeof value === 'number' || typeof value === 'bigint')
        return Buffer.from([...varint(+field * 8), ...varint(value)]);
      return [Buffer.from([...varint(+field * 8 + 2), ...varint(Buffer.byteLength(value))]), Buffer.from(value)];
    }),
  );
  return Buffer.concat(parts);
}

export interface Column {
  readonly type: Fields;
  readonly streams?: Partial<Record<keyof typeof STREAM, Buffer>>;
  readonly encoding?: Fields;
}

export interface Layout {
  /** How often the one stripe is repeated. */
  readonly stripes?: number;
  /** `kind` is the compression kind in the postscript. */
  readonly codec?: { kind: number; block: number; compress(plain: Buffer): Buffer | undefined };
  readonly zone?: string;
  readonly footer?: Fields;
  readonly postscript?: Fields;
}

export const zlib = (block: number) => ({ kind: 1, block, compress: (plain: Buffer) => deflateRawSync(plain) });

export function struct(names: readonly string[], firstId = 1): Column {
  return { type: { 1: KIND.struct, 2: names.map((_, i) => firstId + i), 3: names } };
}

export function strings(cells: readonly (string | Buffer | null)[], kind = KIND.string): Column {
  const values = cells.filter((cell) => cell !== null).map((cell) => Buffer.from(cell));
  const present = booleans(cells.map((cell) => cell !== null));
  const length = integers(values.map((value) => value.length));
  return { type: { 1: kind }, streams: { present, data: Buffer.concat(values), length } };
}

/** `columns` are in pre-order, the root first. */
export function orcFile(rows: number, columns: readonly Column[], layout: Layout = {}): Buffer {
  const { codec, stripes = 1 } = layout;
  const stored = (plain: Buffer) => {
    if (codec === undefined) return plain;
    const chunks: Buffer[] = [];
    for (let at = 0; at < plain.length; at += codec.block) {
      const original = plain.subarray(at, at + codec.block);
      const body = codec.compress(original) ?? original;
      const header = Buffer.alloc(3);
      header.writeUIntLE(body.length * 2 + Number(body === original), 0, 3);
      chunks.push(header, body);
    }
    return Buffer.concat(chunks);
  };
  const streams = columns.flatMap((column, id) =>
    Object.entries(column.streams ?? {}).map(([name, plain]) => {
      const bytes = stored(plain);
      return { bytes, entry: message({ 1: STREAM[name as keyof typeof STREAM], 2: id, 3: bytes.length }) };
    }),
  );
  const data = Buffer.concat(streams.map(({ bytes }) => bytes));
  const encodings = columns.map(({ encoding }) => message(encoding ?? { 1: 0 }));
  const directory = stored(message({ 1: streams.map(({ entry }) => entry), 2: encodings, 3: layout.zone }));
  const stripe = Buffer.concat([data, directory]);
  const places = Array.from({ length: stripes }, (_, i) =>
    message({ 1: 3 + i * stripe.length, 3: data.length, 4: directory.length, 5: rows }),
  );
  const types = columns.map(({ type }) => message(type));
  const footer = stored(message({ 3: places, 4: types, 6: rows * stripes, ...layout.footer }));
  const postscript = message({
    1: footer.length,
    2: codec?.kind,
    3: codec?.block,
    4: [0, 12],
    8000: 'ORC',
    ...layout.postscript,
  });
  return Buffer.concat([
    Buffer.from('ORC'),
    ...places.map(() => stripe),
    footer,
    postscript,
    Buffer.of(postscript.length),
  ]);
}

export function tableFile(names: Table['columns'], rows: Table['splits'][number], layout?: Layout): Buffer {
  return orcFile(rows.length, [struct(names), ...names.map((_, i) => strings(rows.map((row) => row[i])))], layout);
}
