import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { parquetOf } from '../connectors/file-source/parquet/duckdb.ts';
import { cli } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';
import { upload, webHdfs } from '../stack/hdfs-files.ts';
import { createWarehouse, type Warehouse } from './hive/warehouse.ts';
import { needs, SHARED } from '../harness/requirements.ts';

const folder = `${process.env.HDFS_URL}/tmp/${unique('exchange')}`;
const webhdfs = `hdfs.webhdfs=${process.env.WEBHDFS_URL}`;
const sets = (...settings: string[]) => settings.flatMap((setting) => ['--set', setting]);
// The server's hash("Hello") and hash("Boris").
const [HELLO, BORIS] = ['2275118702903107253', '9126854228122744212'];

afterAll(() => webHdfs('DELETE', folder, { op: 'DELETE', recursive: 'true' }));

needs('samples').describe("the examples in vesoft's manuals, unedited", () => {
  const MOOC = [
    'TAG `user`(userId int)',
    'TAG course(courseId int, courseName string)',
    'EDGE action(actionId int, `duration` double, feature0 double, feature1 double, feature2 double, feature3 double, `label` bool)',
  ];
  const PAIR = '(nebula_field_0 string, nebula_field_1 int)';
  const ACTION = ['5', '7', 'Hello', '6.5', '0.25', '1.5', '-2.5', '3.5', 'true'];
  const action = {
    actionId: 5n,
    duration: 6.5,
    feature0: 0.25,
    feature1: 1.5,
    feature2: -2.5,
    feature3: 3.5,
    label: true,
  };
  let numbers: Space, strings: Space, warehouse: Warehouse;

  beforeAll(async () => {
    const others = [
      `TAG pair${PAIR}`,
      `EDGE link${PAIR}`,
      'TAG mac(src_pri_value string, dt string)',
      'TAG user_pin(src_pri_value string)',
      'EDGE pin2mac(src_pri_value string)',
    ];
    [numbers, strings, warehouse] = await Promise.all([
      createSpace([...MOOC, ...others]),
      createSpace(MOOC, { vid: 'FIXED_STRING(16)' }),
      createWarehouse(),
    ]);
    return () => Promise.all([numbers.drop(), strings.drop(), warehouse.close()]);
  }, 120_000);

  async function run(file: string, space: Space, args: string[], env: Record<string, string> = {}) {
    const where = sets(`name=${unique('job')}`, `nebula.space=${space.name}`, webhdfs);
    const { status, json, stderr } = await cli(
      ['-c', path.join(SHARED, 'jobs/documented', file), '--json', ...where, ...args],
      { env },
    );
    expect([status, json.rejected], stderr).toEqual([0, 0]);
  }
  const login = (key = 'address.graph') =>
    sets(`nebula.${key}=${numbers.address}`, 'nebula.user=root', 'nebula.pswd=nebula');

  it('Exchange 2.0 loads CSV from HDFS', async () => {
    const files = { 'tags.0': '3,Hello\n', 'tags.1': 'userId\n7\n8\n', 'edges.0': `${ACTION.join()}\n` };
    await Promise.all(Object.entries(files).map(([entry, text]) => upload(`${folder}/${entry}.csv`, text)));
    await run('exchange-2.0-csv.conf', strings, [
      ...login(),
      ...sets(...Object.keys(files).map((entry) => `${entry}.path=${folder}/${entry}.csv`)),
    ]);
    expect(await strings.vertices('course')).toEqual({ Hello: { courseId: 3n, courseName: 'Hello' } });
    expect(await strings.vertices('user')).toEqual({ 7: { userId: 7n }, 8: { userId: 8n } });
    expect(await strings.edges('action')).toEqual({ '7->Hello@0': action });
  });

  it('Exchange 1.1 loads queries of Hive', async () => {
    for (const [table, columns, row] of [
      ['users', 'userid bigint', ['7']],
      ['courses', 'courseid bigint, coursename string', ['3', 'Hello']],
      [
        'actions',
        'actionid bigint, srcid bigint, dstid string, duration double, feature0 double, feature1 double, feature2 double, feature3 double, label boolean',
        ACTION,
      ],
    ] as const) {
      await warehouse.query(`CREATE VIEW ${table} AS SELECT * FROM ${await warehouse.table(columns, [[...row]])}`);
    }
    // Its own queries, on this test's database: the server may have one called mooc.
    const queries = fs
      .readFileSync(path.join(SHARED, 'jobs/documented/exchange-1.1-hive.conf'), 'utf8')
      .match(/select .* from mooc\.\w+/g)!;
    const moved = ['tags.0', 'tags.1', 'edges.0'].map(
      (entry, index) => `${entry}.exec=${queries[index].replace('mooc.', `${warehouse.name}.`)}`,
    );
    await run('exchange-1.1-hive.conf', numbers, ['-h', ...login(), ...sets(...moved)]);
    expect(await numbers.vertices('course')).toEqual({ [HELLO]: { courseId: 3n, courseName: 'Hello' } });
    expect(await numbers.vertices('user')).toEqual({ 7: { userId: 7n } });
    expect(await numbers.edges('action')).toEqual({ [`7->${HELLO}@0`]: action });
  });

  it('Spark Writer loads Parquet, JSON and Hive', async () => {
    await upload(`${folder}/pairs.parquet`, await parquetOf("SELECT 1 AS id, 'parquet' AS field_0, 10 AS field_1"));
    await upload(
      `${folder}/links.json`,
      '{"source_field":1,"target_field":2,"ranking_field":9,"field_0":"json","field_1":30}\n',
    );
    const columns = 'id int, hive_field_0 string, hive_field_1 int, source_id_field int, target_id_field int';
    const table = await warehouse.table(columns, [['2', 'hive', '20', '2', '1']]);
    const env = {
      TAG_NAME: 'pair',
      EDGE_NAME: 'link',
      KEY_FIELD: 'id',
      HDFS_PATH: `${folder}/pairs.parquet`,
      EXEC: `select * from ${table}`,
    };
    // The example has one variable for the paths of both formats.
    await run('spark-writer.conf', numbers, [...login('addresses'), ...sets(`edges.0.path=${folder}/links.json`)], env);
    const pair = (text: string, number: bigint) => ({ nebula_field_0: text, nebula_field_1: number });
    expect(await numbers.vertices('pair')).toEqual({ 1: pair('parquet', 10n), 2: pair('hive', 20n) });
    expect(await numbers.edges('link')).toEqual({ '1->2@9': pair('json', 30n), '2->1@0': pair('hive', 20n) });
  });

  it("the SST generator loads one date's partitions, split by type", async () => {
    const by = 'dt string, flag string';
    const nodes = await warehouse.partitioned('node string, src_pri_value string', by, [
      ["dt='2019-01-01', flag='mac'", [['Hello', 'a mac']]],
      ["dt='2019-01-01', flag='user_pin'", [['Boris', 'a pin']]],
      ["dt='2019-01-02', flag='mac'", [['Later', 'another day']]],
    ]);
    const edges = await warehouse.partitioned('from_node string, to_node string, src_pri_value string', by, [
      ["dt='2019-01-01', flag='pin2mac'", [['Boris', 'Hello', 'uses']]],
      ["dt='2019-01-01', flag='mac2pin'", [['Hello', 'Boris', 'another type']]],
    ]);
    const tables = sets(`space_one.tags.0.table_name=${nodes}`, `tags.1.table=${nodes}`, `edges.0.table=${edges}`);
    const load = (...args: string[]) =>
      run('sst-generator-mapping.json', numbers, [...tables, ...args], {
        NEBULA_USER: 'root',
        NEBULA_PASSWORD: 'nebula',
      });
    await load('-di', '2019-01-01');
    expect(await numbers.vertices('mac')).toEqual({ [HELLO]: { src_pri_value: 'a mac', dt: null } });
    expect(await numbers.vertices('user_pin')).toEqual({ [BORIS]: { src_pri_value: 'a pin' } });
    expect(await numbers.edges('pin2mac')).toEqual({ [`${BORIS}->${HELLO}@0`]: { src_pri_value: 'uses' } });

    await load(...sets('space_one.tags.0={ mappings: null }'));
    expect(Object.values(await numbers.vertices('mac'))).toContainEqual({ src_pri_value: 'another day', dt: null });
  });
});

it('-r sends failed statements in order, from a folder or from HDFS, and names the lines that fail again', async () => {
  const space = await createSpace(['TAG t(n int)']);
  onTestFinished(() => space.drop());
  const insert = (id: number, n: string) => `INSERT VERTEX \`t\`(\`n\`) VALUES ${id}: (${n})`;
  const job = createJob(space, 'tags: [{ name: t, type.source: neo4j }]', {
    'errors/app/t.0': [insert(1, '1'), insert(2, '"x"'), '', 'not nGQL', insert(3, '3')].join('\r\n'),
    'errors/app/t.1': `${insert(1, '2')}\n`,
    'errors/app/.t.1.crc': 'crc',
  });
  const local = await cli(['-c', job.file, '-r', 'errors'], { cwd: job.folder });
  expect([local.status, local.stdout], local.stderr).toEqual([3, 'Reloaded 3 statements from 2 files; 2 failed.\n']);
  expect(local.stderr.match(/t\.\d:\d+(?=: NebulaGraph refused it)/g)).toEqual(['t.0:2', 't.0:4']);

  await upload(`${folder}/errors/t.0`, insert(4, '4'));
  expect(await cli(['-c', job.file, '--reload', `${folder}/errors`, ...sets(webhdfs)])).toMatchObject({ status: 0 });
  expect(await space.vertices('t')).toEqual({ 1: { n: 2n }, 3: { n: 3n }, 4: { n: 4n } });
});
