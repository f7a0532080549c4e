import { expect, onTestFinished, test, vi } from 'vitest';
import { columnField, FatalError, type Json, RowBatch, textSchema } from '../../src/api/index.ts';
import { originOf, OwnRecordReader, RecordEncoder } from '../../src/converters/own-records.ts';
import type { Decoded } from '../../src/converters/record-reader.ts';
import { RecordAccumulator } from '../../src/kafka/index.ts';
import { openBatch } from '../../src/kafka/record-batch.ts';
import { cellsOf } from '../formats/cells.ts';
import { never } from '../harness/kafka.ts';
import { asFetched, recordsIn } from '../kafka/records.ts';
import { MemoryStore } from './memory-store.ts';

const key = [{ ...columnField('id'), role: 'vertex id', prefix: '' }];

function topic(columns?: string[]) {
  const store = new MemoryStore();
  const reader = new OwnRecordReader('t', columns, key, [store]);
  return {
    store,
    async value(row: Record<string, string>) {
      const schema = textSchema(Object.keys(row));
      const encoder = await RecordEncoder.open('t', schema, key, store, never);
      encoder.encode(RowBatch.of(schema, [Object.values(row)]), 0, Buffer.from('a.csv'), 1);
      return encoder.value.view();
    },
    readPlain: (...values: (Buffer | string | null)[]) =>
      reader.readPlain(openBatch(asFetched(values.map((value) => ({ key: '["9"]', value })))[0].bytes, 0)),
    read: (...values: (Buffer | string | null)[]) =>
      reader.read(asFetched(values.map((value) => ({ key: '["9"]', value }))), never),
  };
}

const changesIn = ({ changes }: Decoded) => changes.map(({ action, rows }) => [action, ...cellsOf(rows)]);
const reasonsIn = ({ unreadable }: Decoded) => unreadable.map(({ record, error }) => [record.offset, error.reason]);

test('writes, tombstones and a change of schema keep their order, with each schema looked up once', async () => {
  const { value, read, store } = topic(['name', 'id']);
  const [old, wider] = [await value({ id: '1' }), await value({ id: '2', name: 'b', unwanted: 'x' })];
  const decoded = await read(old, old, null, wider, old);
  expect(changesIn(decoded)).toEqual([
    ['write', ['1'], ['1']],
    ['tombstone', ['9']],
    ['write', ['b', '2']],
    ['write', ['1']],
  ]);
  expect(decoded.records.map(({ offset }) => offset)).toEqual([0, 1, 2, 3, 4]);
  expect(store.lookUps).toBe(2);
});

test('a record that cannot be read is set aside with its reason, and leaves the rows around it whole', async () => {
  const { value, read, store } = topic();
  const good = await value({ id: '1', name: 'a' });
  const stored = (byte: number, schema: Json | undefined) => {
    if (schema !== undefined) store.schemas.set(Buffer.alloc(8, byte).toString('hex'), schema);
    return Buffer.concat([Buffer.of(0xc3, 1), Buffer.alloc(8, byte)]);
  };
  const bad = [good.subarray(0, -1), Buffer.of(...good, 0), good.subarray(0, 9), '', '{"id":1}'];
  const decoded = await read(good, ...bad, stored(1, undefined), stored(2, { type: 'record' }), stored(3, 'int'), good);
  expect(changesIn(decoded)).toEqual([['write', ['1', 'a'], ['1', 'a']]]);
  expect(decoded.records.map(({ offset }) => offset)).toEqual([0, 9]);
  expect(reasonsIn(decoded)).toEqual(
    [
      'not valid Avro',
      'not valid Avro',
      'not Avro',
      'not Avro',
      'not Avro',
      'unknown schema',
      'unusable schema',
      'not valid Avro',
    ].map((reason, n) => [n + 1, reason]),
  );
});

test('a missing schema is asked for once for a run of records, and again a moment later', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const { value, read, store } = topic();
  const record = await value({ id: '1' });
  store.schemas.clear();
  expect((await read(...Array(100).fill(record))).unreadable).toHaveLength(100);
  expect(store.lookUps).toBe(1);
  await value({ id: '1' });
  vi.advanceTimersByTime(1001);
  expect(changesIn(await read(record))).toEqual([['write', ['1']]]);
});

test('a store that fails, or a record that needs a registry, stops the reader and makes no dead letter', async () => {
  const { value, read, store } = topic();
  await expect(read(Buffer.of(0, 0, 0, 0, 1, 2))).rejects.toThrow('Set kafka.schemaRegistry.url');
  store.lookUp = () => Promise.reject(new FatalError('Not allowed.'));
  await expect(read(await value({ id: '1' }))).rejects.toThrow('Not allowed.');
});

test('the origin header names the split and the line, however many digits that has', async () => {
  const schema = textSchema(['id']);
  const encoder = await RecordEncoder.open('t', schema, key, new MemoryStore(), never);
  const accumulator = new RecordAccumulator();
  const partitionQueue = accumulator.partitionQueue({ topic: 't', partition: 0 });
  const lines = [0, 9, 10, 99, 100, 2 ** 40, 1];
  const split = `${'目录/'.repeat(20)}a.csv`;
  for (const line of lines) {
    encoder.encode(RowBatch.of(schema, [['1']]), 0, Buffer.from(split), line);
    partitionQueue.add(encoder.key, encoder.value, encoder.headers, 0);
  }
  expect(recordsIn(accumulator).map(originOf)).toEqual(lines.map((line) => `${split}:${line}`));
});

test('a run of records is read at once only where each is a sound row of the last schema', async () => {
  const { value, read, readPlain } = topic(['name', 'id']);
  const [a, b] = [await value({ id: '1', name: 'é' }), await value({ id: '2', name: 'x'.repeat(100) })];
  expect(readPlain(a, b)).toBeUndefined();
  const [[, ...rows]] = changesIn(await read(a, b));
  expect(cellsOf(readPlain(a, b) as RowBatch)).toEqual(rows);
  const others = [null, await value({ id: '3' }), a.subarray(0, -1), Buffer.concat([a, a]), 'not Avro'];
  expect(others.map((other) => readPlain(a, other, b))).toEqual(others.map(() => undefined));
});

test('the origin of each record names its own line, however the lines follow each other', () => {
  const schema = textSchema(['id']);
  const [encoder, accumulator, split] = [
    new RecordEncoder(schema, key, Buffer.of(0)),
    new RecordAccumulator(),
    Buffer.from('a.csv'),
  ];
  const lines = [1, 2, 9, 10, 11, 11, 19, 20, 99, 100, 101, 7, 8, 2 ** 32, 2 ** 32 + 1];
  for (const line of lines) {
    encoder.encode(RowBatch.of(schema, [['1']]), 0, split, line);
    accumulator.partitionQueue({ topic: 't', partition: 0 }).add(encoder.key, encoder.value, encoder.headers, 0);
  }
  expect(recordsIn(accumulator).map(originOf)).toEqual(lines.map((line) => `a.csv:${line}`));
});
