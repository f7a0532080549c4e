import { expect, test } from 'vitest';
import { RowBatch, RowBatchBuilder, textSchema } from '../../src/api/index.ts';
import { cellsOf } from '../formats/cells.ts';

const schema = textSchema(['a', 'b']);

test('a batch tells NULL from the empty string, and keeps every row as its buffers grow', () => {
  const rows = Array.from({ length: 1000 }, (_, n) => [n % 3 === 0 ? null : `é${n}`, n % 2 === 0 ? '' : 'x'.repeat(n)]);
  expect(cellsOf(RowBatch.of(schema, rows))).toEqual(rows);
});

test('picking gives the rows that were asked for, in that order', () => {
  const rows = [
    ['1', null],
    ['2', 'b'],
    ['3', 'c'],
  ];
  expect(cellsOf(RowBatch.of(schema, rows).pick([2, 0, 2]))).toEqual([rows[2], rows[0], rows[2]]);
});

test('a dropped row leaves no cell behind', () => {
  const builder = new RowBatchBuilder(schema);
  builder.add('half');
  builder.dropRow();
  builder.add('1');
  builder.add(Uint8Array.of(0x32));
  builder.endRow();
  builder.add('unfinished');
  expect(cellsOf(builder.build())).toEqual([['1', '2']]);
});

test('a row with too few or too many cells is refused', () => {
  expect(() => RowBatch.of(schema, [['1']])).toThrow('one cell for each of its 2 columns');
  expect(() => RowBatch.of(schema, [['1', '2', '3']])).toThrow('one cell for each of its 2 columns');
});
