import { type Json, type RowBatch, RowBatchBuilder } from '../../src/api/index.ts';
import { AvroDecoder } from '../../src/formats/avro/decoder.ts';
import { type AvroRecord, parseAvroSchema } from '../../src/formats/avro/types.ts';

/** Every cell as text, and a binary one in hexadecimal. */
export function cellsOf(rows: RowBatch): (string | null)[][] {
  return Array.from({ length: rows.length }, (_, row) =>
    rows.schema.map(({ type }, column) =>
      type.kind === 'binary' && rows.start(row, column) >= 0
        ? rows.bytes.toString('hex', rows.start(row, column), rows.end(row, column))
        : rows.text(row, column),
    ),
  );
}

/** One record through our decoder, from the middle of a buffer, so that a read past either end would show. */
export function decodeRow(schema: unknown, bytes: Uint8Array, wanted?: string[]) {
  const decoder = new AvroDecoder(parseAvroSchema(schema as Json) as AvroRecord, wanted, 'the test');
  const builder = new RowBatchBuilder(decoder.schema);
  const padded = Buffer.concat([Buffer.alloc(3, 2), bytes, Buffer.alloc(16)]);
  const length = decoder.decode(padded, 3, 3 + bytes.length, builder) - 3;
  builder.endRow();
  return { columns: decoder.schema, cells: cellsOf(builder.build())[0], length };
}
