import { expect, test } from 'vitest';
import type { Json } from '../../../src/api/index.ts';
import { type AvroRecord, parseAvroSchema } from '../../../src/formats/avro/types.ts';

const fixed = (name: string, size: number, more = {}) => ({ type: 'fixed', name, size, ...more });
const record = (name: string, types: unknown[]) =>
  ({ type: 'record', name, fields: types.map((type, n) => ({ name: `f${n}`, type })) }) as Json;

test('a name is looked up in the enclosing namespace, unless it has a dot', () => {
  const defined = [
    fixed('X', 1),
    fixed('X', 2, { namespace: 'b' }),
    fixed('a.b.X', 3),
    fixed('Y', 4, { namespace: '' }),
  ];
  const { fields } = parseAvroSchema(record('a.Row', [...defined, 'X', 'b.X', 'a.b.X', 'Y'])) as AvroRecord;
  expect(fields.slice(4).map(({ type }) => type)).toMatchObject([1, 2, 3, 4].map((size) => ({ size })));
});

test('a record may hold itself', () => {
  const list = parseAvroSchema(record('List', [['null', 'List']])) as AvroRecord;
  expect((list.fields[0].type as { branches: unknown[] }).branches[1]).toBe(list);
});

test.each([
  ['a type is missing', null],
  ['a type is missing', { type: 'array' }],
  ['type "Nothing" is not defined', record('Row', ['Nothing'])],
  ['a name is missing', { type: 'record', fields: [] }],
  ['a name is missing', { type: 'record', name: 'Row', fields: [null] }],
  ['fields is not a list', { type: 'record', name: 'Row' }],
  ['a fixed type has no size', fixed('F', -1)],
  ['a decimal has more than 1000 digits', { type: 'bytes', logicalType: 'decimal', precision: 9, scale: 1e9 }],
  ['it is nested more than 100 deep', Array.from({ length: 200 }).reduce((items) => ({ type: 'array', items }), 'int')],
])('a schema is refused because %s', (cause, schema) => {
  expect(() => parseAvroSchema(schema as Json)).toThrow(`its Avro schema is not valid: ${cause}`);
});
