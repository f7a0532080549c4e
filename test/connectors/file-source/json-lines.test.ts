import { expect, test } from 'vitest';
import { objectOf } from '../../../connectors/file-source/json-lines.ts';
import { type ColumnType, RowBatch } from '../../../src/api/index.ts';

test.each<[ColumnType, string | Uint8Array | null, string]>([
  [{ kind: 'long' }, '-9223372036854775808', '-9223372036854775808'],
  [{ kind: 'int' }, null, 'null'],
  [{ kind: 'decimal', precision: 38, scale: 2 }, '123456789012345678901234.50', '123456789012345678901234.50'],
  [{ kind: 'double' }, '1.0E-5', '1.0E-5'],
  [{ kind: 'double' }, 'NaN', '"NaN"'],
  [{ kind: 'float' }, '-Infinity', '"-Infinity"'],
  [{ kind: 'boolean' }, 'false', 'false'],
  [{ kind: 'binary' }, Uint8Array.of(0, 255), '"AP8="'],
  [{ kind: 'date' }, '2024-02-29', '"2024-02-29"'],
  [{ kind: 'text' }, '[1]', '"[1]"'],
  [{ kind: 'text', nested: true }, '[9007199254740993,\n{"a":"\\n"}]', '[9007199254740993, {"a":"\\n"}]'],
])('a cell of type %j that holds %j prints as %s', (type, cell, json) => {
  expect(objectOf(RowBatch.of([{ name: 'a', type }], [[cell]]), 0)).toBe(`{"a":${json}}`);
});
