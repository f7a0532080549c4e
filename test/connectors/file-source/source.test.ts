import { appendFileSync, existsSync, readdirSync, readlinkSync, rmSync, truncateSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { guessType, jsonLines } from '../../../connectors/file-source/index.ts';
import { FatalError, SourceChangedError } from '../../../src/api/index.ts';
import { collect, describeSource } from '../source-conformance.ts';
import { configOf, filesOf, folderOf, type Given, never, openSource, rowsOf, silent } from './reading.ts';
import { needs } from '../../harness/requirements.ts';

for (const type of ['csv', 'json']) {
  describeSource(`${type} on the local disk`, async (table) => {
    const folder = folderOf(filesOf(type, table));
    return () => openSource(type, { path: '.', header: 'true', quietPeriod: '0s' }, folder);
  });
}

const long = `${'x'.repeat(99)}\n`.repeat(10_000);

test('each file has its own header', async () => {
  const folder = folderOf({ 'a.csv': 'x,y\n1,2\n', 'b.csv': 'y,z,x\n4,0,3\n' });
  const rows = await rowsOf(openSource('csv', { path: folder, header: 'true' }), { columns: ['x', 'y'] });
  expect(rows.join(';')).toBe('1,2;3,4');
});

test('a file:// URL may be written as it is or with percent signs', async () => {
  const path = join(folderOf({ 'a b.csv': '1', '%41#.csv': '2' }), 'a b.csv');
  for (const url of [`file://${path}`, `file:${path}`, pathToFileURL(path).href]) {
    expect(await rowsOf(openSource('csv', { path: url }))).toEqual([['1']]);
  }
  expect(await rowsOf(openSource('csv', { path: `file://${path.replace('a b', '%41#')}` }))).toEqual([['2']]);
});

test.each([
  ['s3a://bucket/a.csv', 'Use a local path or an hdfs:// one'],
  ['file://data/a.csv', 'three slashes'],
  ['hdfs:///a.csv', 'set hdfs.webhdfs'],
  ['hdfs://me:secret@127.0.0.1/a.csv', 'Set hdfs.user'],
])('the path %s is refused when the source is opened', (path, remedy) => {
  expect(() => openSource('csv', { path })).toThrow(remedy);
});

test.each([
  ['grows', (path: string) => appendFileSync(path, 'y\n')],
  ['shrinks', (path: string) => truncateSync(path, 300_000)],
  ['is written over', (path: string) => utimesSync(path, 1, 1)],
])('a file that %s is an error, whether during the read or before it', async (_, change) => {
  const path = join(folderOf({ 'a.csv': long }), 'a.csv');
  const source = openSource('csv', { path });
  const [split] = await source.splits(never);
  const batches = source.read(split, {}, never)[Symbol.asyncIterator]();
  await batches.next();
  change(path);
  await expect(batches.next()).rejects.toThrow(`${path} changed while it was being read`);
  await expect(collect(source.read(split, {}, never))).rejects.toThrow(FatalError);
  expect((await source.splits(never))[0].version).not.toBe(split.version);
});

test('a file that has gone since it was listed is an error', async () => {
  const source = openSource('csv', { path: folderOf({ 'a.csv': '1' }) });
  const [split] = await source.splits(never);
  rmSync(split.id);
  await expect(collect(source.read(split, {}, never))).rejects.toThrow(SourceChangedError);
});

needs('linux').it('leaving a read early closes the file', async () => {
  const source = openSource('csv', { path: folderOf({ 'a.csv': long }) });
  const [split] = await source.splits(never);
  const links = () => readdirSync('/proc/self/fd').map((fd) => `/proc/self/fd/${fd}`);
  const isOpen = () => links().some((link) => existsSync(link) && readlinkSync(link) === split.id);
  const batches = source.read(split, {}, never)[Symbol.asyncIterator]();
  await batches.next();
  expect(isOpen()).toBe(true);
  await batches.return?.();
  expect(isOpen()).toBe(false);
});

test('a folder with no data is said to be so once, however often it is listed', async () => {
  const warnings: string[] = [];
  const log = { ...silent, warn: (message: string) => void warnings.push(message) };
  const source = openSource('csv', { path: '.' }, folderOf({ _SUCCESS: '' }), log);
  expect([await source.splits(never), await source.splits(never)]).toEqual([[], []]);
  expect(warnings).toEqual([expect.stringContaining('holds no data')]);
});

test('the type is guessed from the extension, in any letter case', () => {
  const paths = ['a.CSV', 'hdfs://host/*.jsonl', 'a.ndjson', 'a.csv/part-0', 'a.xlsx'];
  expect(paths.map(guessType)).toEqual(['csv', 'json', 'json', undefined, undefined]);
});

async function print(type: string, content: string, given: Given = {}) {
  const context = { directory: folderOf({ data: content }), log: silent };
  const parts = await collect(jsonLines(configOf(type, { path: 'data', ...given }), context, never));
  const unreadable = parts.flatMap((part) =>
    part.unreadable.map((row) => `${row.split}:${row.line} ${row.error.reason}`),
  );
  return [parts.map((part) => part.text).join(''), unreadable];
}

test('CSV prints as strings and nulls, with keys in column order', async () => {
  expect(await print('csv', 'b,1,__proto__\n007,,"""\n"\nshort\n', { header: 'true' })).toEqual([
    '{"b":"007","1":null,"__proto__":"\\"\\n"}\n',
    ['data:4 wrong number of columns'],
  ]);
});

test('JSON prints with its types, its nesting and every digit', async () => {
  const line = '{"id":9223372036854775807,"x":1.10,"ok":true,"in":{"a":[null]}}';
  expect(await print('json', ` ${line} \r\n{"a":1,"a":2}\n{"late":"key"}`)).toEqual([
    `${line}\n{"late":"key"}\n`,
    ['data:2 duplicate key'],
  ]);
});
