import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { until } from '../../harness/cli.ts';
import { createJob } from '../../harness/job.ts';
import { readTopic } from '../../harness/kafka.ts';
import { createSpace, type Space } from '../../harness/space.ts';
import { createWarehouse, literal, type Warehouse } from './warehouse.ts';

let warehouse: Warehouse;
let space: Space;

beforeAll(async () => {
  const tags = ['daily', 'cat', 'dog', 'by_table', 'by_query'].map((tag) => `TAG ${tag}(n int)`);
  [warehouse, space] = await Promise.all([createWarehouse(), createSpace(tags)]);
});
afterAll(() => Promise.all([warehouse.close(), space.drop()]));

const COMMON = 'type.source: hive, vertex: id, fields: [n], partition: 1, quietPeriod: 0';
const keys = async (job: { name: string }, tag: string) =>
  (await readTopic(`${job.name}.${tag}`)).map(({ key }) => JSON.parse(String(key))[0]).join();

test('partitions that are added under --follow reach the graph without a restart, in order, from the given date on', async () => {
  const day = (date: number, id: number) => [`dt='2024-01-${date}'`, [[String(id), String(date)]]] as const;
  const table = await warehouse.partitioned('id bigint, n int', 'dt string', [day(10, 1), day(11, 2)]);
  const job = createJob(
    space,
    `tags: [{ name: daily, ${COMMON}, table: ${table}, mode: incremental, pollInterval: 500ms, datePartition { field: dt, value: "2024-01-11" } }]`,
  );
  const running = job.start('--follow');
  await until(async () => expect(await space.vertices('daily')).toEqual({ 2: { n: 11n } }));
  await warehouse.addPartitions(table, [day(13, 3), day(12, 3)]);
  await until(async () => expect(await space.vertices('daily')).toEqual({ 2: { n: 11n }, 3: { n: 13n } }));
  expect((await running.stop()).status).toBe(0);
  expect(await keys(job, 'daily')).toBe('2,3,3');
});

test('typePartition splits a table into tags, and Hive sends each only its own rows', async () => {
  const partitioned = await warehouse.partitioned('id bigint, n int', 'kind string', [
    ["kind='CAT'", [['1', '1']]],
    ["kind='dog'", [['2', '2']]],
  ]);
  const flat = await warehouse.table('id bigint, n int, kind string', [
    ['3', '3', "dog' OR '1'='1"],
    ['4', '4', 'Dog'],
  ]);
  const job = createJob(
    space,
    `tags: [
      { name: cat, ${COMMON}, table: ${partitioned}, typePartition: kind }
      { name: dog, ${COMMON}, table: ${flat}, typePartition: kind }
      { name: cat, ${COMMON}, table: ${flat}, typePartition { column: kind, value: "dog' OR '1'='1" } }
    ]`,
  );
  expect((await job.run()).json).toMatchObject({ read: 3, written: 3, filtered: 0 });
  expect([await space.vertices('cat'), await space.vertices('dog')]).toEqual([
    { 1: { n: 1n }, 3: { n: 3n } },
    { 4: { n: 4n } },
  ]);
});

test('a cursor on a table or a query loses no row that ties or commits late within the overlap', async () => {
  const folder = path.join(warehouse.root, 'log');
  fs.mkdirSync(folder);
  const append = (name: string, ...rows: [id: number, sequence: string, time: string][]) =>
    fs.writeFileSync(
      path.join(folder, name),
      rows.map(([id, sequence, time]) => `${id},1,900719925474099${sequence},2024-01-01 ${time}\n`).join(''),
    );
  await warehouse.query(
    `CREATE EXTERNAL TABLE log(id bigint, n int, seq bigint, changed timestamp)
     ROW FORMAT DELIMITED FIELDS TERMINATED BY ',' LOCATION ${literal(pathToFileURL(folder).href)}`,
  );
  const job = createJob(
    space,
    `tags: [
      { name: by_table, ${COMMON}, table: ${warehouse.name}.log, mode: incremental, cursor: changed, overlap: 10m }
      { name: by_query, ${COMMON}, exec: "select * from ${warehouse.name}.log", mode: incremental, cursor: seq, overlap: 2 }
    ]`,
  );
  append('a', [2, '5', '10:00:00'], [1, '1', '09:00:00']);
  expect((await job.run()).json).toMatchObject({ written: 4 });
  append('b', [5, '7', '10:00:01'], [4, '5', '10:00:00'], [3, '3', '09:50:00'], [9, '2', '09:49:59']);
  expect((await job.run()).json).toMatchObject({ read: 6, written: 6 });
  expect([await keys(job, 'by_table'), await keys(job, 'by_query')]).toEqual(['1,2,3,4,5', '1,2,3,4,5']);
});
