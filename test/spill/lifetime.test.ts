import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { compareBytes, MAX_SORT_RECORD_BYTES } from '../../src/spill/index.ts';
import { add, drain, expected, load, openSort, signal, users, watchFiles, type Pair } from './records.ts';

/** Makes every slice of time seem used up when the sort looks at the clock. */
function hurryClock(): void {
  let now = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 1000));
  onTestFinished(() => clock.mockRestore());
}

async function turnsDuring(work: () => Promise<unknown>): Promise<number> {
  let turns = 0;
  const turn = () => {
    turns++;
    next = setImmediate(turn);
  };
  let next = setImmediate(turn);
  await work();
  clearImmediate(next);
  return turns;
}

describe('an external sort on a shared thread', () => {
  it.each([
    ['bytes', undefined],
    ['a function', compareBytes],
  ])('lets the event loop turn while it gathers, sorts by %s and is read', async (_, compare) => {
    hurryClock();
    const sort = openSort({ compare });
    expect(await turnsDuring(() => load(sort, users(10_000)))).toBeGreaterThan(10);
    expect(await turnsDuring(() => sort.sorted(signal))).toBeGreaterThan(10);
    const cursor = await sort.sorted(signal);
    const read = async () => {
      while (cursor.next()) if (cursor.due) await cursor.pause();
    };
    expect(await turnsDuring(read)).toBeGreaterThan(10);
    expect(drain(await sort.sorted(signal))).toEqual(expected(users(10_000)));
  });

  it('takes records from several tasks at once, also while it spills', async () => {
    hurryClock();
    const sort = openSort({ memoryBytes: 4000 });
    const input = users(3000);
    let taken = 0;
    const task = async (batch: number) => {
      while (taken < input.length) {
        add(sort, input.slice(taken, (taken += batch)));
        await sort.settle(signal);
        await new Promise(setImmediate);
      }
    };
    await Promise.all([1, 7, 30, 250].map(task));
    expect(drain(await sort.sorted(signal))).toEqual(expected(input));
  });

  it.each([2 ** 20, 30_000])('stops when aborted, and loses nothing by it, in %d bytes', async (memoryBytes) => {
    hurryClock();
    const sort = openSort({ memoryBytes });
    const input: Pair[] = users(10_000);
    add(sort, input);
    for (let turns = 1; turns <= 8; turns++) {
      const controller = new AbortController();
      const sorting = sort.sorted(controller.signal);
      for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
      controller.abort(new Error('stopped'));
      await expect(sorting).rejects.toThrow('stopped');
    }
    expect(drain(await sort.sorted(signal))).toEqual(expected(input));
  });

  it('rejects a settle or a pause whose signal has aborted', async () => {
    const controller = new AbortController();
    const cursor = await openSort().sorted(controller.signal);
    controller.abort(new Error('stopped'));
    await expect(cursor.pause()).rejects.toThrow('stopped');
    await expect(openSort().settle(controller.signal)).rejects.toThrow('stopped');
  });

  it('closes a file that was still being opened when it was closed', async () => {
    let closing: Promise<void> | undefined;
    const files = watchFiles(() => (closing = sort.close()));
    const sort = openSort({ memoryBytes: 256 });
    add(sort, users(100));
    await expect(sort.sorted(signal)).rejects.toThrow('The sort is closed.');
    await closing;
    expect(files.map((file) => file.fd)).toEqual([-1]);
  });
});

describe('an external sort that is misused', () => {
  it('refuses a record after sorting has begun', async () => {
    const sort = openSort();
    await sort.sorted(signal);
    expect(() => add(sort, users(2))).toThrow('Nothing can be added');
  });

  it('ends a cursor when it gives a newer one or is closed', async () => {
    const sort = openSort({ memoryBytes: 256 });
    add(sort, users(20));
    const older = await sort.sorted(signal);
    const newer = await sort.sorted(signal);
    expect(() => older.next()).toThrow('The cursor has ended');
    expect(newer.next()).toBe(true);
    await sort.close();
    expect(() => newer.next()).toThrow('The cursor has ended');
    await expect(sort.sorted(signal)).rejects.toThrow('The sort is closed.');
  });

  it('refuses to grow without end for a caller that never settles', () => {
    const sort = openSort({ memoryBytes: 256 });
    const bytes = Buffer.alloc(MAX_SORT_RECORD_BYTES);
    const addMany = () => {
      for (let i = 0; i < 20; i++) sort.add(bytes, 0, 0, bytes, 0, bytes.length);
    };
    expect(addMany).toThrow('Await settle() after each batch.');
  });

  it.each([0, 255, 1000.5, NaN, 2 ** 29 + 1])('refuses %d bytes of memory', (memoryBytes) => {
    expect(() => openSort({ memoryBytes })).toThrow(/takes from 256 to 536870912 bytes/);
  });
});
