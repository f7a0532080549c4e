import avro from 'avsc';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BadRecordError, RowBatchBuilder } from '../../../src/api/index.ts';
import { AvroDecoder } from '../../../src/formats/avro/decoder.ts';
import { type AvroRecord, parseAvroSchema } from '../../../src/formats/avro/types.ts';

const schema = {
  type: 'record',
  name: 'r',
  fields: ['a', 'b', 'c'].map((name) => ({ name, type: ['null', 'string'] })),
};
const type = avro.Type.forSchema(schema as never);
const decoder = new AvroDecoder(parseAvroSchema(schema) as AvroRecord, ['c', 'a'], 'test');
const cell = fc.option(fc.oneof(fc.string(), fc.string({ unit: 'grapheme', maxLength: 150, size: 'max' })));
const row = fc.record({ a: cell, b: cell, c: cell });

/** Other bytes lie on both sides of the record. */
function decode(record: Buffer, inPlace: boolean) {
  const bytes = Buffer.concat([Buffer.of(2, 2), record, Buffer.of(2, 0, 0, 0)]);
  const builder = new RowBatchBuilder(decoder.schema, inPlace ? bytes : 16);
  try {
    const end = (inPlace ? (decoder.inPlace as never as AvroDecoder) : decoder).decode(
      bytes,
      2,
      2 + record.length,
      builder,
    );
    builder.endRow();
    return { length: end - 2, cells: [0, 1].map((column) => builder.build().text(0, column)) };
  } catch (error) {
    if (error instanceof BadRecordError) return error.message;
    throw error;
  }
}

test('records of optional strings are read in place as avsc wrote them', () => {
  fc.assert(
    fc.property(row, (value) => {
      const record = type.toBuffer(value);
      expect(decode(record, true)).toEqual({ length: record.length, cells: [value.c, value.a] });
    }),
    { seed: 6, numRuns: 300 },
  );
});

test('a damaged one is refused in place exactly when the general decoder refuses it', () => {
  fc.assert(
    fc.property(row, fc.nat(), fc.nat(255), fc.nat(2), (value, at, byte, cut) => {
      const record = type.toBuffer(value);
      record[at % record.length] = byte;
      const [fast, general] = [true, false].map((inPlace) => decode(record.subarray(0, record.length - cut), inPlace));
      expect(fast).toEqual(typeof general === 'string' ? expect.any(String) : general);
    }),
    { seed: 6, numRuns: 600 },
  );
});
