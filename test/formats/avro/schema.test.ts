import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import avro from 'avsc';
import { expect, test } from 'vitest';
import { type ColumnType, textSchema } from '../../../src/api/index.ts';
import { fingerprinted, incompatibleColumns, rabin, rowSchema } from '../../../src/formats/avro/schema.ts';
import { decodeRow } from '../cells.ts';
import { needs, SHARED } from '../../harness/requirements.ts';

const illegal = ['姓名', '年龄', 'a.b', 'a b', 'a-b', '1st', '', ' ', '"\n', '😀'];
const fieldNames = (names: string[]) => rowSchema(textSchema(names)).fields.map(({ name }) => name);

test('names that Avro forbids become legal and distinct, and the decoder gives the originals back', () => {
  const names = [...illegal, 'a_b', '_c0'];
  const schema = rowSchema(textSchema(names));
  expect(avro.Type.forSchema(schema as avro.Schema).name).toBe('nebula_connect.Row');
  expect(fieldNames(names).slice(-2)).toEqual(['a_b', '_c0']);
  expect(decodeRow(schema, Buffer.alloc(names.length)).columns).toEqual(textSchema(names));
});

test("a field's name does not depend on the other columns", () => {
  expect(fieldNames(illegal)).toEqual(illegal.flatMap((name) => fieldNames([name])));
});

test('two columns that would share a field are refused', () => {
  expect(() => fieldNames(['a', 'a'])).toThrow('More than one column is named "a"');
  expect(() => fieldNames(['a b', ...fieldNames(['a b'])])).toThrow('More than one column is named');
});

const types = [
  ...['text', 'binary', 'boolean', 'int', 'long', 'float', 'double'].map((kind) => ({ kind })),
  ...['date', 'time', 'datetime', 'instant'].map((kind) => ({ kind })),
  ...[2, 3].map((scale) => ({ kind: 'decimal', precision: 9, scale })),
] as ColumnType[];

test('schemas that differ only in a logical type have different fingerprints', () => {
  const prints = types.map((type) => fingerprinted(rowSchema([{ name: 'a', type }])).fingerprint.toString('hex'));
  expect(new Set(prints).size).toBe(types.length);
});

test("a fingerprint is that of avsc's canonical form of the stored schema", () => {
  const { schema, fingerprint } = fingerprinted(rowSchema(types.map((type, n) => ({ name: `列${n}`, type }))));
  const canonical = JSON.stringify(avro.Type.forSchema(schema as avro.Schema).schema());
  expect(fingerprint).toEqual(rabin(Buffer.from(canonical)));
});

needs('samples').describe("Apache Avro's samples in ../shared/formats", () => {
  const sample = (name: string) => readFileSync(join(SHARED, 'formats/avro', name));

  test('every canonical form has the fingerprint that is listed for it', () => {
    const text = sample('schema-tests.txt').toString();
    const cases = [...text.matchAll(/^<<canonical (.+)\n<<fingerprint (\S+)/gm)];
    expect(cases.length).toBe(text.split('\n<<fingerprint').length - 1);
    expect(cases.length).toBeGreaterThan(20);
    for (const [, form, expected] of cases) expect(rabin(Buffer.from(form)).readBigInt64LE()).toBe(BigInt(expected));
  });

  test('the single-object message has our byte order, and is read', () => {
    const [schema, message] = [JSON.parse(sample('test_schema.avsc').toString()), sample('test_message.bin')];
    expect(rabin(Buffer.from(JSON.stringify(avro.Type.forSchema(schema).schema())))).toEqual(message.subarray(2, 10));
    expect(decodeRow(schema, message.subarray(10)).cells).toEqual(['42', 'Bill', '["dog_lover","cat_hater"]']);
  });
});

test.each([
  ['int', 'long', ['a b']],
  ['long', 'int', []],
  ['text', 'long', ['a b']],
  ['double', 'float', []],
  ['int', 'date', ['a b']],
  ['datetime', 'instant', ['a b']],
  ['date', 'date', []],
])('a consumer of a column of kind %s, given %s, cannot read %j', (before, after, expected) => {
  const schemaOf = (kind: string, other: string) =>
    rowSchema([{ name: 'a b', type: { kind } as ColumnType }, ...textSchema([other])]);
  expect(incompatibleColumns(schemaOf(before, 'removed'), schemaOf(after, 'added'))).toEqual(expected);
});

test('a decimal of another scale is incompatible', () => {
  const [two, three] = types.slice(-2).map((type) => rowSchema([{ name: 'price', type }]));
  expect(incompatibleColumns(two, three)).toEqual(['price']);
});

test('the widest table, and names that JavaScript objects have, give a valid schema', () => {
  const odd = ['__proto__', 'constructor', 'toString', 'class', 'null'];
  expect(fieldNames(odd)).toEqual(odd);
  const wide = Array.from({ length: 20_480 }, (_, n) => `c${n}`);
  expect(fingerprinted(rowSchema(textSchema(wide))).fingerprint).toHaveLength(8);
});

test('a schema that is not valid Avro is refused with the cause', () => {
  expect(() => rowSchema([{ name: 'a', type: { kind: 'nonsense' } as never }])).toThrow(/valid Avro schema.*nonsense/);
});
