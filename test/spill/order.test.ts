import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BadRecordError } from '../../src/api/index.ts';
import { compareBytes, ExternalSort, MAX_SORT_RECORD_BYTES, type SortOptions } from '../../src/spill/index.ts';
import { add, drain, expected, load, openSort, signal, temporaryFolder, users, type Pair } from './records.ts';

const awkward = fc.constantFrom('\x00', '\x01', 'a', 'A', '\x7f', '\x80', '\xff');
const prefix = fc.constantFrom('', '\x00\x00\x00', '["user_000', 'p'.repeat(127), 'p'.repeat(300));
const key = fc.tuple(prefix, fc.string({ unit: awkward, maxLength: 9 })).map((parts) => parts.join(''));
const padding = fc.oneof({ weight: 20, arbitrary: fc.nat(12) }, { weight: 1, arbitrary: fc.nat(3000) });
const pairs = fc
  .array(fc.tuple(key, padding), { maxLength: 400, size: 'max' })
  .map((rows) => rows.map(([key, pad], i): Pair => [key, pad === 0 ? '' : String(i).padEnd(pad, '.')]));
const memory = fc.oneof(fc.integer({ min: 256, max: 2000 }), fc.integer({ min: 2000, max: 200_000 }));
const batch = fc.integer({ min: 1, max: 500 });

async function twoPasses(options: SortOptions, input: Pair[], batch: number) {
  const sort = new ExternalSort(options);
  try {
    await load(sort, input, batch);
    expect(sort.count).toBe(input.length);
    return [drain(await sort.sorted(signal)), drain(await sort.sorted(signal))];
  } finally {
    await sort.close();
  }
}

describe('the order of an external sort', () => {
  it('is that of a stable sort by unsigned bytes, on both passes and in any amount of memory', async () => {
    const folder = temporaryFolder();
    await fc.assert(
      fc.asyncProperty(pairs, memory, batch, async (input, memoryBytes, batch) => {
        expect(await twoPasses({ folder, memoryBytes }, input, batch)).toEqual([expected(input), expected(input)]);
      }),
      { seed: 1, numRuns: 40 },
    );
  });

  it('follows a given comparison, which also says what keys are the same', async () => {
    const folder = temporaryFolder();
    const order = (a: string, b: string) => b.length - a.length || (a.at(-1) ?? '').localeCompare(b.at(-1) ?? '', 'en');
    const compare: SortOptions['compare'] = (a, aStart, aEnd, b, bStart, bEnd) =>
      order(a.toString('latin1', aStart, aEnd), b.toString('latin1', bStart, bEnd));
    await fc.assert(
      fc.asyncProperty(pairs, memory, batch, async (input, memoryBytes, batch) => {
        const wanted = expected(input, order);
        expect(await twoPasses({ folder, memoryBytes, compare }, input, batch)).toEqual([wanted, wanted]);
      }),
      { seed: 2, numRuns: 25 },
    );
  });

  it('holds for thousands of keys that are prefixes of each other or differ only in trailing zeros', async () => {
    const unit = fc.constantFrom('\x00', '\x00', '\x00', '\xff');
    const keys = fc.sample(fc.string({ unit, maxLength: 14, size: 'max' }), { seed: 3, numRuns: 8000 });
    const input = keys.map((key, i): Pair => [key, String(i)]);
    const sort = openSort();
    await load(sort, input);
    expect(drain(await sort.sorted(signal))).toEqual(expected(input));
  });

  it('holds for ids behind a four-byte partition, in runs of many blocks', async () => {
    const input = users(20_000).map(([key, i]): Pair => [`\0\0\0${String.fromCharCode(+i % 3)}${key}`, i]);
    const sort = openSort({ memoryBytes: 100_000 });
    await load(sort, input);
    expect(drain(await sort.sorted(signal))).toEqual(expected(input));
  });

  it('keeps the order of adding among more equal keys than one run may hold', async () => {
    const sort = openSort();
    const bytes = Buffer.alloc(4);
    for (let i = 0; i < 600_000; i++) sort.add(bytes, 0, 0, bytes, 0, bytes.writeInt32LE(i));
    const cursor = await sort.sorted(signal);
    let inOrder = 0;
    while (cursor.next() && cursor.bytes.readInt32LE(cursor.valueStart) === inOrder) inOrder++;
    expect(inOrder).toBe(600_000);
  });

  it('is empty for no records, and stays at its end', async () => {
    const cursor = await openSort().sorted(signal);
    expect([cursor.next(), cursor.next()]).toEqual([false, false]);
    const spilled = openSort({ memoryBytes: 256 });
    add(spilled, users(40));
    const merged = await spilled.sorted(signal);
    expect(drain(merged)).toHaveLength(40);
    expect([merged.next(), merged.next()]).toEqual([false, false]);
  });

  it('is the one that compareBytes gives to a caller that joins two cursors', () => {
    fc.assert(
      fc.property(key, key, (a, b) => {
        const [left, right] = [Buffer.from(`z${a}z`, 'latin1'), Buffer.from(`yy${b}`, 'latin1')];
        const order = compareBytes(left, 1, left.length - 1, right, 2, right.length);
        expect(Math.sign(order)).toBe(a < b ? -1 : a > b ? 1 : 0);
      }),
      { seed: 4, numRuns: 1000 },
    );
  });
});

describe('the records of an external sort', () => {
  it('may be 16 MiB long, in the key or the value, however small the memory', async () => {
    const long = 'x'.repeat(MAX_SORT_RECORD_BYTES - 1);
    const input: Pair[] = [[`${long}b`, ''], ...users(10), ['y', long], [`${long}a`, '']];
    const sort = openSort({ memoryBytes: 4096 });
    await load(sort, input, 1);
    const seen = drain(await sort.sorted(signal));
    const same = expected(input).map((wanted, i) => wanted.every((part, j) => part === seen[i][j]));
    expect(same).toEqual(seen.map(() => true));
  });

  it('are refused as bad when longer, and the sort goes on', async () => {
    const sort = openSort();
    const bytes = Buffer.alloc(MAX_SORT_RECORD_BYTES);
    const tooLong = () => sort.add(bytes, 0, 1, bytes, 0, bytes.length);
    expect(tooLong).toThrow(BadRecordError);
    expect(tooLong).toThrow(/16,777,217 bytes .* at most 16 MiB/);
    add(sort, users(4));
    expect(sort.count).toBe(4);
    expect(drain(await sort.sorted(signal))).toEqual(expected(users(4)));
  });

  it.each([
    [-1, -1],
    [2, 1],
    [0, 4],
    [NaN, 1],
  ])('are refused with a span from %d to %d in three bytes', (start, end) => {
    const sort = openSort();
    const bytes = Buffer.alloc(3);
    expect(() => sort.add(bytes, start, end, bytes, 0, 0)).toThrow(RangeError);
    expect(() => sort.add(bytes, 0, 0, bytes, start, end)).toThrow(RangeError);
    expect(sort.count).toBe(0);
  });
});
