import fs from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { FakeHdfs } from '../../connectors/shared/file-system/hdfs/fake-hdfs.ts';
import { until } from '../../harness/cli.ts';
import { readTopic } from '../../harness/kafka.ts';
import { CSV, warehouseRig, warnings } from './rig.ts';

const create = warehouseRig(20);
const mirror = (more = 'path: t') =>
  create(`tags: [{ name: TAG, ${CSV}, mode: mirror, maxDeleteFraction: 1, ${more} }]`);
const TABLE = { 't/dt=01/a': '1=old 2=a', 't/dt=02/a': '1=new 3=b', 't/_SUCCESS': '' };
const WHOLE = '1=new 2=a 3=b';

describe('a mirror', () => {
  it.each([
    ['t/_temporary', 't'],
    ['t/.spark-staging-1f', 't'],
    ['t/dt=02/.hive-staging_hive_2024', 't'],
    ['t/_impala_insert_staging/1f', 't'],
    ['t/_temporary', 't/dt=0{1,2}/*'],
  ])('deletes no row and brings back no old one while there is %s (path %s)', async (mark, path) => {
    const job = mirror(`path: "${path}"`);
    job.put(TABLE);
    await job.run();
    job.remove('t/dt=02/a');
    job.put({ 't/dt=01/b': '4=d', 't/_SUCCESS': '' });
    const top = mark.replace(/\/1f$/, '');
    for (const name of [mark, top]) job.oldMark(name);
    const held = await job.run();
    expect([held.status, await job.graph()]).toEqual([0, `${WHOLE} 4=d`]);
    expect(warnings(held)).toEqual([expect.stringMatching(/2 rows .* deletes nothing, because .* a job is writing/)]);
    job.remove(mark);
    expect(warnings(await job.run())).toEqual([]);
    expect(await job.graph()).toBe('1=old 2=a 4=d');
  });

  it("sees a mark in the table's folder when its path is one partition", async () => {
    const job = mirror('path: "t/dt=02"');
    job.put(TABLE);
    await job.run();
    job.put({ 't/dt=02/a': '1=new' });
    job.oldMark('t/_temporary');
    expect(warnings(await job.run())).toHaveLength(1);
    expect(await job.graph()).toBe('1=new 3=b');
  });

  it('waits for a job that is writing, and then mirrors what that has written', async () => {
    const job = mirror();
    job.put(TABLE);
    await job.run();
    job.remove('t/dt=02');
    job.put({ 't/_temporary/0/a': '1=newer' });
    const running = job.start();
    await running.logged(/waiting before any row is deleted/);
    expect(await job.graph()).toBe(WHOLE);
    job.put({ 't/dt=02/b': '1=newer' });
    job.remove('t/_temporary');
    expect((await running.ended).json).toMatchObject({ read: 4, written: 1, deleted: 1, unchanged: 2 });
    expect(await job.graph()).toBe('1=newer 2=a');
  });

  it('that is followed deletes the rows once the mark has gone, though no file has changed', async () => {
    const job = mirror('path: t, pollInterval: 200ms');
    job.put(TABLE);
    await job.run();
    job.oldMark('t/.spark-staging-1');
    job.remove('t/dt=02');
    const following = job.start('--follow');
    await following.logged(/deletes nothing/);
    job.remove('t/.spark-staging-1');
    await until(async () => expect(await job.graph()).toBe('1=old 2=a'));
    expect(warnings(await following.stop())).toHaveLength(1);
  });

  it('waits for quietPeriod after a folder was removed, since a mark may follow', async () => {
    const job = mirror('path: t, quietPeriod: 6s');
    job.put(TABLE);
    await job.run();
    fs.renameSync(job.at('t/dt=02'), job.at('away'));
    const running = job.start();
    await running.logged(/has started/);
    await new Promise((resolve) => setTimeout(resolve, 1500));
    fs.renameSync(job.at('away'), job.at('t/dt=02'));
    expect((await running.ended).json).toMatchObject({ written: 0, deleted: 0 });
  });

  it('with requireSuccess takes an empty folder for unfinished until it has a _SUCCESS', async () => {
    const job = mirror('path: t, requireSuccess: true');
    job.put({ 't/dt=01/a': '1=a', 't/dt=01/_SUCCESS': '' });
    await job.run();
    job.remove('t/dt=01');
    fs.mkdirSync(job.at('t/dt=02'));
    expect(warnings(await job.run()).at(-1)).toMatch(/deletes nothing, because .*dt=02 has no data and no _SUCCESS/);
    expect(await job.graph()).toBe('1=a');
    job.put({ 't/dt=02/_SUCCESS': '' });
    await job.run();
    expect(await job.graph()).toBe('');
  });

  it('lists the source again before it deletes, and reads it again if a file has come meanwhile', async () => {
    const hdfs = await FakeHdfs.start({ '/t/a': '1,a\n2,b\njunk\n3,c\n' });
    const job = create(
      `hdfs.webhdfs: ["${hdfs.url}"]
      tags: [{ name: TAG, ${CSV}, mode: mirror, path: "hdfs://127.0.0.1/t", filter: "_c0 != 3" }]`,
    );
    await job.run();
    hdfs.files.set('/t/a', Buffer.from('1,a\njunk\n3,c\n'));
    let reads = 0;
    // The first read is that of the sample, and the second is the round's.
    hdfs.intercept = (op) => (op === 'OPEN' && ++reads === 2 && hdfs.files.set('/t/b', Buffer.from('2,b\n')), false);
    const { json, stderr } = await job.run();
    expect(stderr).toMatch(/reading the source again, because b was added/);
    expect(json).toMatchObject({ read: 4, deleted: 0, unchanged: 2, filtered: 1, rejected: 1 });
  });

  it('that is resumed counts each row once, and stores each dead letter once', async () => {
    const job = mirror('path: t, batch: 10, filter: "_c0 != 0"');
    job.put({ 't/a': `0=x junk ${Array.from({ length: 400 }, (_, n) => `${n + 1}=v`).join(' ')}` });
    const killed = job.start('--set', 'nebula.rate.limit=2');
    onTestFinished(() => void killed.stop('SIGKILL'));
    await until(async () => expect(await job.graph()).not.toBe(''));
    await killed.stop();
    const { json, status } = await job.run();
    expect([status, json.written > 0, json.written + json.unchanged, json.filtered]).toEqual([3, true, 400, 1]);
    expect([json.rejected, json.rejectedEarlier, (await readTopic(job.deadLetterTopic)).length]).toEqual([0, 1, 1]);
  });
});

describe('a round that deletes nothing', () => {
  it.each(['mode: snapshot', 'mode: incremental', 'mode: incremental, cursor: _c0', 'mode: mirror'])(
    'warns that it may lack rows while a job is writing (%s)',
    async (mode) => {
      const job = create(`tags: [{ name: TAG, ${CSV}, path: t, ${mode} }]`);
      job.put({ 't/dt=01/a': '5=a', 't/_SUCCESS': '', 't/_temporary/0/a': '1=b' });
      expect(warnings(await job.run())).toEqual([expect.stringMatching(/may lack rows, because .*_temporary/)]);
      job.put({ 't/dt=02/a': '1=b' });
      job.remove('t/_temporary');
      expect(warnings(await job.run())).toEqual([]);
      expect(await job.graph()).toBe('1=b 5=a');
    },
  );
});

it('every run says how many dead letters are still open', async () => {
  const job = mirror();
  job.put({ 't/a': '1=a x=b' });
  expect(await job.run()).toMatchObject({ status: 3, json: { openDeadLetters: 1 } });
  const later = await job.command('run');
  expect([later.status, later.stdout]).toEqual([0, expect.stringContaining('Open dead letters: 1.')]);
  expect(warnings(later)).toEqual([expect.stringMatching(/1 dead letter of earlier runs is still open/)]);
  await job.command('dlq clear');
  const cleared = await job.run();
  expect([cleared.json.openDeadLetters, warnings(cleared)]).toEqual([0, []]);
});
