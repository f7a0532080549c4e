import { createHook } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { OffsetGoneError, RecordAccumulator, scan, send, TransactionalProducer } from '../../../src/kafka/index.ts';
import { until } from '../../harness/cli.ts';
import { never, openCluster, stockKafka } from '../../harness/kafka.ts';
import { startFetcher } from '../../kafka/reading.ts';
import { API } from '../../kafka/scripted-brokers.ts';
import { startProxy } from './proxy.ts';
import { accumulatorOf, scratchTopic, valuesIn } from './scratch-topic.ts';

test('an idle connection sets no timer, and an idle fetcher waits in long polls', async () => {
  const { cluster, place } = await scratchTopic();
  let timers = 0;
  const hook = createHook({ init: (_, type) => void (type === 'Timeout' && timers++) });
  const idle = async () => {
    const time = setTimeout(700);
    timers = 0;
    hook.enable();
    await time.finally(() => hook.disable());
    return timers;
  };
  // Stock kafkajs sets hundreds in this time. The test runner may set one of its own.
  expect(await idle()).toBeLessThan(3);
  const { partitionReaders } = startFetcher(cluster, [place]);
  await until(() => expect(partitionReaders[0].end).toBe(0));
  expect(await idle()).toBeLessThan(5);
});

test('records are seen only once committed, whichever way transactions overlap', async () => {
  const { cluster, topic, place } = await scratchTopic();
  const [a, b, c] = await Promise.all(
    ['a', 'b', 'c'].map((id) => TransactionalProducer.open(cluster, topic + id, never)),
  );
  const { partitionReaders, next } = startFetcher(cluster, [place]);
  await send(cluster, accumulatorOf(place, 'before'), never);
  await a.send(accumulatorOf(place, 'a1'), never);
  await b.send(accumulatorOf(place, 'b1'), never);
  await c.send(accumulatorOf(place, 'c1'), never);
  await a.send(new RecordAccumulator().add(place, { key: Buffer.alloc(4), value: 'a2' }), never);
  await a.send(accumulatorOf(place, 'a3'), never);
  await b.abort(never);
  await b.send(accumulatorOf(place, 'b2'), never);
  await b.commit(never);
  await c.commit(never);
  expect(await next(partitionReaders[0])).toEqual(['before']);
  expect([partitionReaders[0].end, partitionReaders[0].take([])]).toEqual([1, false]);
  const scanned = valuesIn(cluster, place);
  await a.abort(never);
  expect(await next(partitionReaders[0], 2)).toEqual(['c1', 'b2']);
  expect(await scanned).toEqual(['before', 'c1', 'b2']);
  expect(await valuesIn(cluster, { ...place, from: 4 })).toEqual(['b2']);
});

test('a partition whose reader stalls holds up no other, and holds a bounded amount', async () => {
  const { cluster, places } = await scratchTopic(2);
  const backlog = Array.from({ length: 60 }, (_, n) => String(n).padEnd(100_000));
  await send(cluster, accumulatorOf(places[0], ...backlog), never);
  const { partitionReaders, next } = startFetcher(cluster, places);
  for (let n = 0; n < 10; n++) {
    await send(cluster, accumulatorOf(places[1], `live ${n}`), never);
    expect(await next(partitionReaders[1])).toEqual([`live ${n}`]);
  }
  expect(partitionReaders[0].buffered).toBeGreaterThan(0);
  expect(partitionReaders[0].buffered).toBeLessThan(2 * 1024 * 1024);
  expect((await next(partitionReaders[0], 60)).map(Number)).toEqual(backlog.map(Number));
});

test('every partition gets its turn when batches are larger than a fetch allows for one', async () => {
  const { cluster, places } = await scratchTopic(4);
  for (const place of places)
    await send(cluster, accumulatorOf(place, String(place.partition).padEnd(1_500_000)), never);
  const { partitionReaders, next } = startFetcher(cluster, places);
  for (const partitionReader of partitionReaders.toReversed())
    expect((await next(partitionReader)).map(Number)).toEqual([partitionReader.partition]);
});

test('a fetch whose answer is lost repeats and skips nothing, also from the middle of a batch', async () => {
  const { cluster, place } = await scratchTopic();
  const proxy = await startProxy();
  await send(cluster, accumulatorOf(place, 'a', 'b', 'c'), never);
  const { partitionReaders, next } = startFetcher(openCluster(proxy.brokers), [{ ...place, offset: 1 }]);
  expect(await next(partitionReaders[0])).toEqual(['b', 'c']);
  proxy.toLose.push(API.fetch, API.fetch);
  await send(cluster, accumulatorOf(place, 'd'), never);
  expect(await next(partitionReaders[0])).toEqual(['d']);
  expect(proxy.toLose).toEqual([]);
});

test('an offset that was removed, or lies past the end, stops the fetcher and is never reset', async () => {
  const { cluster, topic, place } = await scratchTopic();
  await send(cluster, accumulatorOf(place, 'a', 'b', 'c'), never);
  const admin = await stockKafka().admin();
  // kafkajs deletes only from a topic that it has already looked up.
  await admin.fetchTopicOffsets(topic);
  await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: '2' }] });
  for (const offset of [1, 4]) {
    const error = await startFetcher(cluster, [{ ...place, offset }]).running.catch((thrown) => thrown);
    expect(error).toBeInstanceOf(OffsetGoneError);
    expect(error.place).toEqual({ ...place, offset });
  }
  expect(await valuesIn(cluster, place)).toEqual(['c']);
});

test('scans give just their offset range, and leave no socket or listener behind, even if left early', async () => {
  const { cluster, place } = await scratchTopic();
  await send(cluster, accumulatorOf(place, 'a', 'b', 'c', 'd'), never);
  expect(await valuesIn(cluster, { ...place, from: 1, to: 3 })).toEqual(['b', 'c']);
  const proxy = await startProxy();
  const [client, { signal }] = [openCluster(proxy.brokers), new AbortController()];
  for (let n = 0; n < 15; n++) {
    for await (const records of scan(client, place, signal)) if (records.length > 0 && n % 2 === 0) break;
  }
  expect(getEventListeners(signal, 'abort')).toEqual([]);
  await until(() => expect(proxy.sockets.size).toBe(1));
});
