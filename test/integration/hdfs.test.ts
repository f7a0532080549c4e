import { randomUUID } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { readRange } from '../../connectors/shared/file-system/file-system.ts';
import { hdfsSettings } from '../../connectors/shared/file-system/hdfs/settings.ts';
import { WebHdfs } from '../../connectors/shared/file-system/hdfs/web-hdfs.ts';
import { FatalError, JobError } from '../../src/api/index.ts';
import {
  type Files,
  filesOf,
  type Given,
  never,
  openSource,
  rowsOf,
  valuesOf,
} from '../connectors/file-source/reading.ts';
import { collect, describeSource } from '../connectors/source-conformance.ts';
import { upload, webHdfs } from '../stack/hdfs-files.ts';

const { HDFS_URL, WEBHDFS_URL } = process.env;
const cluster = { 'hdfs.webhdfs': WEBHDFS_URL! };

/** A folder on HDFS that lasts as long as the test. */
async function folderOf(files: Files): Promise<string> {
  const folder = `/tmp/file-source-${randomUUID()}`;
  onTestFinished(async () => void (await webHdfs('DELETE', folder, { op: 'DELETE', recursive: 'true' })));
  for (const [name, content] of Object.entries(files)) await upload(`${folder}/${name}`, content);
  return folder;
}

const open = (path: string, given?: Given, type = 'csv') =>
  openSource(type, { path: HDFS_URL + path, ...cluster, ...given });

for (const type of ['csv', 'json']) {
  describeSource(`${type} on HDFS`, async (table) => {
    const folder = await folderOf(filesOf(type, table));
    return () => open(folder, { header: 'true' }, type);
  });
}

test('folders and globs leave out markers and empty files', async () => {
  const folder = await folderOf({
    'dt=1/a.csv': '1',
    'dt=2/b.csv': '2',
    'dt=2/c.txt': '3',
    'dt=2/e.csv': '',
    _log: 'x',
  });
  const names = async (path: string) => (await open(path).splits(never)).map(({ name }) => name);
  expect(await names(folder)).toEqual(['dt=1/a.csv', 'dt=2/b.csv', 'dt=2/c.txt']);
  expect(await names(`${folder}/dt={1,2}/?.csv`)).toEqual(['dt=1/a.csv', 'dt=2/b.csv']);
  expect(await names(`${folder}/**/[c-e].*`)).toEqual(['dt=2/c.txt']);
});

test('names with odd characters are listed and read', async () => {
  const names = ['a b', 'a#b', 'a%20b', 'a%b', 'a&b=c', 'a+b', 'a;b', 'a?b', 'a[1]{x}', 'a\\b', '图😀'];
  const folder = await folderOf(Object.fromEntries(names.map((name) => [`x y+/${name}`, name])));
  expect((await rowsOf(open(folder, { separator: ',' }))).flat()).toEqual(names);
  for (const name of names) expect(await rowsOf(open(`${folder}/x y+/${name}`, { separator: ',' }))).toEqual([[name]]);
});

test('a folder of more than one page is listed whole, and a range is exactly those bytes', async () => {
  const folder = await folderOf({ 'z.csv': '0123456789' });
  for (let from = 0; from < 1020; from += 20) {
    const some = Array.from({ length: 20 }, (_, i) => `${folder}/p+ %41&${from + i}`);
    await Promise.all(some.map((path) => webHdfs('PUT', path, { op: 'MKDIRS' })));
  }
  const hdfs = new WebHdfs('', valuesOf(hdfsSettings, cluster));
  onTestFinished(() => hdfs.close());
  const listing = await hdfs.list(folder, never);
  expect(listing).toHaveLength(1021);
  expect(String(await readRange(hdfs, listing[1020], 3, 7, never))).toBe('3456');
});

test('a missing file is a mistake in the job', async () => {
  const folder = await folderOf({ 'users.csv': '1' });
  await expect(open(`${folder}/user.csv`).splits(never)).rejects.toThrow('does not exist. Did you mean "users.csv"?');
  await expect(open(`${folder}/users.csv/x`).splits(never)).rejects.toThrow(JobError);
});

test('a file that the user may not read says whom HDFS refused', async () => {
  const folder = await folderOf({ 'a.csv': '1' });
  await webHdfs('PUT', `${folder}/a.csv`, { op: 'SETPERMISSION', permission: '600' });
  const rows = rowsOf(open(folder, { 'hdfs.user': 'stranger' }));
  await expect(rows).rejects.toThrow(FatalError);
  await expect(rows).rejects.toThrow(/refuses the user stranger.*hdfs\.user/);
});

test('a file that was replaced after it was listed is an error', async () => {
  const folder = await folderOf({ 'a.csv': '1' });
  const source = open(folder);
  const [split] = await source.splits(never);
  await upload(`${folder}/a.csv`, '2');
  await expect(collect(source.read(split, {}, never))).rejects.toThrow('changed while it was being read');
});

test('the RPC port given as the WebHDFS address is told apart from a missing file', async () => {
  const source = open('/tmp', { 'hdfs.webhdfs': HDFS_URL!.replace('hdfs:', 'http:') });
  await expect(source.splits(never)).rejects.toThrow("Set hdfs.webhdfs to the NameNode's HTTP address");
});
