import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { readTopic } from '../harness/kafka.ts';
import { faultySpace, record, sinkJob } from '../harness/sink-job.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';
import { needs } from '../harness/requirements.ts';

let space: Space;

beforeAll(async () => {
  const tags = [
    'altered',
    'timed',
    'flushed',
    'expired',
    'strict',
    'strict_source',
    'limited',
    'limited_source',
    'out',
  ];
  space = await createSpace(tags.map((tag) => `TAG ${tag}(n int)`));
});
afterAll(() => space.drop());

const csvEntry = (tag: string) => `tags: [{ name: ${tag}, type.source: csv, path: a.csv, header: true, vertex: id }]`;

describe('a running sink', () => {
  it('follows ALTER TAG and new versions of the Avro schema, whose records may be mixed', async () => {
    const job = await sinkJob(space, 'altered');
    const running = job.follow();
    await job.send([record(1, 1)]);
    await job.reaches(1);
    await space.query('ALTER TAG altered ADD (note string)');
    await job.send([record(2, 2, { note: 'new' }), record(3, 3), record(4, 4, { note: 'new' })]);
    await job.reaches(4);
    expect(await space.vertices('altered')).toEqual({
      1: { n: 1n, note: null },
      2: { n: 2n, note: 'new' },
      3: { n: 3n, note: null },
      4: { n: 4n, note: 'new' },
    });
    await space.query('ALTER TAG altered DROP (note)');
    await until(async () => expect((await space.vertices('altered'))[2]).toEqual({ n: 2n }));
    await job.send([record(2, 5, { note: 'dropped' })]);
    await job.reaches(5);
    expect((await job.read())[2]).toBe(5);
    expect(await running.stop()).toMatchObject({ status: 0, json: { written: 5, rejected: 0 } });
  });
});

describe('a part of a batch', () => {
  it('is written once kafka.linger has passed', async () => {
    const job = await sinkJob(space, 'timed', { job: 'kafka.linger: 300ms' });
    job.follow();
    for (const id of [1, 2]) {
      await job.send([record(id, id)]);
      await job.reaches(id);
    }
    expect(await job.read()).toEqual({ 1: 1, 2: 2 });
  });

  it('is written and committed on SIGTERM', async () => {
    const job = await sinkJob(space, 'flushed', { job: 'kafka.linger: 1h', entry: 'batch: 2' });
    await job.send([1, 2, 3].map((id) => record(id, id)));
    const running = job.follow();
    await job.reaches(2);
    expect(await job.read()).toEqual({ 1: 1, 2: 2 });
    expect(await running.stop()).toMatchObject({ status: 0, json: { status: 'stopped', written: 3 } });
    expect([await job.read(), (await job.commit())?.offset]).toEqual([{ 1: 1, 2: 2, 3: 3 }, 3]);
  });
});

describe('retention', () => {
  it('stops a run if it has removed records that were not written, and not if they were', async () => {
    const job = await sinkJob(space, 'expired');
    await job.send([record(1, 1), record(2, 2)]);
    await job.drain();
    await job.send([record(3, 3)]);
    await job.expire(2);
    expect(await job.drain()).toMatchObject({ status: 0, json: { written: 1 } });
    await job.send([4, 5, 6].map((id) => record(id, id)));
    await job.expire(5);
    const { status, stderr } = await job.drain();
    expect(stderr).toMatch(/Retention removed up to 2 records from partition 0 .* \(offsets 3 to 4\).*--reset-offsets/);
    expect([status, await job.read(), (await job.commit())?.offset]).toEqual([1, { 1: 1, 2: 2, 3: 3 }, 3]);
  });
});

describe('errors.tolerance none', () => {
  it('stops the sink at a bad row, run after run, and neither stores nor passes it', async () => {
    const job = await sinkJob(space, 'strict', { job: 'errors.tolerance: none', entry: 'batch: 1' });
    await job.send([record(1, 1), record(2, 'x'), record(3, 3)]);
    for (const written of [1, 0]) {
      const { status, stderr, json } = await job.drain();
      expect(stderr).toMatch(/@1: column n is "x".* because errors.tolerance is none/);
      expect([status, json.written, (await job.commit())?.offset]).toEqual([1, written, 1]);
    }
    expect([await job.read(), await readTopic(job.deadLetterTopic)]).toEqual([{ 1: 1 }, []]);
    expect((await job.drain('--set', 'errors.tolerance=all')).json).toMatchObject({ written: 1, rejected: 1 });
  });

  it('stops the source at a row with no id, and the fixed file loads whole', async () => {
    const files = { 'a.csv': 'id,n\n1,1\n,2\n3,3\n' };
    const job = createJob(space, `errors.tolerance: none, ${csvEntry('strict_source')}`, files);
    const { status, stderr } = await job.run();
    expect([status, stderr]).toEqual([1, expect.stringMatching(/a\.csv:3: .* because errors.tolerance is none/)]);
    expect(await readTopic(job.deadLetterTopic)).toEqual([]);
    job.write('a.csv', 'id,n\n1,1\n2,2\n3,3\n');
    expect(await job.run()).toMatchObject({ status: 0, json: { written: 3 } });
  });
});

describe('nebula.error.max', () => {
  it('counts rows, stops the sink once they are stored, and lets the next run go on after them', async () => {
    const job = await sinkJob(space, 'limited', { job: 'nebula.error.max: 3', entry: 'batch: 3' });
    await job.send(['x', 'x', 3, 'x', 5, 6, 'x', 'x', 9].map((n, at) => record(at + 1, n)));
    const first = await job.drain();
    expect(first.stderr).toMatch(/stops after rejecting 3 rows, because nebula.error.max is 3/);
    expect(first).toMatchObject({ status: 1, json: { written: 3, rejected: 3 } });
    expect(await job.drain()).toMatchObject({ status: 3, json: { written: 1, rejected: 2 } });
    expect(await job.read()).toEqual({ 3: 3, 5: 5, 6: 6, 9: 9 });
    const offsets = (await readTopic(job.deadLetterTopic)).map(({ headers }) => headers['__connect.errors.offset']);
    expect(offsets).toEqual(['0', '1', '3', '6', '7']);
  });

  it('counts the rows that the source rejects too', async () => {
    const files = { 'a.csv': 'id,n\n1,1\n,2\n,3\n4,4\n' };
    const job = createJob(space, `nebula.error.max: 2, ${csvEntry('limited_source')}`, files);
    expect(await job.run()).toMatchObject({ status: 1, stderr: expect.stringContaining('nebula.error.max is 2') });
    expect(await job.run()).toMatchObject({ status: 3, json: { rejected: 0, rejectedEarlier: 2 } });
    expect(await space.count('tag', 'limited_source')).toBe(2);
    expect(await readTopic(job.deadLetterTopic)).toHaveLength(2);
  });
});

describe('sessions are signed out on every exit', () => {
  async function expectSignOuts(own: Space, login: string, open: () => Promise<number>) {
    const job = await sinkJob(own, 'out', { job: login });
    const expectOpen = (count: number) => until(async () => expect(await open()).toBe(count), 20_000);
    await job.send([record(1, 1)]);
    await until(async () => expect((await job.drain()).status).toBe(0));
    await expectOpen(0);
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) {
      const running = job.follow();
      await running.logged(/has started/);
      await expectOpen(1);
      expect((await running.stop(signal)).status).toBe(0);
      await expectOpen(0);
    }
    await job.send([record(2, 'x')]);
    expect((await job.drain('--set', 'errors.tolerance=none')).status).toBe(1);
    expect((await job.drain('--set', 'tags.0.name=missing')).status).toBe(2);
    expect((await job.command('check')).status).toBe(2);
    await expectOpen(0);
  }

  it('as the graphd stand-in counts them', async () => {
    const { standIn, space: own } = await faultySpace(['TAG out(n int)']);
    await expectSignOuts(own, '', async () => standIn.openSessions - 1);
  });

  needs('realGraph').it('as SHOW SESSIONS lists them on a real server', async () => {
    const user = unique('u');
    await space.query(`CREATE USER ${user} WITH PASSWORD "secret"`);
    onTestFinished(async () => void (await space.query(`DROP USER ${user}`)));
    await space.query(`GRANT ROLE USER ON ${space.name} TO ${user}`);
    const open = async () => (await space.query('SHOW SESSIONS')).filter(({ UserName }) => UserName === user).length;
    await expectSignOuts(space, `nebula { user: ${user}, pswd: secret }`, open);
  });
});
