import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { JobError } from '../../../src/api/index.ts';
import { folderOf, never, openSource, rowsOf } from './reading.ts';

const TABLES: [kind: string, data: string, marker?: string][] = [
  ['Delta Lake', 'dt=1/part-0', '_delta_log/00000000000000000000.json'],
  ['Iceberg', 'data/dt=1/00000-0', 'metadata/00001-5f2a.metadata.json'],
  ['Iceberg', 'data/00000-0', 'metadata/v3.gz.metadata.json'],
  ['Hudi', '2024/01/31/f-0', '.hoodie/hoodie.properties'],
  ['Paimon', 'dt=1/bucket-0/data-0', 'snapshot/snapshot-1'],
  ['ACID', 'dt=1/delta_0000001_0000001_0000/000000_0'],
  ['ACID', 'base_0000002_v0000123/000000_0'],
  ['ACID', 'delete_delta_0000003_0000003/bucket_00000'],
  ['ACID', 'base_12345678/000000_0', 'base_12345678/_orc_acid_version'],
];

describe.each(['csv', 'json', 'parquet', 'orc', 'avro'])('as %s', (type) => {
  test.each(TABLES)(
    'a table of %s with the file %s is refused by name, wherever the path points',
    async (kind, data, marker) => {
      const folder = folderOf({ [`db/t/${data}`]: 'x', ...(marker && { [`db/t/${marker}`]: 'x' }) });
      const parent = `db/t/${data}`.replace(/\/[^/]+$/, '');
      symlinkSync(join(folder, parent), join(folder, 'link'));
      const paths = ['db', 'db/t', parent, `${parent}/*`, 'link', `db/**/${data.split('/').at(-1)}`];
      // Only a listing of the file's folder shows the marker of the last table.
      if (!marker?.endsWith('_orc_acid_version')) paths.push(`db/t/${data}`);
      for (const path of paths) {
        const listing = openSource(type, { path }, folder).splits(never);
        await expect(listing, path).rejects.toThrow(JobError);
        await expect(listing, path).rejects.toThrow(new RegExp(`${kind}.*Hive or Spark Thrift Server`));
      }
    },
  );
});

test('an ACID table whose base is empty is refused, although its older files look plain', async () => {
  const path = folderOf({ '000000_0': '1\n', 'base_0000002/000000_0': '' });
  await expect(openSource('csv', { path }).splits(never)).rejects.toThrow('ACID');
});

test('folders whose names only look like those of such tables are read', async () => {
  const names = ['base_2024/a', 'delta_20240101_20240102/a', 'metadata/users.metadata.json', 'snapshot/snapshot-1.csv'];
  const path = folderOf(Object.fromEntries(names.map((name) => [name, '1\n'])));
  expect(await rowsOf(openSource('csv', { path }))).toHaveLength(4);
});

test('a folder beside such a table is read', async () => {
  const folder = folderOf({ 'plain/a': '1\n', 'table/_delta_log/0.json': '{}' });
  expect(await rowsOf(openSource('csv', { path: 'plain' }, folder))).toEqual([['1']]);
});

test("Spark Structured Streaming's folder is read with a warning", async () => {
  const warnings: string[] = [];
  const path = folderOf({ a: '1\n', '_spark_metadata/0': 'v1' });
  await openSource('csv', { path }, '/', { info() {}, warn: (line) => void warnings.push(line) }).splits(never);
  expect(warnings).toEqual([expect.stringContaining('_spark_metadata')]);
});
