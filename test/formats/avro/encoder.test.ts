import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type ColumnType, RowBatch, type Schema } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { rowEncoder } from '../../../src/formats/avro/encoder.ts';
import { rowSchema } from '../../../src/formats/avro/schema.ts';
import { temporalText } from '../../../src/formats/avro/input.ts';
import { dateText, decimalText, doubleText, floatText } from '../../../src/formats/cell-text.ts';
import { avscType } from './avsc.ts';
import { cellsOf, decodeRow } from '../cells.ts';

function encode(schema: Schema, cells: (string | Uint8Array | null)[]) {
  const rows = RowBatch.of(schema, [schema.map(() => null), cells, schema.map(() => 'bytes that follow')]);
  const out = new ByteWriter(0);
  rowEncoder(schema)(rows, 1, out);
  return { bytes: out.view(), cells: cellsOf(rows)[1] };
}

function twosComplement(value: bigint): Buffer {
  let length = 1;
  while (BigInt.asIntN(length * 8, value) !== value) length++;
  return Buffer.from(Array.from({ length }, (_, n) => Number((value >> BigInt(8 * (length - 1 - n))) & 0xffn)));
}

const longs = fc.oneof(
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  fc.bigInt(-(10n ** 16n), 10n ** 16n),
  fc.constantFrom(-(2n ** 63n), 2n ** 63n - 1n, -4503599627370498n, 999_999_999_999_999n, 2n ** 31n, 0n),
);
const typed = <T>(kind: string, branch: string, values: fc.Arbitrary<T>, spell: (value: T) => string | Uint8Array) =>
  values.map((value) => ({ type: { kind } as ColumnType, cell: spell(value), value: { [branch]: value } }));
const ticks = (kind: 'time' | 'datetime' | 'instant', values: fc.Arbitrary<bigint>) =>
  typed(kind, 'long', values, (value) => temporalText(value, { kind, perSecond: 1_000_000n }));

/** A column's type, a cell of it, and the value that avsc has for that. */
const columns = fc.oneof(
  typed('text', 'string', fc.string({ unit: 'binary', size: 'medium' }), String),
  typed(
    'binary',
    'bytes',
    fc.uint8Array({ size: 'medium' }).map((bytes) => Buffer.from(bytes)),
    (bytes) => bytes,
  ),
  typed('boolean', 'boolean', fc.boolean(), String),
  typed('int', 'int', fc.integer(), String),
  typed('long', 'long', longs, String),
  typed('float', 'float', fc.float(), floatText),
  typed('double', 'double', fc.double(), doubleText),
  typed('date', 'int', fc.integer({ min: -30_000_000, max: 300_000_000 }), dateText),
  ticks('time', fc.bigInt(0n, 86_399_999_999n)),
  ticks('datetime', longs),
  ticks('instant', longs),
  fc
    .tuple(fc.oneof(fc.bigInt(-(10n ** 37n), 10n ** 37n), fc.bigInt(-300n, 300n)), fc.nat(38))
    .map(([digits, scale]) => ({
      type: { kind: 'decimal', precision: 38, scale } as ColumnType,
      cell: decimalText(digits, scale),
      value: { bytes: twosComplement(digits) },
    })),
);

test('a row of any types is the bytes that avsc writes for it, and our decoder gives its columns and cells back', () => {
  const orNull = fc.tuple(columns, fc.nat(5)).map(([own, n]) => (n === 5 ? { ...own, cell: null, value: null } : own));
  const property = fc.property(fc.array(orNull, { maxLength: 15 }), fc.string({ unit: 'binary' }), (row, name) => {
    const schema = row.map(({ type }, n) => ({ name: n % 2 === 0 ? `c${n}` : `${name}#${n}`, type }));
    const avro = rowSchema(schema);
    const { bytes, cells } = encode(
      schema,
      row.map(({ cell }) => cell),
    );
    const value = Object.fromEntries(avro.fields.map((field, n) => [field.name, row[n].value]));
    expect(bytes).toEqual(avscType(avro).toBuffer(value));
    expect(decodeRow(avro, bytes)).toEqual({ columns: schema, cells, length: bytes.length });
  });
  fc.assert(property, { seed: 31, numRuns: 600 });
});

test.each([
  ['date', '0000-00-00'],
  ['date', '9999999-01-01'],
  ['time', '838:59:59'],
  ['time', '12:00:00.000000001'],
  ['datetime', '294248-01-01 00:00:00'],
  ['instant', '2024-02-29 12:34:56.123456789Z'],
] as const)('the %s %s, which its logical type cannot hold, travels as text', (kind, cell) => {
  const schema = [{ name: 'a', type: { kind } }];
  const { bytes } = encode(schema, [cell]);
  expect(avscType(rowSchema(schema)).fromBuffer(bytes).a.string).toBe(cell);
  expect(decodeRow(rowSchema(schema), bytes)).toMatchObject({ columns: schema, cells: [cell] });
});

const money = { kind: 'decimal', precision: 9, scale: 2 } as const;

test('a decimal that lacks its trailing zeros keeps its value', () => {
  const schema = ['a', 'b'].map((name) => ({ name, type: money }));
  expect(decodeRow(rowSchema(schema), encode(schema, ['1.5', '-3']).bytes).cells).toEqual(['1.50', '-3.00']);
});

test.each([
  [{ kind: 'int' }, ['2147483648', '-2147483649', '1.5', '', '-', 'x']],
  [{ kind: 'long' }, ['9223372036854775808', '-9223372036854775809', '1e3', '9'.repeat(400)]],
  [{ kind: 'boolean' }, ['TRUE', '1', 'table', '']],
  [{ kind: 'double' }, ['', 'n/a', '0x10', '1,5']],
  [money, ['1.234', '1E+3', '']],
] as const)('a cell that is no %j is a bad record, and never another value', (type, cells) => {
  for (const value of cells) {
    const refusal = expect.objectContaining({ name: 'BadRecordError', reason: 'wrong type', column: 'a' });
    expect(() => encode([{ name: 'a', type }], [value]), value).toThrow(refusal);
  }
});
