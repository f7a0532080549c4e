import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import type { Change } from '../sink-conformance.ts';
import { numbered, openRig } from './rig.ts';

/** A value that passes our own checks, and that the stand-in is told to refuse. */
const BAD = 666_666;

async function refusing(entry = '') {
  const rig = await openRig({ entry, job: 'nebula.settleTime: 0' });
  rig.faults.refuseWritesContaining(String(BAD));
  return rig;
}

describe('a batch that the server refuses for its data', () => {
  it('is split until the bad row is found, in a few requests', async () => {
    const { write, read, requests } = await refusing();
    const result = await write(...numbered(2000).with(1234, [1234, BAD]));
    expect(result).toMatchObject({
      written: 1999,
      rejected: [{ index: 1234, error: { reason: 'refused by the server' } }],
    });
    expect(result.rejected[0].error.message).toContain('The data type does not meet the requirements');
    expect(Object.keys(read())).toHaveLength(1999);
    expect(requests.length).toBeLessThanOrEqual(1 + 4 * 8);
  });

  it.each(['insert', 'insert-if-absent', 'upsert'])('keeps the order of each key with writeMode %s', async (mode) => {
    const { faults, write, read } = await refusing(`writeMode: ${mode}`);
    const model: Record<string, number> = {};
    const value = fc.oneof({ weight: 5, arbitrary: fc.nat(99) }, fc.constant(null), fc.constant(BAD), fc.constant('x'));
    const changes = fc.array(fc.tuple(fc.nat(9), value), { maxLength: 80, size: 'max' });
    const property = fc.asyncProperty(changes, fc.nat(5), async (list, after) => {
      const outage = faults.failWrites('leader-changed', { apply: 'part', after });
      const { written, deleted, rejected } = await write(...list);
      outage.clear();
      for (const [id, n] of list) {
        if (n === null) delete model[id];
        else if (n !== BAD && n !== 'x' && (mode !== 'insert-if-absent' || !(id in model))) model[id] = n;
      }
      expect(read()).toEqual(model);
      expect(rejected.map(({ index }) => index)).toEqual(
        list.flatMap(([, n], at) => (n === BAD || n === 'x' ? [at] : [])),
      );
      expect([deleted, written + deleted + rejected.length]).toEqual([
        list.filter(([, n]) => n === null).length,
        list.length,
      ]);
    });
    await fc.assert(property, { seed: 11, numRuns: 30 });
  });

  it('rejects the updates of what is not there, and no update that a later delete follows', async () => {
    const { standIn, faults, write, read } = await openRig({ entry: 'writeMode: update' });
    standIn.query('INSERT VERTEX t(n) VALUES 1:(0), 2:(0)');
    faults.failWrites('leader-changed', { apply: 'all' });
    const { rejected } = await write([1, 1], [1, null], [9, 1], [2, 1], [1, 2]);
    expect(rejected.map(({ index, error }) => [index, error.reason])).toEqual([
      [2, 'nothing to update'],
      [4, 'nothing to update'],
    ]);
    expect(read()).toEqual({ 2: 1 });
  });
});

describe('nothing but bad rows', () => {
  it.each([16, 130, 2000])('cost little more than a request each, sent side by side: %i rows', async (count) => {
    const { standIn, write, requests } = await refusing();
    const { rejected } = await write(...numbered(count).map(([id]): Change => [id, BAD]));
    expect(rejected.map(({ index }) => index)).toEqual([...Array(count).keys()]);
    expect(requests.length).toBeLessThanOrEqual(count * 1.2);
    expect(standIn.mostInFlight).toBeGreaterThan(1);
  });

  it('cost no request at all where our own checks find them', async () => {
    const { write, requests } = await openRig();
    expect((await write(...numbered(2000).map(([id]): Change => [id, 'x']))).rejected).toHaveLength(2000);
    expect(requests).toEqual([]);
  });
});
