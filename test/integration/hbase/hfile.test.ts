import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { type HFileOptions, HFileWriter, MAX_ROW_KEY_BYTES } from '../../../connectors/hbase-sink/hfile/writer.ts';
import { scratch } from '../../harness/job.ts';
import { type Cell, type HBaseClient, startHBaseClient } from '../../stack/hbase-client.ts';
import { repository, stackFolder } from '../../stack/service.ts';

/** Bytes are given with one character for each. */
interface Row {
  key: string;
  deleted?: boolean;
  cells: [qualifier: string, value: string | null][];
}

const bytes = (text: string) => Buffer.from(text, 'latin1');
const timestamp = 1_709_210_096_000;
const family = 'f';
let client: HBaseClient;

beforeAll(async () => {
  client = await startHBaseClient(stackFolder, path.join(stackFolder, 'hfile-reader.log'));
});
afterAll(() => client.close());

function write(rows: Row[], options: Partial<HFileOptions> = {}): Buffer {
  const writer = new HFileWriter({ family, timestamp, compression: 'gz', ...options });
  const chunks = rows.map(({ key, deleted, cells }) => {
    writer.startRow(bytes(`<${key}>`), 1, key.length + 1);
    if (deleted) writer.deleteRow();
    for (const [qualifier, value] of cells) {
      if (value === null) writer.deleteColumn(bytes(qualifier));
      else writer.put(bytes(qualifier), bytes(`<${value}>`), 1, value.length + 1);
    }
    return writer.take();
  });
  return Buffer.concat([...chunks, writer.finish()]);
}

function cellsOf(rows: Row[]): Cell[] {
  return rows.flatMap(({ key: row, deleted, cells }) => [
    ...(deleted ? [{ row, family, qualifier: '', value: '', timestamp: timestamp - 1, type: 'DeleteFamily' }] : []),
    ...cells.map(([qualifier, value]) => {
      return { row, family, qualifier, value: value ?? '', timestamp, type: value === null ? 'DeleteColumn' : 'Put' };
    }),
  ]);
}

const read = (file: Buffer) => client.read(scratch().write('0123abcd', file));
const numbered = (count: number, width = 6): Row[] =>
  Array.from({ length: count }, (_, n) => ({ key: String(n).padStart(width, '0'), cells: [['q', `value ${n}`]] }));

it("gives HBase's reader any rows back as they were written", async () => {
  const text = (minLength: number, maxLength: number) =>
    fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array).toString('latin1'));
  const sortedBy = <T>(item: fc.Arbitrary<T>, selector: (item: T) => string, maxLength: number) =>
    fc
      .uniqueArray(item, { selector, minLength: 1, maxLength, size: 'max' })
      .map((items) => items.sort((a, b) => (selector(a) < selector(b) ? -1 : 1)));
  const cells = sortedBy(fc.tuple(text(1, 4), fc.option(text(0, 40))), ([qualifier]) => qualifier, 4);
  const row = fc.record({ key: fc.oneof(text(1, 7), text(100, 300)), deleted: fc.boolean(), cells });
  const options = fc.record({
    compression: fc.constantFrom<'gz' | 'none'>('gz', 'none'),
    blockBytes: fc.constantFrom(1, 200, 65_536),
  });
  await fc.assert(
    fc.asyncProperty(
      sortedBy(row, ({ key }) => key, 60),
      options,
      async (rows, options) => {
        const cells = cellsOf(rows);
        const compression = options.compression.toUpperCase();
        expect(await read(write(rows, options))).toMatchObject({
          version: 3,
          compression,
          entries: cells.length,
          cells,
        });
      },
    ),
    { seed: 9, numRuns: 20 },
  );
});

it.each([
  [1, 16 - 1],
  [2, 16],
  [2, 16 * 16],
  [3, 16 * 16 + 1],
])('has an index of %i levels over %i blocks, and knows the middle one', async (levels, count) => {
  const rows = numbered(count);
  const file = await read(write(rows, { blockBytes: 1, compression: 'none' }));
  expect(file).toMatchObject({ levels, middle: rows[(count - 1) >> 1].key, cells: cellsOf(rows) });
});

it('has a Bloom filter that stops nearly all absent rows', async () => {
  const { strangers } = await read(write(numbered(1000), { blockBytes: 256, compression: 'none' }));
  expect(strangers).toBeLessThan(25);
});

it('takes the longest row keys, and values much larger than a block', async () => {
  const rows = numbered(40, MAX_ROW_KEY_BYTES - 3);
  rows.push({ key: 'z'.repeat(MAX_ROW_KEY_BYTES), cells: [['q', 'x'.repeat(300_000)]] });
  expect(await read(write(rows))).toMatchObject({ levels: 2, cells: cellsOf(rows) });
});

it('has checksums by which HBase finds a changed byte', async () => {
  const file = write(numbered(10), { compression: 'none' });
  file[file.lastIndexOf('value 5')] ^= 1;
  await expect(read(file)).rejects.toThrow(/checksum/i);
});

it('still writes the frozen file, byte for byte', async () => {
  const rows: Row[] = [
    { key: '007', cells: [['name', 'Bond']] },
    { key: '7', deleted: true, cells: [['age', null]] },
    { key: 'gone', deleted: true, cells: [] },
  ];
  const frozen = path.join(repository, 'test/fixtures/formats/v1/cells.hfile');
  expect(write(rows, { compression: 'none' })).toEqual(fs.readFileSync(frozen));
  expect((await read(fs.readFileSync(frozen))).cells).toEqual(cellsOf(rows));
});
