import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { until } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { readTopic } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

let space: Space;

beforeAll(async () => {
  space = await createSpace(
    ['grows', 'polled', 'whole', 'timed', 'missed', 'shared', 'busy', 'past'].map((tag) => `TAG ${tag}(n int)`),
  );
});
afterAll(() => space.drop());

const entry = (tag: string, more: string) =>
  `tags: [{ name: ${tag}, type.source: csv, path: in, vertex: _c0, fields: [_c1], nebula.fields: [n], partition: 1, ${more} }]`;
const origins = async (job: { name: string }, tag: string) =>
  (await readTopic(`${job.name}.${tag}`)).map(({ headers }) => headers.origin);

/** Puts a file in place whole, and dates it back so that it does not look as if it were still being written. */
function deliver(job: ReturnType<typeof createJob>, name: string, content: string) {
  const hidden = job.write('in/.arriving', content);
  fs.utimesSync(hidden, new Date(), new Date(Date.now() - 3_600_000));
  fs.renameSync(hidden, path.join(job.folder, 'in', name));
}

describe('an incremental round', () => {
  it('publishes only the files that are new or have changed, in order, and all of them when the mapping changes', async () => {
    const job = createJob(space, entry('grows', 'mode: incremental'));
    deliver(job, 'b.csv', '1,1\n');
    expect((await job.run()).json).toMatchObject({ read: 1, written: 1 });
    expect((await job.run()).json).toMatchObject({ status: 'done', read: 0 });
    deliver(job, 'c.csv', '3,3\n');
    deliver(job, 'a.csv', '2,2\n');
    await job.run();
    deliver(job, 'b.csv', '1,10\n');
    await job.run();
    expect(await origins(job, 'grows')).toEqual(['b.csv:1', 'a.csv:1', 'c.csv:1', 'b.csv:1']);
    expect(await space.vertices('grows')).toEqual({ 1: { n: 10n }, 2: { n: 2n }, 3: { n: 3n } });
    expect((await job.run('--set', 'tags.0.fields=[_c0]')).json).toMatchObject({ read: 3 });
  });
});

describe('files that are still being written', () => {
  it('are left, with what follows them, until their folder is complete', async () => {
    const job = createJob(space, entry('busy', 'mode: incremental, quietPeriod: 1h'));
    for (const name of ['a/1.csv', 'a/_SUCCESS', 'b/_temporary/0/2.csv', 'c/3.csv', 'c/_SUCCESS'])
      job.write(`in/${name}`, '1,1\n');
    expect((await job.run()).stderr).toMatch(
      /c\/3\.csv and what follows it are left for a later round: b, beside it, has _temporary/,
    );
    fs.renameSync(path.join(job.folder, 'in/b/_temporary/0/2.csv'), path.join(job.folder, 'in/b/2.csv'));
    expect((await job.run()).json.read).toBe(0);
    fs.rmSync(path.join(job.folder, 'in/b/_temporary'), { recursive: true });
    expect((await job.run('--set', 'tags.0.quietPeriod=3s')).json.read).toBe(2);
    expect(await origins(job, 'busy')).toEqual(['a/1.csv:1', 'b/2.csv:1', 'c/3.csv:1']);
  });
});

describe('a cursor', () => {
  it('gives rows in its order, with those that tie or commit late, and no row twice for nothing', async () => {
    const job = createJob(space, entry('past', 'mode: incremental, cursor: _c2, overlap: 1h'));
    const rows = ['1,2,2024-01-01 10:00:00', '1,1,2024-01-01 09:30:00', '2,1,2024-01-01 08:00:00'];
    const round = async (...more: string[]) => {
      rows.push(...more);
      deliver(job, 'a.csv', rows.join('\n'));
      return (await job.run()).json;
    };
    expect(await round()).toMatchObject({ read: 3, written: 3 });
    expect(await round()).toMatchObject({ read: 0 });
    // A tie, an older version of a row that is published, a row with no cursor, and one that is later than the overlap.
    await round('3,1,2024-01-01 10:00:00', '1,0,2024-01-01 09:45:00', '4,1,', '5,1,2024-01-01 08:59:59');
    expect((await origins(job, 'past')).map((origin) => origin.slice(6)).join()).toBe('3,2,1,6,5,1,4');
    expect(await space.vertices('past')).toEqual({ 1: { n: 2n }, 2: { n: 1n }, 3: { n: 1n }, 4: { n: 1n } });
  });
});

describe('--follow', () => {
  it('picks up a new file, waits while the folder is away, and serves a run that is started beside it', async () => {
    const job = createJob(space, entry('polled', 'mode: incremental, pollInterval: 200ms'));
    deliver(job, '1.csv', '1,1\n');
    const running = job.start('--follow');
    await until(async () => expect(await space.count('tag', 'polled')).toBe(1));
    fs.renameSync(path.join(job.folder, 'in'), path.join(job.folder, 'away'));
    await running.logged(/Waiting for the source of polled/);
    fs.renameSync(path.join(job.folder, 'away'), path.join(job.folder, 'in'));
    deliver(job, '2.csv', '2,2\n');
    await until(async () => expect(await space.count('tag', 'polled')).toBe(2));
    expect((await job.run()).status).toBe(0);
    expect(await running.stop()).toMatchObject({ status: 0, json: { status: 'stopped', written: 2 } });
    expect(await origins(job, 'polled')).toEqual(['1.csv:1', '2.csv:1']);
  });

  it('publishes a snapshot again when it has changed, and not otherwise', async () => {
    const job = createJob(space, entry('whole', 'pollInterval: 100ms'));
    deliver(job, '1.csv', '1,1\n');
    await job.run();
    const running = job.start('--follow');
    await running.logged(/has started/);
    await new Promise((resolve) => setTimeout(resolve, 1500));
    deliver(job, '2.csv', '2,2\n');
    await until(async () => expect(await space.count('tag', 'whole')).toBe(2));
    await running.stop();
    expect(await origins(job, 'whole')).toEqual(['1.csv:1', '1.csv:1', '2.csv:1']);
  });

  it('keeps a schedule, with one round after another', async () => {
    const job = createJob(space, entry('timed', 'schedule: "* * * * * *"'));
    deliver(job, '1.csv', '1,1\n2,2\n');
    const running = job.start('--follow');
    await until(async () => expect((await origins(job, 'timed')).length).toBeGreaterThanOrEqual(6));
    await running.stop();
    expect((await origins(job, 'timed')).join(' ')).toMatch(/^(1\.csv:1 1\.csv:2 ?)+$/);
  });

  it('makes up once for the scheduled times that passed while it was down', async () => {
    const job = createJob(space, entry('missed', ''));
    deliver(job, '1.csv', '1,1\n');
    await job.run();
    // Three seconds of one minute, which are all over before the job starts again.
    const first = new Date(Math.ceil((Date.now() + 1000) / 1000) * 1000);
    if (first.getUTCSeconds() > 57) first.setTime(first.getTime() + 2000);
    const schedule = `${first.getUTCSeconds()}-${first.getUTCSeconds() + 2} ${first.getUTCMinutes()} * * * *`;
    await new Promise((resolve) => setTimeout(resolve, first.getTime() + 2100 - Date.now()));
    const running = job.start('--follow', '--set', `tags.0.schedule=${schedule}`);
    await until(async () => expect(await origins(job, 'missed')).toHaveLength(2));
    await new Promise((resolve) => setTimeout(resolve, 1500));
    await running.stop();
    expect(await origins(job, 'missed')).toHaveLength(2);
  });
});

describe('source tasks', () => {
  it('share the splits between processes, and move when one of them is killed', async () => {
    const job = createJob(space, entry('shared', 'mode: incremental, tasks: 4, pollInterval: 200ms'));
    const add = (from: number, to: number) => {
      for (let n = from; n < to; n++) deliver(job, `${n}.csv`, `${n},${n}\n`);
      return until(async () => expect(await space.count('tag', 'shared')).toBe(to));
    };
    deliver(job, '0.csv', '0,0\n');
    const processes = [1, 2, 3].map(() => job.start('--follow'));
    await Promise.all(processes.map(({ logged }) => logged(/has started/)));
    await add(1, 10);
    await processes[0].stop('SIGKILL');
    await add(10, 20);
    await add(20, 60);
    const ends = await Promise.all(processes.slice(1).map(({ stop }) => stop()));
    expect(ends.map(({ json }) => json.published > 0)).toEqual([true, true]);
    expect(await origins(job, 'shared')).toHaveLength(60);
  });
});
