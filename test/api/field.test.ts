import { expect, test } from 'vitest';
import { fieldReader, keyPartReader, RowBatch, textSchema } from '../../src/api/index.ts';
import { ByteWriter } from '../../src/bytes/index.ts';

const schema = textSchema(['a', 'b']);
const joined = { name: 'ab', columns: ['a', 'missing', 'b'], separator: '→' };

function read(reader: (rows: RowBatch, row: number, out: ByteWriter) => unknown, cells: (string | null)[]) {
  const out = new ByteWriter(1);
  out.text('[ ');
  const result = reader(RowBatch.of(schema, [cells]), 0, out);
  return [result, out.view().toString()];
}

test('a joined field leaves out NULLs and absent columns, and is NULL only if all of them are', () => {
  const reader = fieldReader(joined, schema);
  expect(read(reader, ['x', 'y'])).toEqual([true, '[ x→y']);
  expect(read(reader, [null, 'y'])).toEqual([true, '[ y']);
  expect(read(reader, ['', 'y'])).toEqual([true, '[ →y']);
  expect(read(reader, [null, null])).toEqual([false, '[ ']);
});

test('a key part is trimmed as Java trims, behind its prefix, and what was written before it is left alone', () => {
  const reader = keyPartReader({ ...joined, role: 'vertex id', prefix: ' p_' }, schema);
  expect(read(reader, ['\t\0 x ', ' y\r\n'])[1]).toBe('[  p_x → y');
  expect(read(reader, ['\u00a0x\u3000', null])[1]).toBe('[  p_\u00a0x\u3000');
});

test('an exact key part keeps every byte, and is missing only if it has none', () => {
  const reader = keyPartReader({ ...joined, role: 'row key', prefix: '', exact: true }, schema);
  expect(read(reader, ['\0 x\n', null])[1]).toBe('[ \0 x\n');
  expect(read(reader, [' ', null])[1]).toBe('[  ');
  expect(() => read(reader, ['', null])).toThrow('column ab is blank, but it is the row key');
});

test.each([
  [null, 'NULL'],
  ['', 'blank'],
  [' \t', 'blank'],
])('an id of %j is missing, whatever its prefix', (cell, word) => {
  const reader = keyPartReader({ ...joined, role: 'vertex id', prefix: 'p_' }, schema);
  expect(() => read(reader, [cell, null])).toThrow(`column ab is ${word}, but it is the vertex id`);
});
