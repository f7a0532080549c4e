import { execFile, execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import type { Manifest } from '../../../connectors/nebula-sst-sink/manifest.ts';
import { compareWithMooc } from '../../demo/compare.ts';
import { COURSES, MOOC_ENTRIES, writeMooc } from '../../demo/mooc.ts';
import { BUNDLE, endWithTest, until } from '../../harness/cli.ts';
import { openEntryTopic } from '../../harness/entry-topic.ts';
import { openCluster, readTopic } from '../../harness/kafka.ts';
import { foreignTopic } from '../../harness/producer.ts';
import { type Space, unique } from '../../harness/space.ts';
import { launchWorker } from '../../harness/worker.ts';
import { freePort } from '../../stack/ports.ts';
import { canClear, sstRig, withSst } from './rig.ts';
import { needs } from '../../harness/requirements.ts';

const rig = sstRig();
const TAG = 'TAG t(n int)';
const tagEntry = (more = '') =>
  withSst(
    `tags: [{ name: t, type.source: csv, path: t.csv, vertex: _c0, fields: [_c1], nebula.fields: [n]\n${more} }]`,
  );
const csv = (rows: number, n = 0) => Array.from({ length: rows }, (_, id) => `${id},${id + n}\n`).join('');
const numbers = async (space: Space) =>
  Object.values(await space.vertices('t'))
    .map(({ n }) => Number(n))
    .sort((a, b) => a - b);

needs('rocksdb').describe('an SST load', () => {
  it(
    'puts the MOOC graph in the space, with verify clean and every edge found from both ends',
    { timeout: 1_800_000 },
    async () => {
      const actions = Number(process.env.MOOC_ACTIONS ?? 3000);
      const action =
        'actionId int, `duration` double, feature0 double, feature1 double, feature2 double, feature3 double, `label` bool';
      const schema = [
        'TAG `user`(userId int)',
        'TAG course(courseId int, courseName string)',
        `EDGE action(${action})`,
      ];
      const space = await rig.space(schema, { indexed: false });
      const job = rig.job(space, withSst(MOOC_ENTRIES));
      await writeMooc(job.folder, { actions });
      const rows = 7047 + 97 + actions;
      const { status, json, stderr } = await job.run();
      expect([status, json.read, json.written, json.steps], stderr).toEqual([0, rows, rows, undefined]);
      expect(await job.committed('action')).toBeGreaterThanOrEqual(actions);
      expect((await job.command('verify', '--json')).json).toMatchObject({ checked: rows, missing: 0, different: 0 });
      await compareWithMooc(space as never, { actions });
      const ranks = [];
      for (const name of COURSES) {
        const inbound = await space.query(
          `GO FROM hash("${name}") OVER action REVERSELY YIELD rank(edge) AS r, action.actionId AS id`,
        );
        for (const { r, id } of inbound) ranks.push(r === id ? Number(r) : NaN);
      }
      expect(ranks.sort((a, b) => a - b)).toEqual([...Array(actions).keys()]);
    },
  );

  it('applies operations, defaults and digests', async () => {
    const space = await rig.space(['TAG t(n int, level int NOT NULL DEFAULT 3)'], { vid: 'FIXED_STRING(16)' });
    const entry = `name: t, type.source: csv, path: t.csv, header: true, vertex { field: id, policy: digest }
      operation { field: op, delete: [D] }, defaults { n: 7, level.schemaDefault: true }`;
    const job = rig.job(space, withSst(`tags: [{ ${entry} }]`));
    job.write('t.csv', 'op,id,n,level\nI,a,1,1\nI,b,,""\nI,c,2,5\nD,a,,\n');
    const { status, stderr } = await job.run();
    const digest = (id: string) => createHash('sha256').update(id).digest('hex').slice(0, 16);
    expect([status, await space.vertices('t')], stderr).toEqual([
      0,
      { [digest('b')]: { n: 7n, level: 3n }, [digest('c')]: { n: 2n, level: 5n } },
    ]);
  });

  it('stores and rejects just what the online sink does, beside it in one job', async () => {
    const columns: Record<string, [type: string, ...cells: unknown[]]> = {
      b: ['bool', true, 'false', 'Y', 0, 'maybe'],
      i8: ['int8', -128, 127, '007', '1e2', 128],
      i32: ['int32', -2147483648, 5, '-0', '1.5'],
      i64: ['int', '-9223372036854775808', '9223372036854775807', '999999999999999999', '-4294967296'],
      f: ['float', '0.1', '7.038531E-26', '-0', 'NaN', '1e39'],
      d: ['double', '0.1', '-0.0', '0.30000000000000004', '1e300', '-inf', 'NaN', '123456789012345678901234567890'],
      s: ['string', '', 'a"b\\c\n\t\u0000\u007f', '测试😀', 'x'.repeat(5000)],
      fs: ['fixed_string(5)', 'ab', 'é"\\', '12345', '123456', 'a\u0000'],
      dt: ['date', '2024-02-29', '0001-01-01', '9999-12-31', '2023-02-29'],
      tm: ['time', '00:30:00+08:00', '23:59:59.5-01:00', '12:00:00.000001Z'],
      dtm: [
        'datetime',
        '2024-03-01 00:00:00.25',
        '1999-12-31T23:30:00-01:00',
        '1900-01-01 00:00:00',
        '0001-01-01 00:00:00',
      ],
      ts: ['timestamp', 0, '2024-01-01 08:00:00', 9223372036, -1],
      du: ['duration', 'P1Y2M3DT4H5M6.5S', '-PT0.000001S', '-P1MT1.5S'],
      g: [
        'geography',
        'POINT(116.4 -0)',
        'LINESTRING(0 0, 1 1, 1 1, 1e-7 2)',
        'POLYGON((0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 2 1, 2 2, 1 1))',
        'POLYGON((0 0, 2 2, 2 0, 0 2, 0 0))',
      ],
    };
    const defaults = [
      ...[
        'bool DEFAULT true',
        'int16 NOT NULL DEFAULT -7',
        'float DEFAULT 0.1',
        'string DEFAULT "d\\"é"',
        'fixed_string(3) DEFAULT "ab"',
      ],
      ...[
        'date DEFAULT date("2020-01-02")',
        'time DEFAULT time("01:02:03.5")',
        'datetime DEFAULT datetime("2020-01-02T03:04:05")',
      ],
      ...['timestamp DEFAULT 5', 'duration DEFAULT duration({months: 1, seconds: 2})', 'double DEFAULT NULL', 'string'],
      ...['POINT(1 2)', 'LINESTRING(1 2, 3 4)', 'POLYGON((0 0, 1 0, 1 1, 0 0))'].map(
        (text) => `geography DEFAULT ST_GeogFromText("${text}")`,
      ),
    ];
    const properties = [
      ...defaults.map((type, at) => `x${at} ${type}`),
      ...Object.entries(columns).map(([name, [type]]) => `${name} ${type}`),
      'gone int',
    ];
    const names = ['TAG t_client', 'TAG t_sst', 'EDGE e_client', 'EDGE e_sst'];
    const space = await rig.space(
      names.map((name) => `${name}(${properties})`),
      { vid: 'FIXED_STRING(12)' },
    );
    for (const name of names) await space.query(`ALTER ${name} ADD (later string DEFAULT "new"), DROP (gone)`);
    await until(() => space.query('INSERT EDGE e_sst(later) VALUES "p"->"p":("x"); DELETE EDGE e_sst "p"->"p"'));
    const empty = Object.fromEntries(Object.keys(columns).map((name) => [name, null]));
    const cells = Object.entries(columns).flatMap(([name, [, ...own]]) =>
      own.map((cell) => ({ [name]: String(cell) })),
    );
    const whole = Object.fromEntries(Object.entries(columns).map(([name, own]) => [name, String(own[2])]));
    const ids = ['12345678', ' 测试 ', 'a"\\b', '123456789012', '1234567890123', '12345678'];
    const rows = [
      ...ids.map((id, at) => ({ id, ...whole, i32: String(at) })),
      ...cells.map((own, at) => ({ id: `v${at}`, ...own })),
    ];
    const lines = rows.map((row, at) =>
      JSON.stringify({ ...empty, ...row, to: ids[at % 4], r: at % 3 === 0 ? '-9223372036854775807' : String(at % 5) }),
    );
    const entries = (prefix: string, key: string) =>
      ['client', 'sst'].map(
        (sink) =>
          `{ name: ${prefix}_${sink}, type.sink: ${sink}, type.source: json, path: a.json, ${key}, fields: [${Object.keys(columns).reverse()}] }`,
      );
    const body = `nebula.timeZone: Asia/Shanghai, tags: [${entries('t', 'vertex: id')}], edges: [${entries('e', 'source: id, target: to, ranking: r')}]`;
    const job = rig.job(space, body, { 'a.json': lines.join('\n') });
    const { status, stderr } = await job.run();
    expect(status, stderr).toBe(3);

    const letters = await readTopic(job.deadLetterTopic);
    const rejected = (entry: string) =>
      letters
        .filter(({ headers }) => headers['nebula-connect.entry'] === entry)
        .map(({ headers }) => headers['nebula-connect.origin'])
        .sort();
    expect(rejected('t_client').length).toBeGreaterThanOrEqual(10);
    expect([rejected('t_sst'), rejected('e_sst')]).toEqual([rejected('t_client'), rejected('e_client')]);
    const vertices = await space.vertices('t_sst');
    expect(Object.keys(vertices)).toHaveLength(rows.length - 1 - rejected('t_sst').length);
    expect(vertices['12345678']).toMatchObject({ i32: 5n, x1: -7n, later: 'new' });
    expect([vertices, await space.edges('e_sst')]).toEqual([
      await space.vertices('t_client'),
      await space.edges('e_client'),
    ]);
  });

  it('deletes what the graph already has, in both directions, and lets the last record of a key win', async () => {
    const space = await rig.space([TAG, 'EDGE e(n int)']);
    await space.query('CREATE TAG INDEX by_n ON t(n); CREATE TAG later()');
    await until(() => space.query('INSERT VERTEX later() VALUES 9:()'));
    await space.query('INSERT VERTEX t(n) VALUES 1:(0), 2:(0), 3:(0); INSERT EDGE e(n) VALUES 1->2:(0), 3->2:(0)');
    const job = rig.job(
      space,
      withSst(`tags: [{ name: t, type.source: csv, path: unread, vertex: id }]
      edges: [{ name: e, type.source: csv, path: unread, source: a, target: b }]`),
    );
    const [tags, edges] = await Promise.all(
      ['t', 'e'].map((name) => openEntryTopic(openCluster(), `${job.name}.${name}`)),
    );
    const vertex = (id: number, n: number | null) => ({ key: [id], row: n === null ? null : { id, n } });
    await tags.send([vertex(1, 5), vertex(1, null), vertex(2, null), vertex(2, 6), vertex(4, 1), vertex(4, 7)]);
    await edges.send([{ key: [1, 2], row: null }]);
    const { json, stderr } = await job.run('--only', 'sink');
    expect(json, stderr).toMatchObject({ status: 'done', read: 7, written: 4, deleted: 3 });
    expect(await space.vertices('t')).toEqual({ 2: { n: 6n }, 3: { n: 0n }, 4: { n: 7n } });
    expect(await space.query('GO FROM 1, 3 OVER e YIELD src(edge) AS s')).toEqual([{ s: 3n }]);
    expect(await space.query('GO FROM 2 OVER e REVERSELY YIELD src(edge) AS s')).toEqual([{ s: 3n }]);
    // An index still has the value that was replaced, which is why the run names it.
    expect(await space.query('LOOKUP ON t WHERE t.n == 0 YIELD id(vertex) AS id')).toContainEqual({ id: 2n });
    expect(json.steps).toEqual([
      expect.stringMatching(/of t, their old entries .* all_0/),
      expect.stringMatching(/all_1/),
    ]);
  });

  it('never has the files of an earlier load ingested again, even when it is wrongly told that they are gone', async (test) => {
    const space = await rig.space([TAG]);
    const job = rig.job(space, tagEntry(), { 't.csv': csv(3) });
    expect((await job.run()).status).toBe(0);
    await space.query('INSERT VERTEX t(n) VALUES 2:(99)');
    job.write('t.csv', csv(2, 10));
    const again = async (before?: { stderr: string }) =>
      job.run(...(before ? ['--set', String(/nebula\.sst\.cleared=\d+/.exec(before.stderr))] : []));
    const refused = await again();
    expect([refused.status, refused.stderr]).toEqual([
      1,
      expect.stringMatching(/for an earlier load.*\/download on every storaged/),
    ]);
    const failed = await again(refused);
    expect([failed.status, failed.stderr]).toEqual([1, expect.stringContaining('could not download')]);
    expect(await numbers(space)).toEqual([0, 1, 99]);
    if (!canClear) test.skip('It needs NEBULA_DATA_PATH.');
    await rig.clearDownloads(space);
    const done = await again(failed);
    expect([done.status, await numbers(space)], done.stderr).toEqual([0, [10, 11, 99]]);
  });

  it('hands over to the online sink under --follow, at the offset where it ended and for good', async () => {
    const space = await rig.space([TAG]);
    const job = rig.job(space, tagEntry('mode: mirror, pollInterval: 1s, quietPeriod: 0s'), { 't.csv': csv(4) });
    const first = job.start('--follow');
    await first.logged(/written as they come/);
    job.write('t.csv', csv(3, 10));
    await until(async () => expect(await numbers(space)).toEqual([10, 11, 12]));
    expect((await first.stop()).json).toMatchObject({ written: 7, deleted: 1 });
    job.write('t.csv', csv(3, 20));
    const second = job.start('--follow');
    await until(async () => expect(await numbers(space)).toEqual([20, 21, 22]));
    expect((await second.stop()).stderr).not.toContain('INGEST');
  });

  it('is finished by the next run if its two processes are killed once the download has begun', async () => {
    const space = await rig.space([TAG], { indexed: false });
    const job = rig.job(space, tagEntry(), { 't.csv': csv(5000) });
    await job.run('--only', 'source');
    const workers = [job.start('--only', 'sink'), job.start('--only', 'sink')];
    await new Promise<void>((resolve) => {
      for (const { child, output } of workers)
        child.stderr.on('data', () => output.stderr.includes('DOWNLOAD') && resolve());
    });
    await Promise.all(workers.map((worker) => worker.stop('SIGKILL')));
    expect(await job.committed('t')).toBe(0);
    const { status, json, stderr } = await job.run('--only', 'sink');
    expect([status, json.read, stderr], stderr).toEqual([
      0,
      0,
      expect.stringContaining('files that an earlier run made'),
    ]);
    expect((await job.command('verify', '--json')).json).toMatchObject({ checked: 5000, missing: 0, different: 0 });
  });

  needs('standIn').it(
    'that is stopped in mid-INGEST is waited for by an online sink, whose newer rows then stand',
    async () => {
      const space = await rig.space([TAG]);
      const job = rig.job(space, tagEntry(), { 't.csv': csv(3) });
      let release = () => {};
      rig.beforeIngest(space, () => new Promise<void>((resolve) => (release = resolve)));
      const bulk = job.start();
      await bulk.logged(/INGEST is job/);
      await bulk.stop();
      job.write('t.csv', csv(3, 10));
      const online = job.start('--set', 'tags.0.type.sink=client');
      await online.logged(/Waiting for NebulaGraph to finish the INGEST/);
      release();
      expect([(await online.ended).status, await numbers(space)]).toEqual([0, [10, 11, 12]]);
    },
  );

  it('that fails can be given up for files alone, or for the online sink', async () => {
    const space = await rig.space([TAG]);
    const job = rig.job(space, tagEntry(), { 't.csv': csv(3) });
    const bulk = job.start();
    await new Promise<void>((resolve) =>
      bulk.child.stderr.on('data', () => bulk.output.stderr.includes('DOWNLOAD') && resolve()),
    );
    await bulk.stop('SIGKILL');
    job.write('t.csv', csv(3, 10));
    job.rewrite(`nebula { address.meta: ["${rig.meta()}"], path.local: out }\n${tagEntry()}`);
    expect((await job.run()).json).toMatchObject({ status: 'done', written: 6 });
    expect([(await job.run('--set', 'tags.0.type.sink=client')).status, await numbers(space)]).toEqual([
      0,
      [10, 11, 12],
    ]);
  });

  it("of another producer's topic from its latest offsets takes all that comes after the first run", async () => {
    const space = await rig.space([TAG]);
    const { topic, send } = await foreignTopic([{ value: { id: 1, n: 1 } }]);
    const job = rig.job(
      space,
      withSst(`tags: [{ name: t, type.source: kafka, topic: ${topic}, startingOffsets: latest, vertex: id }]`),
    );
    expect((await job.run()).json).toMatchObject({ status: 'done', written: 0 });
    await send([{ value: { id: 2, n: 2 } }]);
    expect([(await job.run()).json.written, await numbers(space)]).toEqual([1, [2]]);
  });

  it('is shared by two workers, which then write as the rows come', async () => {
    const space = await rig.space([TAG]);
    const job = rig.job(space, tagEntry('mode: mirror, pollInterval: 500ms, quietPeriod: 0s'), { 't.csv': csv(4) });
    const options = { group: unique('cluster'), args: [job.file] };
    const workers = await Promise.all([1, 2].map(async () => endWithTest(await launchWorker(options))));
    await Promise.all(workers.map((worker) => worker.logged(/written as they come/)));
    expect(await numbers(space)).toEqual([0, 1, 2, 3]);
    job.write('t.csv', csv(3, 10));
    await until(async () => expect(await numbers(space)).toEqual([10, 11, 12]));
    const logs = (await Promise.all(workers.map((worker) => worker.stop()))).map(({ stderr }) => stderr).join('');
    expect(logs.match(/INGEST is job/g)).toHaveLength(1);
  });

  it('with writeMode delete removes edges from both their ends', async () => {
    const space = await rig.space(['EDGE e(n int)'], { indexed: false });
    await space.query('INSERT EDGE e(n) VALUES 1->2:(0), 3->2:(0)');
    const entry = 'edges: [{ name: e, type.source: csv, path: e.csv, source: _c0, target: _c1, writeMode: delete }]';
    expect((await rig.job(space, withSst(entry), { 'e.csv': '1,2\n' }).run()).json).toMatchObject({ deleted: 1 });
    for (const from of ['1, 3 OVER e', '2 OVER e REVERSELY']) {
      expect(await space.query(`GO FROM ${from} YIELD src(edge) AS s`)).toEqual([{ s: 3n }]);
    }
  });

  // The stand-in has no TTL.
  needs('realGraph').it('does not take rows whose TTL has run out for lost', async () => {
    const space = await rig.space([`${TAG} TTL_DURATION = 3600, TTL_COL = "n"`]);
    const now = Math.floor(Date.now() / 1000);
    const job = rig.job(space, tagEntry(), { 't.csv': `${csv(50)}50,${now}\n` });
    const { status, stderr } = await job.run();
    expect([status, await numbers(space)], stderr).toEqual([0, [now]]);
    expect(stderr).toContain('has the 1 key that');
  });
});

describe('with only a local path', () => {
  const local = 'nebula.path.remote: null\n';

  needs('rocksdb').it(
    'the files and their manifest are made, nothing is committed, and the steps are printed',
    async () => {
      const space = await rig.space([TAG]);
      const job = rig.job(space, local + tagEntry('partition: 1'), { 't.csv': csv(100) });
      const killed = [`1/${job.name}-0123456789abcdef-tags-1.sst`, `.${job.name}-0123456789abcdef/2-tags-1.sst.tmp`];
      for (const name of [...killed, '1/another.txt']) job.write(`out/${name}`, 'left');
      await job.run();
      const { json, stderr } = await job.run();
      expect((json.steps as string[]).join('\n'), stderr).toMatch(
        /DOWNLOAD HDFS[^]*INGEST[^]*REBUILD TAG INDEX `all_0`[^]*--reset-offsets/,
      );
      expect([await job.committed('t'), await numbers(space)]).toEqual([0, []]);

      const manifest = JSON.parse(
        fs.readFileSync(path.join(job.out, String(job.outFiles().find((name) => name.endsWith('.json')))), 'utf8'),
      ) as Manifest;
      const { piece, files, offsets } = manifest;
      expect(job.outFiles()).toEqual(
        [
          '1/another.txt',
          `1/${piece}-tags-1.sst`,
          `2/${piece}-tags-1.sst`,
          `${piece}.json`,
          `${job.name}-offsets.csv`,
        ].sort(),
      );
      expect(manifest).toMatchObject({
        rows: { written: 200 },
        schemas: [{ name: 't', version: 0 }],
        files: [{ keys: 50 }, { keys: 50 }],
      });
      expect(fs.readFileSync(path.join(job.out, `${job.name}-offsets.csv`), 'utf8')).toBe(
        `${job.name}.t,0,${offsets[0].to}\n`,
      );
      const db = `--db=${path.join(job.folder, 'db')}`;
      for (const file of files) {
        expect(
          createHash('sha256')
            .update(fs.readFileSync(path.join(job.out, file.path)))
            .digest('hex'),
        ).toBe(file.sha256);
        execFileSync('ldb', [db, '--create_if_missing', 'ingest_extern_sst', path.join(job.out, file.path)], {
          stdio: 'pipe',
        });
      }
      expect(execFileSync('ldb', [db, 'scan', '--hex'], { encoding: 'utf8' }).trim().split('\n')).toHaveLength(100);
      expect((await job.run('--follow')).stderr).toContain('only writes files');
    },
  );

  needs('prlimit').it('a disk that takes no more is a clear error, and leaves no file', async () => {
    const job = rig.job(await rig.space([TAG]), local + tagEntry(), { 't.csv': csv(5000) });
    const limited = promisify(execFile)('prlimit', ['--fsize=4096', process.execPath, BUNDLE, 'run', job.file]);
    await expect(limited).rejects.toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/Cannot write SST files in .*out: EFBIG.*Free some space/),
    });
    expect(job.outFiles()).toEqual([]);
  });
});

it('check names a default that only the server can work out, and a metad that is not there', async () => {
  const job = rig.job(await rig.space(['TAG t(n int, seen timestamp DEFAULT now())']), tagEntry(), { 't.csv': csv(1) });
  const closed = `127.0.0.1:${await freePort()}`;
  const check = (...metads: string[]) => job.command('check', '--set', `nebula.address.meta="${metads}"`);
  expect(await check(closed, rig.meta())).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('no column fills property "seen"'),
  });
  expect((await check(closed)).stderr).toContain(`Cannot use metad (${closed}`);
});
