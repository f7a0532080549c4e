import { describe, expect, it } from 'vitest';
import { RowBatch, textSchema } from '../../../src/api/index.ts';
import type { Change } from '../sink-conformance.ts';
import { eventually, numbered, openRig, rowsIn } from './rig.ts';

describe('back-pressure', () => {
  it.each(['raft-buffer-full', 'memory-watermark'] as const)(
    'from %s halves batches, and recovery grows them to their full size',
    async (fault) => {
      const { faults, write, requests, read } = await openRig({ entry: 'batch: 64' });
      faults.failWrites(fault, { times: 2 });
      await write(...numbered(2200));
      const sizes = requests.map(rowsIn).slice(0, -1);
      expect(sizes.slice(0, 5)).toEqual([64, 32, 16, 17, 18]);
      expect(sizes.at(-1)).toBe(64);
      expect(Object.keys(read())).toHaveLength(2200);
    },
  );

  it('halves concurrency, once for all the requests that met the same overload, and recovery restores it', async () => {
    const { faults, standIn, stream, write } = await openRig({ job: 'nebula.concurrency: 8' });
    const inFlightAtOnce = async (expected: number) => {
      const held = faults.holdWrites({ times: Infinity });
      standIn.mostInFlight = 0;
      const writing = Promise.all(numbered(20).map((row) => stream().write(row)));
      await eventually(() => expect(held.hits).toBeGreaterThanOrEqual(expected));
      const most = standIn.mostInFlight;
      held.release();
      await writing;
      return most;
    };
    expect(await inFlightAtOnce(8)).toBe(8);
    faults.failWrites('raft-buffer-full', { times: 2 });
    await Promise.all(numbered(2).map((row) => stream().write(row)));
    // Half of 8, and a little for the two that then succeeded.
    expect(await inFlightAtOnce(5)).toBe(5);
    for (const row of numbered(12)) await write(row);
    expect(await inFlightAtOnce(8)).toBe(8);
  });
});

describe('nebula.rate.limit', () => {
  it('spaces out the requests of all streams together, and drops none', async () => {
    const { stream, read, requests } = await openRig({ job: 'nebula.rate.limit: 50', entry: 'batch: 1' });
    const start = performance.now();
    await Promise.all([0, 1, 2, 3].map((index) => stream().write(...numbered(5, index * 5))));
    expect(performance.now() - start).toBeGreaterThan(18 * 20);
    expect([requests.length, Object.keys(read()).length]).toEqual([20, 20]);
  });

  it('holds for the requests that an outage has kept waiting', async () => {
    const { faults, stream, logged, requests } = await openRig({ job: 'nebula.rate.limit: 20' });
    const outage = faults.failWrites('leader-changed', { times: Infinity });
    const writing = Promise.all(numbered(10).map((row) => stream().write(row)));
    await eventually(() => expect(requests.length).toBeGreaterThan(12));
    expect(logged).toHaveLength(1);
    outage.clear();
    await eventually(() => expect(logged).toHaveLength(2));
    const recovered = performance.now();
    await writing;
    expect(performance.now() - recovered).toBeGreaterThan(4 * 50);
  });
});

describe("the server's limits", () => {
  const alternating = (count: number) =>
    numbered(count).flatMap(([id, n]): Change[] => [
      [id, null],
      [id, n],
    ]);

  it.each(['insert', 'upsert'])('at their defaults are never met by thousands of %ss and deletes', async (mode) => {
    const { write, requests, read } = await openRig({ entry: `writeMode: ${mode}, batch: 10000` });
    await write(...numbered(3000), ...alternating(600));
    expect(Object.keys(read())).toHaveLength(3000);
    // A request that the server refused for its depth would be sent again at half of it.
    const depths = requests.map((text) => text.split('; ').length + text.split('DELETE').length - 1);
    expect(Math.max(...depths)).toBeGreaterThan(495);
  });

  it.each([{ maxPlanDepth: 40 }, { maxStatements: 10 }, { maxRequestBytes: 700 }])(
    'are found where they are lower: %o',
    async (server) => {
      const { write, read, requests } = await openRig({ server });
      expect(await write(...alternating(500))).toEqual({ written: 500, deleted: 500, rejected: [] });
      expect(Object.keys(read())).toHaveLength(500);
      expect(requests.length).toBeLessThanOrEqual(250);
    },
  );

  it.each([
    { server: { maxRequestBytes: 1000 }, length: 2000 },
    { server: {}, length: 4_200_000 },
  ])('reject only the row that is larger than any request may be: $length bytes', async ({ server, length }) => {
    const { standIn, writer, vertices } = await openRig({ server });
    standIn.query('ALTER TAG t ADD (s string)');
    const cells = ['a', 'x'.repeat(length), 'y'.repeat(length / 3), 'b'].map((s, id) => [String(id), s]);
    const { rejected } = await writer.write([{ action: 'write', rows: RowBatch.of(textSchema(['id', 's']), cells) }]);
    expect(rejected).toMatchObject([{ index: 1, error: { reason: 'too large' } }]);
    expect(Object.keys(vertices())).toEqual(['0', '2', '3']);
  });

  it('stop the task when even one statement is too deep', async () => {
    const { write } = await openRig({ server: { maxPlanDepth: 5 }, entry: 'writeMode: delete, deleteEdge: true' });
    await expect(write([1, 1], [2, 2])).rejects.toThrow(/refused a single statement .* Raise graphd's max_plan_depth/);
  });
});
