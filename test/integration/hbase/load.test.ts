// Against a real HBase, loaded by its own tool and read by its own client.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { committedOffsets, partitionsOf } from '../../../src/kafka/index.ts';
import { cli, start, until } from '../../harness/cli.ts';
import { openEntryTopic, type TopicRecord } from '../../harness/entry-topic.ts';
import { createJob } from '../../harness/job.ts';
import { never, openCluster } from '../../harness/kafka.ts';
import { createSpace, type Space, unique } from '../../harness/space.ts';
import { type HBaseClient, startHBaseClient } from '../../stack/hbase-client.ts';
import { bulkLoadCommand, type HBase, provideHBase } from '../../stack/hbase.ts';
import { webHdfs } from '../../stack/hdfs-files.ts';
import { repository, stackFolder } from '../../stack/service.ts';
import { createWarehouse } from '../hive/warehouse.ts';

type Rows = Record<string, Record<string, string>>;

let hbase: HBase;
let client: HBaseClient;
let tool: string[];
let space: Space;

beforeAll(async () => {
  [hbase, space] = await Promise.all([
    provideHBase(path.join(stackFolder, 'private-hbase')),
    createSpace(['TAG t(v string)']),
  ]);
  client = await startHBaseClient(hbase.conf, path.join(stackFolder, 'hbase-client.log'));
  tool = await bulkLoadCommand(hbase);
});
afterAll(async () => {
  client?.close();
  await Promise.all([hbase?.stop(), space?.drop()]);
});

const block = (more = '') => `hbase { url: "${hbase.url}", path: hfiles, command: ${JSON.stringify(tool)}\n${more} }`;
const lines = (...rows: object[]) => rows.map((row) => `${JSON.stringify(row)}\n`).join('');
const FILE = 'type.source: json, path: a.json, quietPeriod: 0s, partition: 2';
const loadByHand = (folder: string, table: string) =>
  promisify(execFile)(tool[0], [...tool.slice(1), '-Dalways.copy.files=true', folder, table]);

async function rowsOf(table: string, family = 'default'): Promise<Rows> {
  const rows: Rows = {};
  await client.scan(table, (cell) => {
    if (cell.family === family) (rows[cell.row] ??= {})[cell.qualifier] = cell.value;
  });
  return rows;
}

async function put(table: string, keys: string[], column: string, value: string): Promise<void> {
  const body = JSON.stringify({
    Row: keys.map((key) => ({ key: btoa(key), Cell: [{ column: btoa(column), $: btoa(value) }] })),
  });
  const headers = { 'content-type': 'application/json' };
  expect((await fetch(`${hbase.url}/${table}/rows`, { method: 'PUT', headers, body })).status).toBe(200);
}

async function committed(job: string, entry: string): Promise<number> {
  const partitions = partitionsOf(new Map([[`${job}.${entry}`, 2]]));
  const commits = await committedOffsets(openCluster(), `connect-${job}-hbase-sink`, partitions, never);
  return [...commits.values()].reduce((sum, { offset }) => sum + offset, 0);
}

it('mirrors a file into a new table beside the graph, through HDFS, and verify finds and repairs a changed cell', async () => {
  const [namespace, folder] = [unique('ns'), `/tmp/${unique('hfiles')}`];
  const table = `${namespace}:people`;
  const job = createJob(
    space,
    `${block(`path: "${process.env.HDFS_URL}${folder}"`)}, hdfs { webhdfs: ["${process.env.WEBHDFS_URL}"], user: loader }
    tables: [{ name: people, namespace: ${namespace}, ${FILE}, rowKey: id, mode: mirror, maxDeleteFraction: 1, filter: "n <> 0" }]
    tags: [{ name: t, type.source: csv, path: g.csv, quietPeriod: 0s, partition: 1, vertex: _c0, fields: [_c1], nebula.fields: [v] }]`,
    { 'g.csv': '1,one\n' },
  );
  onTestFinished(() =>
    webHdfs('DELETE', folder, { op: 'DELETE', recursive: 'true' }, { user: 'loader' }).then(() => {}),
  );
  const [seven, bond, spaced] = ['7', '007', ' 7'].map((id, n) => ({ id, n: String(n + 1), v: `<${id}>` }));
  job.write('a.json', lines(seven, bond, spaced, { id: null, n: '4', v: 'x' }, { id: 'f', n: '0', v: 'x' }));
  const checked = await job.command('check');
  expect(checked.stdout).toContain(`create '${table}', { NAME => 'default', COMPRESSION => 'GZ' }`);
  expect(checked.stdout).toContain('column id is NULL, but it is the row key');
  expect((await job.command('verify', '--json')).json).toMatchObject({ missing: 4 });

  const first = await job.run();
  expect([first.status, first.json]).toMatchObject([3, { read: 6, written: 4, filtered: 1, rejected: 1 }]);
  expect(await rowsOf(table)).toEqual({ 7: seven, '007': bond, ' 7': spaced });
  expect(await space.vertices('t')).toEqual({ 1: { v: 'one' } });

  job.write('a.json', lines({ ...seven, v: null }, spaced, { id: 'é', n: '5', v: '' }));
  expect((await job.run()).json).toMatchObject({ written: 3, deleted: 1, unchanged: 1 });
  const accented = Buffer.from('é').toString('latin1');
  const expected = { 7: { id: '7', n: '1' }, ' 7': spaced, [accented]: { id: accented, n: '5', v: '' } };
  expect(await rowsOf(table)).toEqual(expected);
  expect(await webHdfs('GET', `${folder}/${job.name}`, { op: 'LISTSTATUS' })).toEqual({
    FileStatuses: { FileStatus: [] },
  });

  await put(table, ['7'], 'default:v', 'stray');
  const verified = await job.command('verify', '--repair');
  expect([verified.status, verified.stdout]).toEqual([0, expect.stringContaining('1 row was missing or different')]);
  expect(verified.stdout).toContain('v is "stray" in HBase, and NULL in the source');
  expect(await rowsOf(table)).toEqual(expected);
});

it('leaves in a pre-split table what applying each record in turn would, however often and late files are loaded', async () => {
  const table = unique('t');
  await client.create(table, ['f', 'other'], ['3', '6']);
  await put(
    table,
    Array.from({ length: 100 }, (_, id) => String(id)),
    'other:q',
    'kept',
  );
  const tables = `tables: [{ name: ${table}, ${FILE}, rowKey: id, columnFamily: f }]`;
  const job = createJob(space, `hbase { path: hfiles, load: false }, ${tables}`);
  job.write('a.json', lines({ id: '1' }));
  const topic = await openEntryTopic(openCluster(), `${job.name}.${table}`, 1);
  const cells = fc.record({ a: fc.nat(), b: fc.nat(), Z: fc.nat() }, { requiredKeys: [] });
  const change = fc.tuple(fc.nat(99), fc.option(cells, { freq: 3 }));
  const model: Rows = {};
  const publish = (seed: number) => {
    const records = fc.sample(change, { seed, numRuns: 250, unbiased: true }).map(([id, own]): TopicRecord => {
      const row =
        own && Object.fromEntries(Object.entries({ id, ...own }).map(([name, value]) => [name, String(value)]));
      if (row === null) delete model[id];
      else model[id] = { ...model[id], ...row };
      return { key: [id], row };
    });
    return topic.send(records);
  };

  await publish(1);
  const written = await cli(['run', job.file, '--only', 'sink'], { env: { HBASE_REST_URL: undefined } });
  const [, folder] = /hbase completebulkload file:\/\/(\S+)/.exec(written.stdout) ?? [];
  expect([written.status, fs.readdirSync(`${folder}/f`).length, await rowsOf(table, 'f')]).toEqual([0, 1, {}]);
  fs.cpSync(folder, `${job.folder}/kept`, { recursive: true });

  job.rewrite(`${block()}, ${tables}`);
  // These are the same files, so the tool has to cut them at the regions.
  expect((await job.run('--only', 'sink')).stderr).toContain('Using the files that an earlier run made');
  expect(await rowsOf(table, 'f')).toEqual(model);
  await publish(2);
  expect((await job.run('--only', 'sink')).stderr).toContain(`Loading 3 HFiles into default:${table}`);
  expect(await rowsOf(table, 'f')).toEqual(model);
  await loadByHand(`file://${job.folder}/kept`, table);
  expect(await rowsOf(table, 'f')).toEqual(model);
  await client.compact(table);
  expect(await rowsOf(table, 'f')).toEqual(model);
  expect(Object.keys(await rowsOf(table, 'other'))).toHaveLength(100);

  const wrong = await job.command('check', '--set', 'tables.0.columnFamily=g');
  expect([wrong.status, wrong.stderr]).toEqual([
    2,
    expect.stringContaining('has no column family "g"; it has f, other'),
  ]);
});

it('commits nothing after a kill or a command that loads nothing, and a later round wins though the clock has gone back', async () => {
  const table = unique('t');
  const job = createJob(
    space,
    `${block()}\ntables: [{ name: ${table}, ${FILE}, rowKey: id, mode: mirror, maxDeleteFraction: 1 }]`,
  );
  const rows = (v: string, ...ids: string[]) => ids.map((id) => ({ id, v }));
  job.write('a.json', lines(...rows('old', 'a', 'b')));
  const command = (...words: string[]) => ['--set', `hbase.command=${JSON.stringify(words)}`];
  const idle = await job.run(...command(process.execPath, '-e', '', '--'));
  expect([idle.status, idle.stderr]).toEqual([1, expect.stringContaining('the gateway does not show the rows')]);

  // It loads the files, and kills the run before that can commit.
  const killer = job.write(
    'killer.cjs',
    `require('child_process').execFileSync(process.argv[2], process.argv.slice(3));
    process.kill(process.ppid, 'SIGKILL');`,
  );
  const ahead = job.write('ahead.cjs', 'const { now } = Date; Date.now = () => now() + 1800000;');
  const env = { SESSION_TIMEOUT: '4s', NODE_OPTIONS: `--require ${ahead}` };
  const killed = start(['run', job.file, ...command(process.execPath, killer, ...tool)], { env });
  expect((await killed.ended).status).toBe(null);
  expect([Object.keys(await rowsOf(table)), await committed(job.name, table)]).toEqual([['a', 'b'], 0]);
  expect((await client.get(table, ['a']))[0].timestamp).toBeGreaterThan(Date.now());

  job.write('a.json', lines(...rows('new', 'a')));
  const following = job.start('--follow', '--set', 'tables.0.pollInterval=500ms');
  await until(async () => expect(await rowsOf(table)).toEqual({ a: { id: 'a', v: 'new' } }));
  job.write('a.json', lines(...rows('new', 'a'), ...rows('back', 'b')));
  await until(async () => expect((await rowsOf(table)).b).toEqual({ id: 'b', v: 'back' }));
  await until(async () => expect(await committed(job.name, table)).toBeGreaterThanOrEqual(5));
  expect((await following.stop()).status).toBe(0);
});

it('verifies keys of any bytes and length, in a table that schema has made, and keeps a longer one as a dead letter', async () => {
  const table = unique('t');
  const keys = ['a*', 'a,b/c', '%41?', '\0', '中', 'k'.repeat(32_767), 'k'.repeat(32_768)];
  const job = createJob(space, `${block()}\ntables: [{ name: ${table}, ${FILE}, rowKey: id }]`);
  job.write('a.json', lines(...keys.map((id) => ({ id }))));
  expect((await job.command('schema', '--apply')).stdout).toContain(`create 'default:${table}'`);
  expect(await rowsOf(table)).toEqual({});
  expect((await job.run()).json).toMatchObject({ written: 6, rejected: 1 });
  const stored = keys.slice(0, 6).map((key) => Buffer.from(key).toString('latin1'));
  expect((await client.get(table, stored)).map(({ value }) => value)).toEqual(stored);
  expect((await job.command('verify', '--json')).json).toMatchObject({ checked: 6, missing: 0, different: 0 });
  expect((await job.command('dlq replay')).status).toBe(3);
  expect((await job.command('dlq list')).stdout).toContain('wrong key length');
});

it('loads the Hive tables of config/hbase.conf', async () => {
  const warehouse = await createWarehouse();
  onTestFinished(warehouse.close);
  const [users, orders] = [
    await warehouse.table('id bigint, born date, photo binary', [['1', '2000-02-29', '/wA=']]),
    await warehouse.table('id int, user_id bigint, total decimal(5,2), placed_at timestamp', [
      ['5', '1', '9.5', '2024-01-02 03:04:05'],
      ['6', '1', '0', null],
    ]),
  ];
  const name = unique('shop');
  const example = fs
    .readFileSync(path.join(repository, 'config/hbase.conf'), 'utf8')
    .replace('shop.users', users)
    .replace('shop.orders', orders)
    .replace('name: warehouse', '')
    .replace('name: users', `name: ${name}`)
    .replace('namespace: shop', `namespace: ${name}`);
  const job = createJob(space, `${example}\n${block()}\nhive.server: "${process.env.HIVE_SERVER}"`);
  const quick = [0, 1].flatMap((entry) => ['--set', `tables.${entry}.quietPeriod=0s`]);
  expect((await job.run(...quick)).json).toMatchObject({ written: 2 });
  expect(await rowsOf(name)).toEqual({ 1: { id: '1', born: '2000-02-29', photo: '\xff\0' } });
  expect(await rowsOf(`${name}:orders`, 'd')).toEqual({
    '1|5': { row_key: '1|5', total: '9.50', placed_at: '2024-01-02 03:04:05' },
  });
});
