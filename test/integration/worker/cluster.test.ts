import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { cli, endWithTest, until } from '../../harness/cli.ts';
import { createJob, scratch } from '../../harness/job.ts';
import { readTopic, stockKafka } from '../../harness/kafka.ts';
import { createSpace, unique } from '../../harness/space.ts';
import { launchWorker, type Worker, type WorkerOptions } from '../../harness/worker.ts';

const FILES = 6;
const ROWS_A_FILE = 2000;

async function startWorker(options: WorkerOptions) {
  const worker = endWithTest(await launchWorker(options));
  await worker.ready();
  return worker;
}

async function spaceOf(definition: string) {
  const space = await createSpace([definition]);
  onTestFinished(() => space.drop());
  return space;
}

it('a backfill over REST outlives a killed worker, a new one and a restart of all, and verify is clean', async () => {
  const space = await spaceOf('TAG item(n int)');
  const rows = (file: number) =>
    Array.from({ length: ROWS_A_FILE }, (_, row) => `${file * ROWS_A_FILE + row},${file}\n`).join('');
  const job = createJob(
    space,
    `nebula.rate.limit: 4, nebula.settleTime: 2s
     tags: [{ name: item, type.source: csv, path: parts, mode: incremental, tasks: 3, pollInterval: 300ms, batch: 50
       vertex: _c0, fields: [_c1], nebula.fields: [n] }]`,
  );
  const arrive = (file: number) => {
    const written = job.write(`next.csv`, rows(file));
    fs.utimesSync(written, 1e9, 1e9);
    fs.mkdirSync(`${job.folder}/parts`, { recursive: true });
    fs.renameSync(written, `${job.folder}/parts/${file}.csv`);
  };
  for (let file = 0; file < FILES / 2; file++) arrive(file);
  const options = { group: unique('cluster'), env: { CONNECT_ALLOW_PATHS: job.folder } };
  const [sink, source] = [`${job.name}-sink`, `${job.name}-source-item`];
  const submit = (to: Worker, ...settings: string[]) =>
    to.api(
      `PUT /jobs/${job.name}?${['kafka.sessionTimeout=6s', ...settings].map((own) => `set=${own}`).join('&')}`,
      fs.readFileSync(job.file, 'utf8'),
    );
  const lag = (from: Worker) => from.metric(`lag_records{connector="${sink}"`);
  const writes = (worker: Worker) =>
    until(async () =>
      expect(await worker.metric(`rows_total{connector="${sink}",entry="item",outcome="written"}`)).toBeGreaterThan(0),
    );
  const isShared = async (among: Worker[]) => {
    await until(async () => {
      for (const name of [sink, source]) {
        const { tasks } = (await among[0].api(`GET /connectors/${name}/status`)).body;
        const shown = tasks.map((task: Record<string, string>) => `${task.worker_id} ${task.state}`);
        expect(shown.sort()).toEqual(among.map(({ address }) => `${address} RUNNING`).sort());
      }
    });
    await Promise.all(among.map(writes));
  };

  const [first, second, third] = await Promise.all([1, 2, 3].map(() => startWorker(options)));
  expect((await submit(first)).status).toBe(201);
  expect((await second.api('GET /connectors')).body).toEqual([sink, source]);
  await isShared([third, first, second]);

  expect(await lag(second)).toBeGreaterThan(0);
  await first.stop('SIGKILL');
  for (let file = FILES / 2; file < FILES; file++) arrive(file);
  await isShared([second, third]);
  const fourth = await startWorker(options);
  await isShared([fourth, second, third]);
  // Each source task has read its new files, the dead worker's too.
  await until(async () => expect(await readTopic(`${job.name}.item`)).toHaveLength(FILES * ROWS_A_FILE));

  const ends = await Promise.all([second, third, fourth].map((worker) => worker.stop()));
  expect(ends.map(({ status }) => status)).toEqual([0, 0, 0]);
  for (const line of ends[0].stderr.trim().split('\n'))
    expect(Object.keys(JSON.parse(line))).toEqual(expect.arrayContaining(['time', 'level', 'message']));
  expect(await space.count('tag', 'item')).toBeLessThan(FILES * ROWS_A_FILE);

  const again = await Promise.all([1, 2, 3].map(() => startWorker(options)));
  await isShared(again);
  expect((await submit(again[1], 'nebula.rate.limit=1000')).status).toBe(200);
  await until(async () => expect(await lag(again[2])).toBe(0));
  const verified = await job.command('verify', '--json');
  expect([verified.status, await space.count('tag', 'item')]).toEqual([0, FILES * ROWS_A_FILE]);
  expect(await readTopic(`${job.name}.item`)).toHaveLength(FILES * ROWS_A_FILE);
  const { groups } = await (await stockKafka().admin()).describeGroups([`connect-${sink}`]);
  expect(groups[0].members).toHaveLength(3);
}, 240_000);

it('a job on the command line goes on from where run left it, and keeps its secret out of Kafka', async () => {
  const space = await spaceOf('TAG t(n int)');
  const entry = (file: string) =>
    `{ name: t, type.source: csv, path: "${file}", header: true, vertex: id, mode: incremental, pollInterval: 200ms }`;
  const { folder, write } = scratch({
    'a/1.csv': 'id,n\n1,1\n',
    'a/_SUCCESS': '',
    'b/1.csv': 'id,n\n2,2\n',
    'b/_SUCCESS': '',
  });
  const name = unique('job');
  const file = write(
    'job.conf',
    `name: ${name}, nebula { address.graph: ["${space.address}"], user: root, pswd: \${OWN_PASSWORD}, space: ${space.name} }
     tags: [${entry('a')}, ${entry('b')}]`,
  );
  const env = { OWN_PASSWORD: 'nebula' };
  expect((await cli(['run', file, '--json'], { env })).json).toMatchObject({ written: 2 });
  const checked: { name: string; config: object }[] = (await cli(['check', file, '--json'], { env })).json.connectors;

  const worker = await startWorker({ args: [file], env, cwd: '/' });
  for (const { name: connector, config } of checked) {
    expect((await worker.api(`GET /connectors/${connector}/config`)).body).toEqual(config);
  }
  expect(checked.map((own) => own.name.replace(/-[\da-f]{8}$/, ''))).toEqual([
    `${name}-source-t`,
    `${name}-source-t`,
    `${name}-sink`,
  ]);
  fs.utimesSync(write('2.csv', 'id,n\n3,3\n'), 1e9, 1e9);
  fs.renameSync(`${folder}/2.csv`, `${folder}/a/2.csv`);
  await until(async () => expect(Object.keys(await space.vertices('t'))).toEqual(['1', '2', '3']));
  const topics = checked.slice(0, 2).map((own) => own.name.replace('-source-', '.'));
  expect((await Promise.all(topics.map((topic) => readTopic(topic)))).map(({ length }) => length)).toEqual([2, 1]);
  const stored = (await readTopic(`${worker.group}-configs`)).map(
    ({ value }) => JSON.parse(String(value)).config['nebula.pswd'],
  );
  expect(stored).toEqual([undefined, undefined, '${env:OWN_PASSWORD}']);

  // What the operator's own job may read, a change to it over the API may not.
  const changed = await worker.api(`PATCH /connectors/${name}-sink/config`, { 'nebula.address.graph': '127.0.0.1:1' });
  expect([changed.status, changed.body.message]).toEqual([
    400,
    expect.stringContaining('${env:OWN_PASSWORD} is not set, or not allowed'),
  ]);
});

it('a worker that cannot reach Kafka is live, is not ready, and still stops when told to', async () => {
  const worker = endWithTest(await launchWorker({ env: { KAFKA_BROKERS: '127.0.0.1:1' } }));
  await worker.logged(/Waiting for Kafka/);
  const paths = ['/health/live', '/health/ready', '/health', '/connectors', '/metrics'];
  const statuses = await Promise.all(paths.map(async (path) => (await worker.api(`GET ${path}`)).status));
  expect([...statuses, await worker.metric('ready')]).toEqual([200, 503, 503, 503, 200, 0]);
  expect((await worker.stop()).status).toBe(0);
});

it("after a change of a job, its source waits for a slow worker's sink to change too", async () => {
  const space = await spaceOf('TAG t(a int, b int)');
  const { folder, write } = scratch();
  fs.utimesSync(write('t.csv', `id,a,b\n${Array.from({ length: 50 }, (_, id) => `${id},1,2\n`).join('')}`), 1e9, 1e9);
  const options = {
    group: unique('cluster'),
    env: { CONNECT_ALLOW_PATHS: folder, CONNECT_KAFKA_SESSION_TIMEOUT: '30s' },
  };
  const workers = await Promise.all([1, 2].map(() => startWorker(options)));
  const name = unique('job');
  const job = (
    fields: string,
  ) => `nebula { address.graph: ["${space.address}"], user: root, pswd: nebula, space: ${space.name} }
    tags: [{ name: t, type.source: csv, path: t.csv, header: true, vertex: id, fields: [${fields}] }]`;
  await workers[0].api(`PUT /jobs/${name}`, job('a'));
  await Promise.all(workers.map((worker) => worker.settles(`${name}-sink`, 'RUNNING', 'RUNNING')));
  await until(async () => expect(await space.count('tag', 't')).toBe(50));
  const { tasks } = (await workers[0].api(`GET /connectors/${name}-source-t/status`)).body;
  const [quick, slow] = workers[0].address === tasks[0].worker_id ? workers : workers.toReversed();

  slow.child.kill('SIGSTOP');
  await quick.api(`PUT /jobs/${name}`, job('a, b'));
  await quick.logged(new RegExp(`"${name}-source-t","message":"The task has stopped`));
  await sleep(2000);
  expect(await readTopic(`${name}.t`)).toHaveLength(50);
  slow.child.kill('SIGCONT');
  await until(async () =>
    expect(Object.values(await space.vertices('t')).map(({ b }) => Number(b))).toEqual(Array(50).fill(2)),
  );
});
