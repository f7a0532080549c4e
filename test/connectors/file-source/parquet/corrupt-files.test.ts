import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formats } from '../../../../connectors/file-source/formats.ts';
import { FatalError, RetriableError } from '../../../../src/api/index.ts';
import { collect } from '../../source-conformance.ts';
import { damaged, fixture, printed } from '../printing.ts';
import { attempt, configOf, fileOf, parse, silent } from '../reading.ts';
import { handmade, int32s, levels, page, type Parts } from './handmade.ts';

const types = fixture('parquet/types.parquet');
const checksums = fixture('parquet/checksums-v2.parquet');
const two = page(2, [int32s(1, 2)]);
const file = (parts: Partial<Parts>) => handmade({ rows: 2, pages: [two], ...parts });
const list = (rows: number, ...repetitions: number[]) =>
  file({ element: { 3: 2 }, rows, entries: 2, pages: [page(2, [levels(...repetitions), levels(1, 1), int32s(1, 2)])] });
const compressed = (codec: number, bytes: Buffer) => file({ chunk: { 4: codec }, pages: [page(2, [bytes], { 2: 8 })] });
const dictionary = page(1, [int32s(9)], { 1: 2, 5: undefined, 7: { 1: 1, 2: 0 } });
const indexes = page(2, [Buffer.of(1, 4, 1)], { 5: { 1: 2, 2: 8, 3: 3, 4: 3 } });
const ending = (footer: Buffer, magic = 'PAR1') =>
  Buffer.concat([Buffer.from(magic), footer, int32s(footer.length), Buffer.from(magic)]);

test.each<[string, string, () => Buffer]>([
  ['is text', 'not a Parquet file', () => Buffer.from('id,name\n1,one\n')],
  ['has an encrypted footer', 'encryption is not supported', () => ending(Buffer.alloc(9), 'PARE')],
  ['has an encrypted column', 'encryption is not supported', () => file({ column: { 8: { 1: {} } } })],
  ['is compressed with LZO', 'codec LZO is not supported', () => file({ chunk: { 4: 3 } })],
  ['keeps its rows in other files', 'other files', () => file({ column: { 1: 'part-0' } })],
  ['counts more rows than its row groups', 'counts 3 rows', () => file({ footer: { 3: 3n } })],
  ['has a column shorter than its row group', '2 values in a row group of 3', () => file({ rows: 3, entries: 2 })],
  ['lacks a page', 'ends before its last value', () => file({ rows: 4 })],
  ['has a page with too many values', 'more values than its column', () => file({ rows: 1 })],
  ['has a page with too few bytes', 'ends before its last value', () => file({ pages: [page(2, [int32s(1)])] })],
  ['has too few lists', 'fewer rows', () => list(2, 0, 1)],
  ['has too many lists', 'more rows', () => list(1, 0, 0)],
  ['starts in the middle of a list', 'do not fit together', () => list(1, 1, 0)],
  ['has a column beyond its end', 'outside the file', () => file({ chunk: { 7: 9999n } })],
  ['has a wrong checksum', 'checksum', () => file({ pages: [page(2, [int32s(1, 2)], { 4: 1 })] })],
  ['has an index beyond its dictionary', 'out of range', () => file({ pages: [dictionary, indexes] })],
  ['has a short LZ4 page', 'holds 4 bytes', () => compressed(7, Buffer.of(0x40, 1, 0, 0, 0))],
  ['has a short gzip page', 'holds 4 bytes', () => compressed(2, gzipSync(int32s(1)))],
  ['has a page that expands too far', 'larger than 8 bytes', () => compressed(2, gzipSync(Buffer.alloc(1e6)))],
  ['claims a page of 2 GB', 'limit of 256 MiB', () => file({ pages: [page(2, [int32s(1, 2)], { 2: 2e9 })] })],
  ['claims a page of 2e9 values', 'limit of 67,108,864 values', () => file({ rows: 2e9, pages: [page(2e9, [])] })],
  ['claims a vast decimal', 'limit of 1,000 digits', () => file({ element: { 6: 5, 7: 1e9, 8: 1e9 } })],
  ['has a vast footer', 'limit of 64 MiB', () => ending(Buffer.alloc(65 * 2 ** 20))],
  ['claims a vast list in its footer', 'ends too soon', () => ending(Buffer.from('19fcffffff0f00', 'hex'))],
  ['nests its footer without end', 'too deeply', () => ending(Buffer.alloc(100_000, 0x1c))],
  [
    'nests its schema too deeply',
    '100 levels',
    () => file({ footer: { 2: Array(120).fill({ 3: 0, 4: 'g', 5: 1 }), 4: [], 3: 0n } }),
  ],
])('a file that %s is refused by name: %s', async (_, message, make) => {
  const { error, rows } = await attempt('parquet', make());
  expect(error).toBeInstanceOf(FatalError);
  expect(error?.message).toMatch(/^data[:,] /);
  expect(error?.message).toContain(message);
  expect(rows).toEqual([]);
});

test('a file that is cut anywhere is an error', async () => {
  for (let length = 1; length < checksums.length; length += length < 20 ? 1 : 7) {
    const { error } = await attempt('parquet', checksums.subarray(0, length));
    expect(error?.message).toMatch(/^data: the file is damaged or incomplete/);
  }
});

test.each([
  ['with', checksums, 40],
  ['without', types, 3],
])('damage to a file %s checksums gives an error that names it, or all its rows', async (_, bytes, count) => {
  await fc.assert(
    fc.asyncProperty(damaged(bytes), async (copy) => {
      const result = await attempt('parquet', copy);
      if (result.error === undefined) {
        expect(result.rows.length + result.bad.length).toBe(count);
        for (const line of printed(result)) JSON.parse(line);
      } else {
        expect(result.error).toBeInstanceOf(FatalError);
        expect(result.error.message).toMatch(/^data[:,] /);
      }
    }),
    { seed: 11, numRuns: 400 },
  );
});

test('no change of one bit in pages that have checksums changes a value', async () => {
  const { rows } = await parse('parquet', checksums);
  const pagesEnd = checksums.length - 8 - checksums.readUInt32LE(checksums.length - 8);
  for (let at = 4; at < pagesEnd; at += 5) {
    const copy = Buffer.from(checksums);
    copy[at] ^= 1 << (at % 8);
    const result = await attempt('parquet', copy);
    if (result.error === undefined) expect(result.rows, `byte ${at}`).toEqual(rows);
  }
});

test('an outage in the middle of a file stays an outage', async () => {
  const { file: whole } = fileOf(handmade({ rows: 50_000, pages: [page(50_000, [Buffer.alloc(200_000)])] }));
  const outage = new RetriableError('down');
  const range = (start: number, end: number) => (end === whole.size ? whole.range(start, end) : Promise.reject(outage));
  const reader = formats.get('parquet')!.open(configOf('parquet', { path: 'data' }).entry, silent);
  await expect(collect(reader.read({ ...whole, range }, {}))).rejects.toBe(outage);
});
