// Builds one-column Parquet files that no available writer can produce. Numbers are field ids of parquet.thrift.
import { ByteWriter } from '../../../../src/bytes/index.ts';

type Value = number | bigint | string | Struct | Value[];
export type Struct = { [id: number]: Value | undefined };

function typeOf(value: Value): number {
  return Array.isArray(value) ? 9 : ({ number: 5, bigint: 6, string: 8 }[typeof value as string] ?? 12);
}

function thrift(value: Value, out = new ByteWriter()): Buffer {
  if (typeof value === 'number' || typeof value === 'bigint') out.varlong(value);
  else if (typeof value === 'string') out.text(String.fromCharCode(value.length) + value);
  else if (Array.isArray(value)) {
    out.bytes(Uint8Array.of(0xf0 | typeOf(value[0] ?? 0), value.length));
    for (const item of value) thrift(item, out);
  } else {
    for (const [id, field] of Object.entries(value)) {
      if (field === undefined) continue;
      out.byte(typeOf(field));
      out.varint(Number(id));
      thrift(field, out);
    }
    out.byte(0);
  }
  return out.view();
}

export const int32s = (...values: number[]) => Buffer.from(Int32Array.from(values).buffer);
const counted = (bytes: Buffer) => Buffer.concat([int32s(bytes.length), bytes]);
/** Each character is one byte. */
export const strings = (...values: string[]) => Buffer.concat(values.map((v) => counted(Buffer.from(v, 'latin1'))));
export const levels = (...values: number[]) => counted(Buffer.from(values.flatMap((level) => [2, level])));

/** A version 1 page of PLAIN values. */
export function page(entries: number, parts: Buffer[], header: Struct = {}): Buffer {
  const body = Buffer.concat(parts);
  const fields = { 1: 0, 2: body.length, 3: body.length, 5: { 1: entries, 2: 0, 3: 3, 4: 3 }, ...header };
  return Buffer.concat([thrift(fields), body]);
}

export interface Parts {
  /** Fields of the schema element, which is a required INT32 named `a`. */
  element?: Struct;
  rows: number;
  entries?: number;
  pages: Buffer[];
  chunk?: Struct;
  column?: Struct;
  footer?: Struct;
}

export function handmade({ element, rows, entries = rows, pages, chunk, column, footer }: Parts): Buffer {
  const data = Buffer.concat(pages);
  const leaf = { 1: 1, 3: 0, 4: 'a', ...element };
  const size = BigInt(data.length);
  const metadata = { 1: leaf[1], 2: [0], 3: ['a'], 4: 0, 5: BigInt(entries), 6: size, 7: size, 9: 4n, ...chunk };
  const group = { 1: [{ 2: 4n, 3: metadata, ...column }], 2: size, 3: BigInt(rows) };
  const tail = thrift({ 1: 1, 2: [{ 4: 'root', 5: 1 }, leaf], 3: BigInt(rows), 4: [group], ...footer });
  return Buffer.concat([Buffer.from('PAR1'), data, tail, int32s(tail.length), Buffer.from('PAR1')]);
}
