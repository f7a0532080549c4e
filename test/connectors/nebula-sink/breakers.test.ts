import { describe, expect, it } from 'vitest';
import { staysPending } from '../sink-conformance.ts';
import { eventually, numbered, openRig } from './rig.ts';

const paused = /Every circuit breaker is open/;
const matching = (lines: string[], pattern: RegExp) => lines.filter((line) => pattern.test(line));

describe('with two addresses', () => {
  it('both take writes', async () => {
    const { faults, graphds, write } = await openRig({ addresses: 2, entry: 'batch: 1' });
    const seen = graphds.map(({ address }) => faults.holdWrites({ address, times: Infinity, delayMs: 0 }));
    await write(...numbered(10));
    expect(seen.map(({ hits }) => hits)).toEqual([5, 5]);
  });

  it('writes go on through one while the other is gone, which is used again once it is back', async () => {
    const { graphds, faults, write, read, logged } = await openRig({ addresses: 2, entry: 'batch: 1' });
    const { address } = graphds[0];
    await graphds[0].stopListening();
    expect((await write(...numbered(50))).written).toBe(50);
    expect(Object.keys(read())).toHaveLength(50);
    await graphds[0].listen();
    const seen = faults.holdWrites({ address, delayMs: 0 });
    await eventually(async () => {
      await write([0, 0]);
      expect(seen.hits).toBe(1);
    });
    expect(logged).toEqual([
      expect.stringMatching(`at ${address} takes no writes .* The other addresses are used meanwhile`),
      `NebulaGraph at ${address} takes writes again.`,
    ]);
  });

  it('one that keeps failing gets only probes', async () => {
    const { graphds, faults, write } = await openRig({ addresses: 2, entry: 'batch: 1' });
    const failing = faults.failWrites('leader-changed', { address: graphds[1].address, times: Infinity });
    await write(...numbered(200));
    expect(failing.hits).toBeGreaterThanOrEqual(3);
    expect(failing.hits).toBeLessThan(15);
  });

  it('a request that one does not answer goes to the other', async () => {
    const { faults, write, read } = await openRig({ addresses: 2, job: 'nebula.connection.timeout: 500ms' });
    const held = faults.holdWrites();
    await write([1, 1]);
    expect([held.hits, read()]).toEqual([1, { 1: 1 }]);
  });
});

describe('while every breaker is open', () => {
  it('only single probes are sent, which are real writes, and the log says so once for each outage', async () => {
    const { faults, standIn, stream, read, logged, requests } = await openRig({ addresses: 2 });
    for (const round of [1, 2]) {
      const outage = faults.failWrites('leader-changed', { times: Infinity });
      const writing = Promise.all(numbered(12, round * 100).map((row) => stream().write(row)));
      await eventually(() => expect(matching(logged, paused)).toHaveLength(round));
      expect(await staysPending(writing, 100)).toBe(true);
      const before = requests.length;
      standIn.mostInFlight = 0;
      await eventually(() => expect(requests.length).toBeGreaterThanOrEqual(before + 3));
      expect(standIn.mostInFlight).toBeLessThanOrEqual(2);
      expect(matching(logged, paused)).toHaveLength(round);
      outage.clear();
      await writing;
      expect(Object.keys(read())).toHaveLength(12 * round);
      expect(logged.at(-1)).toMatch(/takes writes again/);
    }
  });

  it('a probe that finds only its session gone does not count as a recovery', async () => {
    const { faults, standIn, write, logged } = await openRig();
    const outage = faults.failWrites('leader-changed', { times: Infinity });
    const writing = write([1, 1]);
    await eventually(() => expect(logged).toHaveLength(1));
    standIn.expireSessions();
    const before = outage.hits;
    await eventually(() => expect(outage.hits).toBeGreaterThan(before));
    expect([standIn.logins, logged]).toEqual([2, [expect.stringMatching(paused)]]);
    outage.clear();
    await writing;
  });
});

describe('a breaker stays closed', () => {
  it('however many rows the server refuses', async () => {
    const { faults, write, logged } = await openRig();
    faults.failWrites('wrong-type', { times: Infinity });
    expect((await write(...numbered(40))).rejected).toHaveLength(40);
    expect(logged).toEqual([]);
  });

  it('however many writes are cancelled, so that the next single failure pauses nothing', async () => {
    const { faults, stream, write, logged } = await openRig();
    for (const row of numbered(20)) {
      const lapsed = stream();
      lapsed.lease.lapse();
      await expect(lapsed.write(row)).rejects.toThrow();
    }
    faults.failWrites('leader-changed');
    await write([1, 1]);
    expect(logged).toEqual([]);
  });
});
