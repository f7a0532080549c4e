import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BadRecordError, type Changes, RowBatch, type Sink, type SinkEntry, textSchema } from '../../src/api/index.ts';

/** A row to write, or with a `null` its key's tombstone. */
export type Change = readonly [id: string | number, n: string | number | null];

/** An open sink with an empty target, to which `entry` writes column `n`, an integer, under the key in column `id`. */
export interface Subject {
  readonly sink: Sink;
  readonly entry: SinkEntry;
  /** What the target holds: `n` by key. */
  read(): Record<string, number> | Promise<Record<string, number>>;
  /** Makes the target refuse all writes, and returns the function that ends the outage. */
  interrupt(): () => void;
}

const never = new AbortController().signal;
const columns = textSchema(['id', 'n']);
const keyParts = textSchema(['key']);

export function changesOf(list: readonly Change[]): Changes[] {
  return list.map(([id, n]) =>
    n === null
      ? { action: 'tombstone', rows: RowBatch.of(keyParts, [[String(id)]]) }
      : { action: 'write', rows: RowBatch.of(columns, [[String(id), String(n)]]) },
  );
}

/** A lease that the test ends: by `stop` as a rebalance does, or by `lapse` as a stall does, with no signal. */
export function openLease() {
  const [ending, ended] = [new AbortController(), new AbortController()];
  setMaxListeners(0, ending.signal, ended.signal);
  let held = true;
  return {
    ending: ending.signal,
    ended: ended.signal,
    assertHeld() {
      if (!held) ending.abort();
      ending.signal.throwIfAborted();
    },
    stop: () => ending.abort(),
    abandon: () => (ending.abort(), ended.abort()),
    lapse: () => void (held = false),
  };
}

/** Whether the work has still not settled after a while. */
export async function staysPending(work: Promise<unknown>, milliseconds = 200): Promise<boolean> {
  const settled = () => false;
  return Promise.race([work.then(settled, settled), sleep(milliseconds, true)]);
}

/** What every sink must do. `provide` may clean up through `onTestFinished`. */
export function describeSink(name: string, provide: () => Promise<Subject>): void {
  async function prepare() {
    const subject = await provide();
    await subject.sink.connect(never);
    const lease = openLease();
    const writer = subject.sink.writer(subject.entry, lease);
    return { ...subject, lease, writer, write: (...list: Change[]) => writer.write(changesOf(list)) };
  }

  describe(`${name} keeps the contract of a sink`, () => {
    test('every row of a call is written, deleted or rejected, and a bad one is named by its place', async () => {
      const { write, read, writer } = await prepare();
      const { rejected, ...counts } = await write([1, 1], [2, 'x'], [3, 3], [1, null], [4, '1.5'], [5, 5]);
      expect(counts).toEqual({ written: 3, deleted: 1 });
      expect(rejected.map(({ index }) => index)).toEqual([1, 4]);
      expect(rejected[0].error).toBeInstanceOf(BadRecordError);
      expect(await read()).toEqual({ 3: 3, 5: 5 });
      expect(writer.inDoubtUntil()).toBeLessThanOrEqual(Date.now());
    });

    test('a call with no rows does nothing', async () => {
      expect(await (await prepare()).write()).toEqual({ written: 0, deleted: 0, rejected: [] });
    });

    test('changes to a key take effect in order, and writing them again from any point is harmless', async () => {
      const { write, read } = await prepare();
      const model: Record<string, number> = {};
      const change = fc.tuple(fc.nat(4), fc.option(fc.nat(99), { freq: 3 }));
      const property = fc.asyncProperty(fc.array(change, { maxLength: 30 }), fc.nat(30), async (list, again) => {
        for (const [id, n] of list) {
          if (n === null) delete model[id];
          else model[id] = n;
        }
        await write(...list);
        expect(await read()).toEqual(model);
        await write(...list.slice(again));
        expect(await read()).toEqual(model);
      });
      await fc.assert(property, { seed: 3, numRuns: 40 });
    });

    test('a delete names what to remove by the columns of a row', async () => {
      const { write, writer, read } = await prepare();
      await write([1, 1], [2, 2]);
      const result = await writer.write([{ action: 'delete', rows: RowBatch.of(columns, [['1', null]]) }]);
      expect(result).toEqual({ written: 0, deleted: 1, rejected: [] });
      expect(await read()).toEqual({ 2: 2 });
    });

    test('streams are written side by side', async () => {
      const { sink, entry, read } = await prepare();
      const ids = Array.from({ length: 40 }, (_, id) => id);
      await Promise.all(ids.map((id) => sink.writer(entry, openLease()).write(changesOf([[id, id]]))));
      expect(await read()).toEqual({ ...ids });
    });

    test('it waits during an outage, and rejects no row', async () => {
      const { write, read, interrupt } = await prepare();
      const restore = interrupt();
      const writing = write([1, 1]);
      expect(await staysPending(writing)).toBe(true);
      restore();
      expect(await writing).toEqual({ written: 1, deleted: 0, rejected: [] });
      expect(await read()).toEqual({ 1: 1 });
    });

    test('the wait ends with the lease', async () => {
      const { write, interrupt, lease } = await prepare();
      interrupt();
      const writing = write([1, 1]);
      expect(await staysPending(writing)).toBe(true);
      lease.stop();
      await expect(writing).rejects.toBe(lease.ending.reason);
    });

    test('nothing is written under a lease that has run out unnoticed', async () => {
      const { write, read, lease } = await prepare();
      lease.lapse();
      await expect(write([1, 1])).rejects.toMatchObject({ name: 'AbortError' });
      expect(await read()).toEqual({});
    });

    test('a check names the rows that would be rejected, and writes nothing', async () => {
      const { sink, entry, read } = await prepare();
      const { statements, rejected } = await sink.check(
        entry,
        [...changesOf([[1, 1]]), ...changesOf([[2, 'x']])],
        never,
      );
      expect(statements).not.toEqual([]);
      expect(rejected.map(({ index }) => index)).toEqual([1]);
      expect(await read()).toEqual({});
    });

    test('it closes without an error in an outage', async () => {
      const { sink, interrupt } = await prepare();
      interrupt();
      await expect(sink.close()).resolves.toBeUndefined();
    });
  });
}
