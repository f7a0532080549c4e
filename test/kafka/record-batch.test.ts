import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ByteWriter } from '../../src/bytes/index.ts';
import { crc32c } from '../../src/formats/crc32c.ts';
import { MAX_RECORD_BYTES, RecordAccumulator } from '../../src/kafka/index.ts';
import { type AbortedTransaction, type KafkaRecord, readRecords, splitBatches } from '../../src/kafka/record-batch.ts';
import { MAX_MESSAGE_BYTES } from '../../src/kafka/topic-creation.ts';
import { resealed, theirBatch, theirChecksum, theirReading } from './kafkajs-batches.ts';
import { asFetched, opened, textsOf } from './records.ts';

const place = { topic: 't', partition: 0 };

function committedIn(bytes: Buffer, aborted: AbortedTransaction[] = [], from = 0): KafkaRecord[] {
  const records: KafkaRecord[] = [];
  for (const batch of splitBatches(bytes, aborted)) if (batch.committed) readRecords(batch.bytes, from, records);
  return records;
}

const content = fc.oneof(
  fc.uint8Array({ maxLength: 200, size: 'max' }).map((bytes) => Buffer.from(bytes)),
  fc.constantFrom(0, 63, 64, 8191, 8192).map((length) => Buffer.alloc(length, 0xfe)),
);
const randomRecords = fc.array(
  fc.record(
    {
      key: fc.option(content),
      value: fc.option(content),
      headers: fc.uniqueArray(
        fc.tuple(
          fc.string({ unit: 'binary' }).map((name) => `h${name}`),
          content,
        ),
        {
          selector: ([name]) => name,
          maxLength: 3,
        },
      ),
      timestamp: fc.oneof(fc.integer({ min: 0, max: 2 ** 43 }), fc.integer({ min: 1000, max: 1130 })),
    },
    { noNullPrototype: true },
  ),
  { minLength: 1 },
);
/** Comparing Buffers byte by byte takes vitest a long time. */
const flat = (value: unknown) => JSON.stringify(value);

describe('against kafkajs', () => {
  test('kafkajs reads what we write', async () => {
    const property = fc.asyncProperty(randomRecords, fc.nat(2 ** 31 - 1), async (records, sequence) => {
      const accumulator = new RecordAccumulator();
      for (const record of records) accumulator.add(place, record);
      const bytes = accumulator.partitionQueues[0].batches[0].seal({ id: 2n ** 62n + 1n, epoch: 7, sequence });
      const batch = await theirReading(bytes);
      expect(batch).toMatchObject({
        inTransaction: true,
        producerId: String(2n ** 62n + 1n),
        producerEpoch: 7,
        firstSequence: sequence,
        lastOffsetDelta: records.length - 1,
        maxTimestamp: String(Math.max(...records.map(({ timestamp }) => timestamp))),
      });
      expect(bytes.readUInt32BE(17)).toBe(theirChecksum(bytes.subarray(21)));
      const read = batch.records.map(({ offset, key, value, headers, timestamp }: never) => [
        Number(offset),
        { key, value, headers: Object.entries(headers), timestamp: Number(timestamp) },
      ]);
      expect(flat(read)).toBe(flat([...records.entries()]));
    });
    await fc.assert(property, { seed: 51, numRuns: 150 });
  });

  test('we read what kafkajs writes, plain or in gzip', async () => {
    const property = fc.asyncProperty(randomRecords, fc.maxSafeNat(), fc.nat(1), async (records, any, compression) => {
      const [firstOffset, firstTimestamp] = [Math.floor(any / 2), records[0].timestamp];
      const theirs = records.map(({ headers, timestamp, ...rest }) => ({
        ...rest,
        headers: Object.fromEntries(headers),
        timestampDelta: timestamp - firstTimestamp,
      }));
      const read = committedIn(await theirBatch(theirs, { firstOffset, firstTimestamp, compression }));
      expect(flat(read.map(opened))).toBe(flat(records));
      expect(read.map(({ offset }) => offset)).toEqual(records.map((_, n) => firstOffset + n));
    });
    await fc.assert(property, { seed: 52, numRuns: 150 });
  });
});

describe('checksums', () => {
  test('are CRC-32C, over any span', () => {
    expect(crc32c(Buffer.from('123456789'), 0, 9)).toBe(0xe3069283);
    const property = fc.property(fc.uint8Array({ maxLength: 100, size: 'max' }), fc.nat(9), (bytes, start) => {
      const padded = Buffer.concat([Buffer.alloc(start + 1), bytes, Buffer.alloc(9)]).subarray(1);
      expect(crc32c(padded, start, start + bytes.length)).toBe(theirChecksum(Buffer.from(bytes)));
    });
    fc.assert(property, { seed: 53, numRuns: 300 });
  });

  test('catch any changed bit, and the batches before the damaged one are still read', async () => {
    const [before, batch] = [
      await theirBatch([{ value: 'a' }]),
      await theirBatch([{ value: 'b' }], { firstOffset: 1 }),
    ];
    for (let bit = 17 * 8; bit < batch.length * 8; bit++) {
      const damaged = Buffer.from(batch);
      damaged[bit >> 3] ^= 1 << (bit % 8);
      expect(() => splitBatches(damaged, [])).toThrow('does not match its checksum');
      expect(textsOf(committedIn(Buffer.concat([before, damaged, batch])))).toEqual(['a']);
    }
  });
});

test('a fetch that ends anywhere within a batch gives the whole ones before it', async () => {
  const first = await theirBatch([{ value: 'a' }, { value: 'b' }]);
  const bytes = Buffer.concat([first, await theirBatch([{ value: 'c' }], { firstOffset: 2 })]);
  for (let cut = 0; cut <= bytes.length; cut++) {
    const expected = cut < first.length ? [] : cut < bytes.length ? [2] : [2, 3];
    expect(splitBatches(bytes.subarray(0, cut), []).map(({ next }) => next)).toEqual(expected);
  }
});

test('a batch of 200,000 records is read', () => {
  const values = Array.from({ length: 200_000 }, (_, n) => String(n));
  const accumulator = new RecordAccumulator().add(place, { key: null, value: '' });
  const [batch] = accumulator.partitionQueues[0].batches;
  const [value, headers] = [new ByteWriter(), new ByteWriter()];
  headers.varint(0);
  for (const text of values) {
    value.length = 0;
    value.text(text);
    batch.add(null, value, headers, 0);
  }
  expect(textsOf(committedIn(batch.seal(), [], 1)).join()).toBe(values.join());
});

test('a compacted batch keeps the offsets that its records had, and may have none left', async () => {
  const sparse = [
    { value: 'a', offsetDelta: 1 },
    { value: 'b', offsetDelta: 4 },
  ];
  const bytes = Buffer.concat([
    await theirBatch(sparse, { firstOffset: 10, lastOffsetDelta: 6 }),
    await theirBatch([], { firstOffset: 17, lastOffsetDelta: 2 }, 3),
  ]);
  expect(splitBatches(bytes, []).map(({ next }) => next)).toEqual([17, 20]);
  expect(committedIn(bytes).map(({ offset }) => offset)).toEqual([11, 14]);
  expect(textsOf(committedIn(bytes, [], 12))).toEqual(['b']);
});

test("where the broker sets the time, every record has the batch's", async () => {
  const batch = await theirBatch([{ value: 'a', timestampDelta: 5 }], { firstTimestamp: 1, maxTimestamp: 99 }, 0x08);
  expect(committedIn(batch)[0].timestamp).toBe(99);
});

test.each<[string, (batch: Buffer) => Buffer]>([
  ['older than Kafka 0.11', (batch) => batch.fill(1, 16, 17)],
  ['it is not a record batch', (batch) => batch.fill(0, 8, 12)],
  ['more records than it says', (batch) => resealed(batch.fill(1, 60, 61))],
  ['a record is cut short', (batch) => resealed(batch.fill(3, 60, 61))],
  ['a record overruns its size', (batch) => resealed(batch.fill(4, 61, 62))],
  ['exceeds 64 bits', (batch) => resealed(batch.fill(0x80, 61, 300))],
  ['codec 5 is unknown', (batch) => resealed(batch.fill(5, 22, 23))],
])('a batch is refused with "%s"', async (cause, corrupt) => {
  const batch = await theirBatch([{ value: 'a'.repeat(300) }, { value: 'b' }]);
  expect(() => committedIn(corrupt(batch))).toThrow(cause);
});

describe('aborted transactions', () => {
  /** Producer 0 writes outside any transaction. */
  const steps = fc.array(fc.tuple(fc.nat(3), fc.constantFrom('write', 'write', 'commit', 'abort')), {
    maxLength: 30,
    size: 'max',
  });

  test('are left out however they overlap, in whatever order they are listed, wherever the fetch starts', async () => {
    const property = fc.asyncProperty(steps, fc.nat(10), fc.boolean(), async (drawn, start, reversed) => {
      const log: Buffer[] = [];
      const open = new Map<number, number[]>();
      const [aborted, visible]: [AbortedTransaction[], number[]] = [[], []];
      for (const [producerId, step] of [...drawn, [1, 'abort'], [2, 'commit'], [3, 'abort']] as const) {
        const fields = { firstOffset: log.length, producerId, transactional: producerId > 0 };
        const own = open.get(producerId);
        if (step === 'write') {
          if (producerId === 0) visible.push(log.length);
          else open.set(producerId, [...(own ?? []), log.length]);
          // This key is also that of an abort marker.
          log.push(await theirBatch([{ key: Buffer.alloc(4), value: 'row' }], fields));
        } else if (own !== undefined) {
          if (step === 'commit') visible.push(...own);
          else if (log.length >= start) aborted.push({ producer: BigInt(producerId), firstOffset: own[0] });
          open.delete(producerId);
          const marker = { key: Buffer.of(0, 0, 0, step === 'commit' ? 1 : 0), value: Buffer.alloc(6) };
          log.push(await theirBatch([marker], fields, 0x20));
        }
      }
      const read = committedIn(Buffer.concat(log.slice(start)), reversed ? aborted.toReversed() : aborted);
      expect(read.map(({ offset }) => offset)).toEqual(
        visible.filter((offset) => offset >= start).sort((a, b) => a - b),
      );
    });
    await fc.assert(property, { seed: 54, numRuns: 400 });
  });
});

describe('a record accumulator', () => {
  test('keeps order over batches that any broker takes, and gives the largest record one that our topics take', () => {
    const values = Array.from({ length: 300 }, (_, n) => String(n).padEnd(n === 150 ? MAX_RECORD_BYTES : 10_000));
    const records = asFetched(values.map((value) => ({ key: null, value })));
    expect(textsOf(records).map((text) => [text.trim(), text.length])).toEqual(
      values.map((text) => [text.trim(), text.length]),
    );
    expect(records[150].bytes.length).toBeLessThanOrEqual(MAX_MESSAGE_BYTES);
    expect(Math.max(...records.toSpliced(150, 1).map(({ bytes }) => bytes.length))).toBeLessThan(1_000_000);
  });

  test('tells null from empty, also in a header, and keeps headers of one name', () => {
    const empty = Buffer.alloc(0);
    const record = {
      key: empty,
      value: null,
      headers: [
        ['h', null],
        ['h', empty],
      ] as const,
      timestamp: 5,
    };
    expect(asFetched([record]).map(opened)).toEqual([record]);
  });

  test('gives its own time to a record whose timestamp a number cannot hold', () => {
    const [huge, plain] = asFetched([
      { key: null, value: 'a', timestamp: 2 ** 63 },
      { key: null, value: 'b' },
    ]);
    expect(huge.timestamp).toBe(plain.timestamp);
  });
});
