import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { type InDoubtWrite, InDoubtWrites } from '../../../connectors/shared/nebula/online-sink/in-doubt-writes.ts';
import type { Faults } from '../../stack/graphd/faults.ts';
import { staysPending } from '../sink-conformance.ts';
import { openRig } from './rig.ts';

describe('a request with no answer', () => {
  it.each<[string, (faults: Faults) => unknown]>([
    ['a cut before it is applied', (faults) => faults.cutWrites('before')],
    ['a cut after it is applied', (faults) => faults.cutWrites('after')],
    ["graphd's own timeout", (faults) => faults.failWrites('storage-down')],
  ])('through %s is sent again at once, and holds back newer changes to its keys alone', async (_, arm) => {
    const { faults, write, writer, read } = await openRig();
    arm(faults);
    const before = Date.now();
    await write([1, 1], [2, 1]);
    expect(writer.inDoubtUntil()).toBeGreaterThanOrEqual(before + 60_000);
    await write([3, 1]);
    expect(await staysPending(write([4, 1], [2, null], [5, 1]))).toBe(true);
    await vi.waitFor(() => expect(read()).toEqual({ 1: 1, 2: 1, 3: 1, 4: 1 }), 10_000);
  });

  it('that lands late overwrites nothing newer, which goes on after nebula.settleTime', async () => {
    const { faults, write, writer, read } = await openRig({ job: 'nebula.settleTime: 1s' });
    const late = faults.holdWrites({ connection: 'cut' });
    await write([1, 1]);
    const settled = writer.inDoubtUntil();
    const newer = write([1, 2]);
    await sleep(100);
    late.release();
    await newer;
    expect(Date.now()).toBeGreaterThanOrEqual(settled);
    expect([read(), writer.inDoubtUntil()]).toEqual([{ 1: 2 }, 0]);
  });

  it('holds back its own later changes to a key, since it may land only in part', async () => {
    const { faults, write, read } = await openRig();
    faults.cutWrites('before');
    const writing = write([1, 1], [1, null], [1, 2]);
    await vi.waitFor(() => expect(read()).toEqual({ 1: 1 }), 10_000);
    expect(await staysPending(writing)).toBe(true);
  });

  it('recognizes its keys in every format', async () => {
    const { faults, write } = await openRig();
    faults.cutWrites('before');
    await write(['7', 1]);
    expect(await staysPending(write(['007', 2]))).toBe(true);
  });

  it('holds nothing back once its answer arrives late', async () => {
    const { faults, write, writer, read } = await openRig({ job: 'nebula.connection.timeout: 500ms' });
    const late = faults.holdWrites();
    await write([1, 1]);
    const newer = write([1, 2]);
    expect(await staysPending(newer)).toBe(true);
    late.release();
    await newer;
    expect([read(), writer.inDoubtUntil()]).toEqual([{ 1: 2 }, 0]);
  });

  it('is not assumed after an error reply or a failed connection attempt', async () => {
    const { standIn, faults, write, writer } = await openRig();
    faults.failWrites('leader-changed', { apply: 'part' });
    await write([1, 1], [2, 1]);
    await standIn.stopListening();
    // Long enough for the sink to see that its connections are closed.
    await sleep(50);
    const writing = write([1, 2]);
    expect(await staysPending(writing)).toBe(true);
    await standIn.listen();
    await writing;
    expect(writer.inDoubtUntil()).toBe(0);
  });
});

describe('a request in flight', () => {
  it('is finished when the lease is ending, and no other is started', async () => {
    const { faults, write, writer, lease, read } = await openRig({ entry: 'batch: 1' });
    const held = faults.holdWrites();
    const writing = write([1, 1], [2, 2]);
    await held.struck;
    lease.stop();
    held.release();
    await expect(writing).rejects.toBe(lease.ending.reason);
    expect([read(), writer.inDoubtUntil()]).toEqual([{ 1: 1 }, 0]);
  });

  it('is left unsettled when the lease has ended', async () => {
    const { faults, write, writer, lease } = await openRig();
    const held = faults.holdWrites();
    const writing = write([1, 1]);
    await held.struck;
    lease.abandon();
    await expect(writing).rejects.toBe(lease.ended.reason);
    expect(writer.inDoubtUntil()).toBeGreaterThan(Date.now());
  });

  it('counts as unsettled while it is slow, so that a kill does not hide it from the next owner', async () => {
    const { faults, write, writer } = await openRig();
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
    const sent = Date.now();
    const held = faults.holdWrites();
    const writing = write([1, 1]);
    await held.struck;
    expect(writer.inDoubtUntil()).toBe(0);
    vi.setSystemTime(sent + 3000);
    expect(writer.inDoubtUntil()).toBe(sent + 60_000);
    held.release();
    await writing;
    expect(writer.inDoubtUntil()).toBe(0);
  });
});

describe('the in-doubt writes of a stream', () => {
  const inDoubtWrite = (keys: Record<string, number>, later: number, awaited = false): InDoubtWrite => ({
    keys: new Map(Object.entries(keys)),
    until: Date.now() + later,
    awaited,
  });

  it('keep one for all the tries of the same rows, so that an outage does not fill memory', () => {
    const writes = new InDoubtWrites();
    const tries = [inDoubtWrite({ a: 1 }, 1000), inDoubtWrite({ a: 1, b: 2 }, 2000)];
    for (const each of tries) writes.add(each);
    expect(writes.findBlocking('a', 3)).toBe(tries[1]);
  });

  it('keep an older one that has other keys, or that an answer to the newer would not settle', () => {
    const writes = new InDoubtWrites();
    const [older, awaited] = [inDoubtWrite({ a: 1, b: 2 }, 1000), inDoubtWrite({ a: 1, b: 2 }, 3000, true)];
    for (const each of [older, inDoubtWrite({ a: 1 }, 2000), awaited]) writes.add(each);
    writes.settle(awaited);
    expect(writes.findBlocking('b', 3)).toBe(older);
  });
});
