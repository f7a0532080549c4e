import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { openHive, readAll } from '../../connectors/hive-source/opening.ts';
import { unique } from '../../harness/space.ts';
import { upload, webHdfs } from '../../stack/hdfs-files.ts';
import { warehouseRig, warnings } from '../warehouse/rig.ts';
import { createWarehouse, isSpark, literal, type Warehouse } from './warehouse.ts';
import { onlyIf } from '../../harness/requirements.ts';

const create = warehouseRig(20);
const LONG_AGO = new Date(Date.now() - 7_200_000);
let warehouse: Warehouse;
beforeAll(async () => void (warehouse = await createWarehouse()));
afterAll(() => warehouse.close());

/** An external table `(id, v)`, whose partitions are written as `1=a 2=b`. */
async function liveTable(partitions: Record<string, string>, by = 'dt string') {
  const name = `${warehouse.name}.${unique('t')}`;
  const folder = path.join(warehouse.root, name);
  const column = by.split(' ')[0];
  fs.mkdirSync(folder);
  await warehouse.query(
    `CREATE EXTERNAL TABLE ${name}(id bigint, v string) PARTITIONED BY (${by})
     ROW FORMAT DELIMITED FIELDS TERMINATED BY '=' LOCATION ${literal(pathToFileURL(folder).href)}`,
  );
  const at = (value: string, file = '') => path.join(folder, `${column}=${value}`, file);
  const put = (value: string, rows: string) => {
    fs.mkdirSync(at(value), { recursive: true });
    if (rows !== '') fs.writeFileSync(at(value, 'rows'), `${rows.replaceAll(' ', '\n')}\n`);
  };
  const add = async (value: string, rows: string) => {
    put(value, rows);
    // MSCK takes the value as its folder spells it, where ADD PARTITION would respell 05 as 5. It refuses escapes.
    if (!value.includes('%')) return warehouse.query(`MSCK REPAIR TABLE ${name}`);
    return warehouse.query(`ALTER TABLE ${name} ADD PARTITION (${column}='${decodeURIComponent(value)}')`);
  };
  for (const [value, rows] of Object.entries(partitions)) await add(value, rows);
  const oldMark = () => {
    fs.mkdirSync(path.join(folder, '_temporary'));
    fs.utimesSync(path.join(folder, '_temporary'), LONG_AGO, LONG_AGO);
    return () => fs.rmSync(path.join(folder, '_temporary'), { recursive: true });
  };
  return { name, folder, at, put, add, oldMark };
}

const jobOn = (from: string, more: string, top = '') =>
  create(`${top}\ntags: [{ name: TAG, type.source: hive, ${from}, vertex: id, fields: [v], quietPeriod: 0, ${more} }]`);
const MIRROR = 'mode: mirror, maxDeleteFraction: 1';

describe('an incremental entry', () => {
  test('takes statistics for no change, and a rewritten, late or dropped day as a fresh load would', async () => {
    const table = await liveTable({ '01': '1=old 2=a', '03': '1=new 3=c' });
    const job = jobOn(`table: ${table.name}`, 'mode: incremental');
    await job.run();
    await warehouse.query(`ANALYZE TABLE ${table.name} PARTITION (dt='01') COMPUTE STATISTICS`);
    const analysed = await job.run();
    expect([analysed.json.read, warnings(analysed)]).toEqual([0, []]);
    await warehouse.query(`INSERT OVERWRITE TABLE ${table.name} PARTITION (dt='01') VALUES (1, 'OLD'), (2, 'A')`);
    await table.add('02', '1=late 3=late');
    await job.run();
    expect(await job.graph()).toBe('1=new 2=A 3=c');
    await warehouse.query(`ALTER TABLE ${table.name} DROP PARTITION (dt='03')`);
    await job.run();
    expect(await job.graph()).toBe('1=late 2=A 3=late');
  });

  test.each([
    ['hr int', '05'],
    ['dt string', '10%3A30'],
  ])('notices that a partition (%s) spelt %s is rewritten, and reads it only then', async (by, value) => {
    const table = await liveTable({ [value]: '1=a' }, by);
    const job = jobOn(`table: ${table.name}`, 'mode: incremental');
    await job.run();
    expect((await job.run()).json.read).toBe(0);
    table.put(value, '1=b');
    expect(warnings(await job.run())).toEqual([]);
    expect(await job.graph()).toBe('1=b');
  });

  test('reads a view again in every round, and warns if it may not ask for versions', async () => {
    const table = await liveTable({ '01': '1=a' });
    await warehouse.query(`CREATE VIEW ${table.name}_view AS SELECT id, v FROM ${table.name}`);
    const job = jobOn(`table: ${table.name}_view`, 'mode: incremental');
    await job.run();
    table.put('01', '1=b');
    await job.run();
    expect(await job.graph()).toBe('1=b');
    const blind = jobOn(`table: ${table.name}`, 'mode: incremental, partitionVersions: false');
    expect(warnings(await blind.run())).toEqual([expect.stringContaining('partitionVersions is false')]);
  });

  onlyIf(isSpark, 'the Spark of npm run test:compat').it(
    'notices a rewrite of a Parquet table, whose files Spark lists once and remembers',
    async () => {
      const name = `${warehouse.name}.${unique('t')}`;
      await warehouse.query(`CREATE TABLE ${name}(id bigint, v string, dt string) USING parquet PARTITIONED BY (dt)`);
      await warehouse.query(`INSERT INTO ${name} VALUES (1, 'a', '01')`);
      const job = jobOn(`table: ${name}`, 'mode: incremental, pollInterval: 500ms');
      const following = job.start('--follow');
      await expect.poll(job.graph, { timeout: 60_000 }).toBe('1=a');
      await warehouse.query(`INSERT OVERWRITE ${name} PARTITION (dt='01') VALUES (1, 'b')`);
      await expect.poll(job.graph, { timeout: 60_000 }).toBe('1=b');
      expect((await following.stop()).status).toBe(0);
    },
  );
});

describe('a mirror', () => {
  test.each(['table', 'view', 'query'])('of a %s deletes nothing while Spark overwrites a partition', async (kind) => {
    const table = await liveTable({ '01': '1=a', '02': '2=b 3=b' });
    await warehouse.query(`CREATE VIEW ${table.name}_view AS SELECT id, v FROM ${table.name}`);
    const from = { table: `table: ${table.name}`, view: `table: ${table.name}_view` }[kind];
    const job = jobOn(from ?? `exec: "SELECT id, v FROM ${table.name} WHERE dt > '00'"`, MIRROR);
    fs.writeFileSync(path.join(table.folder, '_SUCCESS'), '');
    expect(warnings(await job.run())).toEqual([]);
    fs.rmSync(table.at('02', 'rows'));
    const finish = table.oldMark();
    expect(warnings(await job.run())).toEqual([expect.stringMatching(/deletes nothing, because .*_temporary/)]);
    expect(await job.graph()).toBe('1=a 2=b 3=b');
    table.put('02', '2=B');
    finish();
    expect(warnings(await job.run())).toEqual([]);
    expect(await job.graph()).toBe('1=a 2=B');
  });

  test.each(['', 'requireSuccess: true'])(
    'of the newest date does not take an empty new one for the table (%s)',
    async (more) => {
      const table = await liveTable({ '01': '1=a 2=a' });
      fs.writeFileSync(table.at('01', '_SUCCESS'), '');
      const job = jobOn(`table: ${table.name}`, `${MIRROR}, datePartition: dt, ${more}`);
      await job.run();
      await table.add('02', '');
      expect(warnings(await job.run())).toEqual([expect.stringMatching(/deletes nothing, because .*dt=02 has no/)]);
      expect(await job.graph()).toBe('1=a 2=a');
      fs.writeFileSync(table.at('02', '_SUCCESS'), '');
      await job.run();
      expect(await job.graph()).toBe('');
    },
  );

  test('deletes nothing while the folder of a whole table is missing', async () => {
    const [name, folder] = [`${warehouse.name}.${unique('t')}`, fs.mkdtempSync(path.join(warehouse.root, 'whole-'))];
    fs.writeFileSync(path.join(folder, 'rows'), '1\x01a\n');
    await warehouse.query(
      `CREATE EXTERNAL TABLE ${name}(id bigint, v string) STORED AS TEXTFILE LOCATION ${literal(pathToFileURL(folder).href)}`,
    );
    const job = jobOn(`table: ${name}`, MIRROR);
    await job.run();
    fs.rmSync(folder, { recursive: true });
    // Some servers fail the query, and others give no rows.
    expect((await job.run()).stderr).toMatch(/deletes nothing, because .* has no folder|a file was removed/);
    expect(await job.graph()).toBe('1=a');
  });

  test('deletes nothing in a trial with a limit, and the next whole round is right', async () => {
    const table = await liveTable({ '01': '1=a 2=a 3=a' });
    const job = jobOn(`exec: "SELECT id, v FROM ${table.name}"`, MIRROR);
    await job.run();
    for (const trial of ['tags.0.limit=1', `tags.0.exec="SELECT id, v FROM ${table.name} LIMIT 2"`]) {
      expect(warnings(await job.run('--set', trial))).toEqual([
        expect.stringMatching(/deletes nothing, because .*limit/i),
      ]);
      expect(await job.graph()).toBe('1=a 2=a 3=a');
    }
    await job.run('--set', `tags.0.exec="SELECT id, v FROM ${table.name} ORDER BY id LIMIT 2"`);
    expect(await job.graph()).toBe('1=a 2=a');
  });

  test('of a table on HDFS looks at its files through WebHDFS, and says what it cannot know without', async () => {
    const [name, folder] = [`${warehouse.name}.${unique('t')}`, `/tmp/${unique('table')}`];
    await upload(`${folder}/dt=01/rows`, '1=a\n2=a\n');
    await upload(`${folder}/dt=02/rows`, '3=b\n');
    await warehouse.query(
      `CREATE EXTERNAL TABLE ${name}(id bigint, v string) PARTITIONED BY (dt string)
       ROW FORMAT DELIMITED FIELDS TERMINATED BY '=' LOCATION '${process.env.HDFS_URL}${folder}'`,
    );
    await warehouse.query(`ALTER TABLE ${name} ADD PARTITION (dt='01') PARTITION (dt='02')`);
    const job = jobOn(`table: ${name}`, MIRROR);
    await job.run();
    await upload(`${folder}/dt=01/rows`, '1=a\n');
    expect(warnings(await job.run())).toEqual([
      expect.stringMatching(/deletes 1 row, but cannot be sure.*hdfs.webhdfs/),
    ]);
    await webHdfs('DELETE', `${folder}/dt=02/rows`, { op: 'DELETE' });
    expect(warnings(await job.run())).toEqual([expect.stringMatching(/deletes nothing, because .*dt=02 has no rows/)]);
    expect(warnings(await job.run('--set', `hdfs.webhdfs=["${process.env.WEBHDFS_URL}"]`))).toEqual([]);
    expect(await job.graph()).toBe('1=a');
  });
});

describe('nested values with quotes in their strings', () => {
  const NASTY = ['a","b', 'back\\slash', 'line\nbreak', '":"'];
  const select = `array(${NASTY.map(literal)}) AS list, map(${NASTY.map(literal)}) AS pairs, named_struct('s', ${literal(NASTY[0])}, 'n', CAST(NULL AS int)) AS one`;

  test.each(['query', 'table'])('arrive exactly from a %s', async (kind) => {
    const name = `${warehouse.name}.${unique('t')}`;
    if (kind === 'table') await warehouse.query(`CREATE TABLE ${name} STORED AS ORC AS SELECT ${select}`);
    const { rows } = await readAll(openHive(kind === 'table' ? { table: name } : { exec: `SELECT ${select}` }));
    expect(rows.map((row) => row.map((cell) => JSON.parse(String(cell))))).toEqual([
      [NASTY, { [NASTY[0]]: NASTY[1], [NASTY[2]]: NASTY[3] }, { s: NASTY[0], n: null }],
    ]);
  });

  onlyIf(isSpark, 'the Spark of npm run test:compat').it(
    'are refused where Spark would send a key in its own form',
    async () => {
      const source = openHive({ exec: "SELECT map(DATE '2024-01-02', 'x') AS days" });
      await expect(readAll(source)).rejects.toThrow(/column days has a map whose keys/);
    },
  );
});
