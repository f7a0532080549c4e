// Each test has a graphd stand-in of its own, since a real server cannot be told to hold or refuse a write.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { holdUntilOf } from '../../src/runtime/sink/start-offsets.ts';
import { until } from '../harness/cli.ts';
import { readTopic, stockKafka } from '../harness/kafka.ts';
import { faultySpace, record, sinkJob } from '../harness/sink-job.ts';

/** As `createJob` sets it. */
const SESSION_TIMEOUT = 3000;

async function prepare(options?: Parameters<typeof sinkJob>[2]) {
  const { standIn, space } = await faultySpace(['TAG t(n int)']);
  const job = await sinkJob(space, 't', options);
  const admin = await stockKafka().admin();
  const group = async () => (await admin.describeGroups([job.group])).groups[0];
  const members = async () => (await group()).members.map(({ memberId }) => memberId);
  const settlesWith = (count: number) =>
    until(async () => expect(await group()).toMatchObject({ state: 'Stable', members: { length: count } }));
  const hold = async () => holdUntilOf((await job.commit())?.metadata ?? '');
  /** When each write with this text reached the server. */
  const arrivals = (text: string) => {
    const times: number[] = [];
    standIn.onWrite((statement) => statement.includes(text) && times.push(Date.now()));
    return times;
  };
  return { standIn, faults: standIn.faults, job, members, settlesWith, hold, arrivals };
}

describe('an outage of NebulaGraph', () => {
  it('is retried in the group, reported once, and costs no row', async () => {
    const { standIn, job, members } = await prepare();
    const running = job.follow();
    await job.send([record(1, 1)]);
    await job.reaches(1);
    const before = await members();
    const outage = standIn.faults.failWrites('leader-changed', { times: Infinity });
    await job.send([record(1, 2), record(2, 2)]);
    await running.logged(/writing is paused/);
    await sleep(SESSION_TIMEOUT + 500);
    expect([await members(), (await job.commit())?.offset]).toEqual([before, 1]);
    outage.clear();
    await job.reaches(3);
    const { stderr, json } = await running.stop();
    expect(stderr.match(/writing is paused|takes writes again/g)).toEqual(['writing is paused', 'takes writes again']);
    expect([json.written, await job.read(), await readTopic(job.deadLetterTopic)]).toEqual([3, { 1: 2, 2: 2 }, []]);
  });

  it('stops fetching; if retention strikes meanwhile, what was fetched is written and the rest is named', async () => {
    const { faults, job } = await prepare({ entry: 'fields: [n], batch: 10' });
    const [total, padding] = [2000, 'x'.repeat(10_000)];
    await job.send(Array.from({ length: total }, (_, id) => record(id, id, { padding })));
    const outage = faults.failWrites('leader-changed', { times: Infinity });
    const running = job.follow();
    await running.logged(/writing is paused/);
    const tries = outage.hits;
    await until(() => expect(outage.hits).toBeGreaterThan(tries + 1));
    await job.expire(total);
    outage.clear();
    const { status, stderr } = await running.ended;
    const fetched = Number(/Retention removed .* \(offsets (\d+) to 1999\)/.exec(stderr)?.[1]);
    expect(fetched * padding.length).toBeLessThan(3 * 1024 * 1024);
    expect([status, Object.keys(await job.read()).length, (await job.commit())?.offset]).toEqual([1, fetched, fetched]);
  });

  it('does not keep SIGTERM from ending the process', async () => {
    const { faults, job, members } = await prepare();
    faults.failWrites('leader-changed', { times: Infinity });
    await job.send([record(1, 1)]);
    const running = job.follow();
    await running.logged(/writing is paused/);
    expect(await running.stop()).toMatchObject({ status: 0, json: { read: 0 } });
    expect([await members(), await job.commit()]).toMatchObject([
      [],
      { offset: 0, metadata: expect.not.stringContaining('holdUntil') },
    ]);
  });
});

describe('a write in flight', () => {
  it('at SIGTERM is waited for and committed', async () => {
    const { faults, job, members } = await prepare({ entry: 'batch: 1' });
    const held = faults.holdWrites();
    await job.send([record(1, 1), record(1, 2)]);
    const running = job.follow();
    await held.struck;
    const ending = running.stop();
    await sleep(500);
    held.release();
    expect(await ending).toMatchObject({ status: 0, json: { written: 1 } });
    expect([await members(), await job.commit()]).toMatchObject([
      [],
      { offset: 1, metadata: expect.not.stringContaining('holdUntil') },
    ]);
  });

  it('at SIGTERM is abandoned if it hangs, and the next run waits for it to settle', async () => {
    const { standIn, faults, job, hold, arrivals } = await prepare({ job: 'nebula.settleTime: 3s', entry: 'batch: 1' });
    const [held, newer] = [faults.holdWrites(), arrivals(':(2)')];
    await job.send([record(1, 1), record(1, 2)]);
    const running = job.follow();
    await held.struck;
    expect(await running.stop()).toMatchObject({ status: 0, json: { written: 0 } });
    const settled = await hold();
    expect([(await job.commit())?.offset, standIn.openSessions, settled > 0]).toEqual([0, 1, true]);
    const next = job.drain();
    await sleep(settled - Date.now() - 500);
    held.release();
    expect((await next).json.written).toBe(2);
    expect([newer[0] >= settled, await job.read()]).toEqual([true, { 1: 2 }]);
  });

  it('at a rebalance is waited for, and not written again', async () => {
    const { faults, job, members, settlesWith, arrivals } = await prepare({ entry: 'batch: 1' });
    const first = arrivals(':(1)');
    const processes = [job.follow()];
    await settlesWith(1);
    const held = faults.holdWrites();
    await job.send([record(1, 1), record(1, 2)]);
    await held.struck;
    processes.push(job.follow());
    await until(async () => expect(await members()).toHaveLength(2));
    await sleep(1000);
    held.release();
    await settlesWith(2);
    await job.reaches(2);
    expect([first.length, await job.read()]).toEqual([1, { 1: 2 }]);
  });

  it('at a rebalance is abandoned if it hangs, and the next owner waits for it to settle', async () => {
    const { faults, job, settlesWith, hold, arrivals } = await prepare({
      job: 'nebula.settleTime: 3s',
      entry: 'batch: 1',
    });
    const [held, newer] = [faults.holdWrites(), arrivals(':(2)')];
    await job.send([record(1, 1), record(1, 2)]);
    job.follow();
    await held.struck;
    job.follow();
    await settlesWith(2);
    const settled = await hold();
    held.release();
    await job.reaches(2);
    expect([settled > 0, newer[0] >= settled, await job.read()]).toEqual([true, true, { 1: 2 }]);
  });

  it('for long is known to the next owner even after SIGKILL', async () => {
    const { faults, job, hold, arrivals } = await prepare({ job: 'nebula.settleTime: 8s', entry: 'batch: 1' });
    const [held, newer] = [faults.holdWrites(), arrivals(':(2)')];
    await job.send([record(1, 1), record(1, 2)]);
    const running = job.follow();
    await until(async () => expect(await hold()).toBeGreaterThan(0));
    const settled = await hold();
    await running.stop('SIGKILL');
    const next = job.drain();
    await sleep(settled - Date.now() - 500);
    held.release();
    expect((await next).status).toBe(0);
    expect([newer[0] >= settled, await job.read()]).toEqual([true, { 1: 2 }]);
  });

  it('when its process is frozen may land on a newer one, and is undone by a replay once the process wakes', async () => {
    const { standIn, faults, job, settlesWith } = await prepare({ job: 'nebula.settleTime: 1s', entry: 'batch: 1' });
    const frozen = job.follow();
    await settlesWith(1);
    const held = faults.holdWrites();
    await job.send([record(1, 1), record(1, 2)]);
    await held.struck;
    frozen.child.kill('SIGSTOP');
    job.follow();
    await job.reaches(2);
    held.release();
    expect(await job.read()).toEqual({ 1: 1 });

    const replayed = faults.holdWrites();
    const commitAtReplay = new Promise((resolve) => standIn.onWrite(() => resolve(job.commit())));
    frozen.child.kill('SIGCONT');
    expect(await commitAtReplay).toMatchObject({ offset: 0 });
    replayed.release();
    await job.reaches(2);
    expect(await job.read()).toEqual({ 1: 2 });
  });
});
