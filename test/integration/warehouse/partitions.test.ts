import { describe, expect, it } from 'vitest';
import { until } from '../../harness/cli.ts';
import { readTopic, stockKafka } from '../../harness/kafka.ts';
import { CSV, warehouseRig, warnings } from './rig.ts';

const create = warehouseRig(12);
const incremental = (more = '') => create(`tags: [{ name: TAG, ${CSV}, path: t, mode: incremental, ${more} }]`);

describe('an incremental entry over partition folders', () => {
  it.each(['', 'tasks: 3'])('puts no old row on a new one when a day is late or is rewritten (%s)', async (more) => {
    const job = incremental(more);
    job.put({ 't/dt=03/a': '1=new 3=c' });
    await job.run();
    job.put({ 't/dt=01/a': '1=old 2=b' });
    expect(warnings(await job.run())).toEqual([]);
    job.put({ 't/dt=01/a': '1=older 2=B 4=d' });
    await job.run();
    expect(await job.graph()).toBe('1=new 2=B 3=c 4=d');
    const values = (await readTopic(`${job.name}.${job.tag}`)).map(({ value }) => String(value));
    expect(values.filter((value) => value.includes('old'))).toEqual([]);
    expect((await job.run()).json.read).toBe(0);
  });

  it.each([
    ['has the rows', false],
    ['has lost them to retention', true],
  ])("gives a key its earlier row once a later day has lost it, while the entry's topic %s", async (_, expires) => {
    const job = incremental();
    const round = async () => {
      const admin = await stockKafka().admin();
      const partitions = [0, 1].map((partition) => ({ partition, offset: '-1' }));
      await admin.fetchTopicOffsets(`${job.name}.${job.tag}`);
      if (expires) await admin.deleteTopicRecords({ topic: `${job.name}.${job.tag}`, partitions });
      return job.run();
    };
    job.put({ 't/dt=01/a': '1=a 2=a 3=a 9=a', 't/dt=02/a': '1=b 2=b', 't/dt=03/a': '1=c 3=c 4=c' });
    await job.run();
    job.put({ 't/dt=03/a': '3=C' });
    expect((await round()).json.written).toBe(expires ? 4 : 2);
    expect(await job.graph()).toBe('1=b 2=b 3=C 4=c 9=a');
    job.remove('t/dt=02');
    await round();
    expect(await job.graph()).toBe('1=a 2=a 3=C 4=c 9=a');
    // Dropping the oldest day uncovers nothing.
    job.remove('t/dt=01');
    expect((await round()).json.read).toBe(0);
  });

  it('publishes no other day for a day that is rewritten with all of its keys', async () => {
    const job = incremental();
    job.put({ 't/dt=01/a': '1=a', 't/dt=02/a': '2=b' });
    await job.run();
    job.put({ 't/dt=02/a': '2=B 3=c' });
    expect((await job.run()).json).toMatchObject({ read: 2, written: 2 });
  });

  it('takes day=10 for later than day=9, as a fresh load does', async () => {
    const [job, fresh] = [incremental(), create(`tags: [{ name: TAG, ${CSV}, path: t }]`)];
    job.put({ 't/day=9/a': '1=nine' });
    await job.run();
    for (const own of [job, fresh]) {
      own.put({ 't/day=9/a': '1=nine', 't/day=10/a': '1=ten' });
      await own.run();
      expect(await own.graph()).toBe('1=ten');
    }
  });

  it('leaves a day that is being overwritten for later, and does not go back to the day before it', async () => {
    const job = incremental();
    job.put({ 't/dt=01/a': '1=old', 't/dt=02/a': '1=new', 't/_SUCCESS': '' });
    await job.run();
    job.remove('t/dt=02');
    job.put({ 't/_temporary/0/dt=02/b': '1=newer' });
    expect(warnings(await job.run())).toEqual([expect.stringMatching(/left for a later round: .*_temporary/)]);
    expect(await job.graph()).toBe('1=new');
    const following = job.start('--follow', '--set', 'tags.0.pollInterval=200ms');
    job.put({ 't/dt=02/b': '1=newer' });
    job.remove('t/_temporary');
    await until(async () => expect(await job.graph()).toBe('1=newer'));
    await following.stop();
  });

  it('warns of a late day where the first row of a key wins', async () => {
    const job = incremental('writeMode: insert-if-absent');
    job.put({ 't/dt=02/a': '1=b' });
    await job.run();
    job.put({ 't/dt=01/a': '1=a 2=a' });
    expect(warnings(await job.run())).toEqual([expect.stringContaining('dt=01/a is read after dt=02/a')]);
    expect(await job.graph()).toBe('1=b 2=a');
  });

  it('rejects a bad row of a late day once, and none of the days that it only consults', async () => {
    const job = incremental();
    job.put({ 't/dt=01/a': '1=a', 't/dt=03/a': '3=c junk 4=c 5=c' });
    await job.run();
    job.put({ 't/dt=02/a': '2=b junk 3=b 6=b' });
    expect((await job.run()).json).toMatchObject({ rejected: 1, written: 3, openDeadLetters: 2 });
  });
});

it('among plain files the later arrival wins', async () => {
  const job = incremental();
  job.put({ 't/b': '1=first' });
  await job.run();
  job.put({ 't/a': '1=second' });
  await job.run();
  expect(await job.graph()).toBe('1=second');
});
