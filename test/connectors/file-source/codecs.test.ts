// The fixtures hold the same 2,000 rows. Hadoop 3.4 wrote the bzip2 and LZ4 files, the latter with a buffer
// of 4 KiB so that it has several blocks. zstd's command wrote one file with a checksum, and one as a stream without.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { guessType } from '../../../connectors/file-source/index.ts';
import { attempt, folderOf, openSource, parse, rowsOf } from './reading.ts';

const fixture = (name: string) => readFileSync(new URL(`../../fixtures/text/${name}`, import.meta.url));
const rows = Array.from({ length: 2000 }, (_, id) => [`${id}`, `name ${id % 7}`]);
const set = { header: 'true' };
const read = (name: string, content: Buffer) =>
  rowsOf(openSource('csv', { path: folderOf({ [name]: content }), ...set }));
const NAMES = ['rows.csv.bz2', 'rows.csv.lz4', 'rows.csv.zst', 'stream.csv.zst'];

test.each(NAMES)('%s is read, also when two such files are joined', async (name) => {
  expect(guessType(name)).toBe('csv');
  expect(await read(name, fixture(name))).toEqual(rows);
  expect(await read(name, Buffer.concat([fixture(name), fixture(name)]))).toEqual([...rows, ...rows]);
});

test.each(NAMES)('%s is an error if it is cut short, or if other bytes follow', async (name) => {
  const whole = fixture(name);
  const cuts = [30, whole.length >> 1, whole.length - 5, whole.length - 1].map((end) => whole.subarray(0, end));
  for (const damaged of [...cuts, Buffer.concat([whole, Buffer.from('more bytes')])]) {
    await expect(read(name, damaged)).rejects.toThrow(`${name}: the file is damaged or incomplete`);
  }
});

test.each(['rows.csv.bz2', 'rows.csv.zst'])(
  '%s is known by its bytes, and no changed bit gives wrong rows',
  async (name) => {
    expect((await parse('csv', fixture(name), { set, chunks: [1, 50] })).rows).toEqual(rows);
    for (let at = 16; at < fixture(name).length; at += 41) {
      const damaged = fixture(name);
      damaged[at] ^= 1 << (at % 8);
      const { error, usage, rows: got } = await attempt('csv', damaged, { set });
      if (error === undefined) expect(got).toEqual(rows);
      else expect([error.message, usage.open]).toEqual([expect.stringMatching(/^data.*(damaged|limit)/), 0]);
    }
  },
);

test('a skippable Zstandard frame is skipped, and a window above the limit is refused', async () => {
  const skippable = Buffer.from('502a4d1802000000abcd', 'hex');
  expect(await read('a', Buffer.concat([skippable, fixture('rows.csv.zst'), skippable]))).toEqual(rows);
  const wide = fixture('stream.csv.zst');
  wide[5] = 20 << 3;
  await expect(read('a', wide)).rejects.toThrow('larger than the limit of 128 MiB');
});

test('a compressed file resumes after any batch', async () => {
  const long = Buffer.concat(Array(6).fill(fixture('rows.csv.bz2')));
  const { batches, rows: all } = await parse('csv', long, { set });
  const rest = await parse('csv', long, { set, from: batches[0].position });
  expect([all.length, rest.rows]).toEqual([12_000, all.slice(batches[0].rows.length)]);
  expect(rest.rows.length).toBeGreaterThan(0);
});
