import { chmodSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readRange } from '../../../../connectors/shared/file-system/file-system.ts';
import { findFiles } from '../../../../connectors/shared/file-system/find-files.ts';
import { localDisk } from '../../../../connectors/shared/file-system/local/local-disk.ts';
import { JobError } from '../../../../src/api/index.ts';
import { folderOf, never, silent } from '../../file-source/reading.ts';
import { needs } from '../../../harness/requirements.ts';

const treeOf = (...names: string[]) => folderOf(Object.fromEntries(names.map((name) => [name, 'x'])));
const find = async (folder: string, pattern: string) =>
  (await findFiles(localDisk, folder, pattern, silent, never)).files.map(({ name }) => name).join(' ');

const tree = ['d/b.csv', 'd/a.csv', 'd/c.txt', 'd/_x.csv', 'd/.a.crc', 'd/n.csv._COPYING_', 'd/_tmp/t.csv'];
tree.push('d/s/e.csv', 'd/s/t/f.csv', 'o/[a].csv', 'o/a.csv', 'o/😀.csv', 'o/[v]/g.csv');

test.each([
  ['d/s/e.csv', 'e.csv'],
  ['d/_x.csv', '_x.csv'],
  ['d', 'a.csv b.csv c.txt s/e.csv s/t/f.csv'],
  ['d/_tmp/', 't.csv'],
  ['d/*.csv', 'a.csv b.csv'],
  ['d/_*.csv', '_x.csv'],
  ['d/[b-c].*', 'b.csv c.txt'],
  ['d/[!a].???', 'b.csv c.txt'],
  ['d/?', 's/e.csv s/t/f.csv'],
  ['d/*/*.csv', 's/e.csv'],
  ['d/**/*.csv', 'a.csv b.csv s/e.csv s/t/f.csv'],
  ['d/s/**', 'e.csv t/f.csv'],
  ['d/{s/{e,z},a,a*}.csv', 'a.csv s/e.csv'],
  ['o/../*/a.csv', 'd/a.csv o/a.csv'],
  ['o/?.csv', 'a.csv 😀.csv'],
  ['o/[a].csv', '[a].csv'],
  ['o/\\[a]*', '[a].csv'],
  ['o/[v]/*.csv', 'g.csv'],
])('%s stands for %s', async (pattern, names) => {
  const folder = treeOf(...tree);
  expect(await find(folder, pattern)).toBe(names);
  expect(await find('/nowhere', `${folder}/${pattern}`)).toBe(names);
});

test('the folder of the job is never read as a glob, and empty files are skipped', async () => {
  const folder = folderOf({ '{a}*/x.csv': '1', '{a}*/empty.csv': '', 'ab/y.csv': '2' });
  expect(await find(join(folder, '{a}*'), '*.csv')).toBe('x.csv');
});

test.each([
  ['d/aa.csv', /d\/aa\.csv does not exist\. Did you mean "a\.csv"\?/],
  ['d/a.csv/b', /does not exist\. Correct path/],
  ['d/*.json', /No file in .*\/d matches "\*\.json"/],
  ['d/*x.csv', /leaves out names that start with/],
  ['e/*.csv', /there is no folder .*\/e\./],
  ['{a,b}'.repeat(30), /alternatives/],
])('%s is a mistake in the job that says what was looked for', async (pattern, message) => {
  const found = find(treeOf(...tree), pattern);
  await expect(found).rejects.toThrow(JobError);
  await expect(found).rejects.toThrow(message);
});

test('a pattern with many stars is refused without endless backtracking', async () => {
  await expect(find(treeOf('a'.repeat(200)), `${'*a'.repeat(40)}b`)).rejects.toThrow('No file in');
});

test('links are followed, and loops of them give no file twice', async () => {
  const folder = treeOf('d/s/a.csv', 'elsewhere/b.csv');
  symlinkSync('..', join(folder, 'd/s/up'));
  symlinkSync('self', join(folder, 'd/self'));
  symlinkSync('../elsewhere', join(folder, 'd/linked'));
  expect(await find(folder, 'd')).toBe('linked/b.csv s/a.csv');
  expect(await find(folder, 'd/**/*.csv')).toBe('linked/b.csv s/a.csv');
});

test('a link to nothing is an error where a file was expected of it', async () => {
  const folder = treeOf('a.csv');
  symlinkSync('unmounted', join(folder, 'b.txt'));
  expect(await find(folder, '*.csv')).toBe('a.csv');
  await expect(find(folder, '.')).rejects.toThrow('b.txt is a link to nothing');
});

needs('linux').it('a file whose name is not UTF-8 is not skipped', async () => {
  const folder = treeOf('a.csv');
  writeFileSync(Buffer.concat([Buffer.from(`${folder}/`), Buffer.from([0xe9])]), 'x');
  await expect(find(folder, '.')).rejects.toThrow('not UTF-8');
});

needs('notRoot').it('a file that may not be read says so', async () => {
  const folder = treeOf('a.csv');
  chmodSync(join(folder, 'a.csv'), 0);
  const {
    files: [file],
  } = await findFiles(localDisk, folder, 'a.csv', silent, never);
  await expect(readRange(localDisk, file, 0, 1, never)).rejects.toThrow('a.csv: permission denied');
});

test('a range of a local file is exactly those bytes', async () => {
  const {
    files: [file],
  } = await findFiles(localDisk, folderOf({ a: '0123456789' }), 'a', silent, never);
  expect(String(await readRange(localDisk, file, 3, 7, never))).toBe('3456');
});
