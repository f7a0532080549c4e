import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import avro from 'avsc';
import { describe, expect, test } from 'vitest';
import { type ColumnType, textSchema } from '../../../src/api/index.ts';
import { fingerprinted, rabin, rowSchema } from '../../../src/formats/avro/schema.ts';
import { decodeRow } from '../cells.ts';
import { hasShared, SHARED } from '../../harness/job.ts';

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

describe.skipIf(!hasShared)("Apache Avro's samples in ../shared/formats", () => {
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
