import { expect, test } from 'vitest';
import {
  FencedError,
  MAX_RECORD_BYTES,
  RecordAccumulator,
  send,
  TransactionalProducer,
} from '../../../src/kafka/index.ts';
import { until } from '../../harness/cli.ts';
import { never, openCluster } from '../../harness/kafka.ts';
import { API } from '../../kafka/scripted-brokers.ts';
import { startProxy } from './proxy.ts';
import { accumulatorOf, scratchTopic, valuesIn } from './scratch-topic.ts';

test('records are stored once and in order though the answer to each kind of request is lost', async () => {
  const { cluster, topic, place } = await scratchTopic();
  const proxy = await startProxy();
  const { initProducerId, addPartitions, produce, endTxn } = API;
  proxy.toLose.push(initProducerId, addPartitions, produce, produce, endTxn, produce, endTxn);
  const producer = await TransactionalProducer.open(openCluster(proxy.brokers), topic, never);
  // With equal counts, a batch that took another's sequence number would be dropped as a repeat.
  for (const round of ['a', 'b']) {
    await producer.send(accumulatorOf(place, `${round}1`, `${round}2`), never);
    await producer.send(accumulatorOf(place, `${round}3`, `${round}4`), never);
    await producer.commit(never);
  }
  expect(proxy.toLose).toEqual([]);
  expect(await valuesIn(cluster, place)).toEqual(['a1', 'a2', 'a3', 'a4', 'b1', 'b2', 'b3', 'b4']);
});

test('outside a transaction, a lost answer repeats a record and loses none', async () => {
  const { cluster, place } = await scratchTopic();
  const proxy = await startProxy();
  proxy.toLose.push(API.produce);
  await send(openCluster(proxy.brokers), accumulatorOf(place, 'a'), never);
  expect(await valuesIn(cluster, place)).toEqual(['a', 'a']);
});

test('one send takes many batches for each partition, and the largest record, and keeps their order', async () => {
  const { cluster, topic, places } = await scratchTopic(2);
  const values = Array.from({ length: 60_000 }, (_, n) => String(n).padEnd(n === 30_001 ? MAX_RECORD_BYTES : 60));
  const accumulator = new RecordAccumulator();
  values.forEach((value, n) => accumulator.add(places[n % 2], { key: null, value }));
  const producer = await TransactionalProducer.open(cluster, topic, never);
  await producer.send(accumulator, never);
  await producer.commit(never);
  for (const place of places) {
    const expected = values.filter((_, n) => n % 2 === place.partition);
    expect((await valuesIn(cluster, place)).join() === expected.join()).toBe(true);
  }
});

test.each(['send', 'commit'])(
  'a producer that was replaced cannot %s, and what it left open is aborted',
  async (act) => {
    const { cluster, topic, place } = await scratchTopic();
    const old = await TransactionalProducer.open(cluster, topic, never);
    await old.send(accumulatorOf(place, 'kept'), never);
    await old.commit(never);
    await old.send(accumulatorOf(place, 'left open'), never);
    const successor = await TransactionalProducer.open(cluster, topic, never);
    await expect(act === 'send' ? old.send(accumulatorOf(place, 'late'), never) : old.commit(never)).rejects.toThrow(
      FencedError,
    );
    await successor.send(accumulatorOf(place, 'new'), never);
    await successor.commit(never);
    expect(await valuesIn(cluster, place)).toEqual(['kept', 'new']);
  },
);

test('a send that is refused in part names the remedy, and the rest of it cannot be committed', async () => {
  const { cluster, topic, places } = await scratchTopic(2, { 'max.message.bytes': '1000' });
  const producer = await TransactionalProducer.open(cluster, topic, never);
  const accumulator = accumulatorOf(places[0], 'small').add(places[1], { key: null, value: 'x'.repeat(2000) });
  await expect(producer.send(accumulator, never)).rejects.toThrow("Raise the topic's max.message.bytes");
  await expect(producer.commit(never)).rejects.toThrow('max.message.bytes');
  await producer.abort(never);
  expect(await valuesIn(cluster, places[0])).toEqual([]);
});

test('a send to a partition or topic that does not exist waits, and creates nothing', async () => {
  const { cluster, topic } = await scratchTopic();
  for (const place of [
    { topic, partition: 1 },
    { topic: `${topic}-absent`, partition: 0 },
  ]) {
    const proxy = await startProxy();
    const stop = new AbortController();
    const sent = send(openCluster(proxy.brokers), accumulatorOf(place, 'a'), stop.signal);
    await until(() => expect(proxy.requests.filter((api) => api === API.metadata).length).toBeGreaterThan(3));
    stop.abort(new Error('given up'));
    await expect(sent).rejects.toThrow('given up');
  }
  expect(await cluster.partitionCounts([topic, `${topic}-absent`])).toEqual(new Map([[topic, 1]]));
});
