import { expect, onTestFinished, test } from 'vitest';
import { committedOffsets, ensureTopics, partitionsOf, TransactionalProducer } from '../../../src/kafka/index.ts';
import { scratch } from '../../harness/job.ts';
import { never, openCluster } from '../../harness/kafka.ts';
import { startFetcher } from '../../kafka/reading.ts';
import { startPrivateBroker } from '../../stack/kafka.ts';
import { startMember } from './member.ts';
import { accumulatorOf, valuesIn } from './scratch-topic.ts';

test('a transaction, a fetcher and a member all carry on after the broker is killed', async () => {
  const broker = await startPrivateBroker(scratch().folder);
  onTestFinished(() => broker.stop());
  const cluster = openCluster(broker.brokers);
  const counts = await ensureTopics(cluster, [{ topic: 't', partitions: 2 }], never);
  const places = partitionsOf(counts);
  const member = startMember('g', { brokers: broker.brokers, session: 3000 });
  const before = await member.join(counts);
  const commit = { ...places[0], offset: 1, metadata: '' };
  expect(await before.commit([commit], never)).toBe(true);
  const { partitionReaders, next } = startFetcher(cluster, places);
  const producer = await TransactionalProducer.open(cluster, 'p', never);
  await producer.send(accumulatorOf(places[0], 'committed'), never);
  await producer.commit(never);
  expect(await next(partitionReaders[0])).toEqual(['committed']);
  await producer.send(accumulatorOf(places[0], 'before'), never);

  await broker.kill();
  const accumulator = accumulatorOf(places[0], 'during').add(places[1], { key: null, value: 'other' });
  const sent = producer.send(accumulator, never).then(() => producer.commit(never));
  await Promise.all([broker.start(), sent]);

  expect([await next(partitionReaders[0], 2), await next(partitionReaders[1])]).toEqual([
    ['before', 'during'],
    ['other'],
  ]);
  expect(await valuesIn(cluster, places[0])).toEqual(['committed', 'before', 'during']);
  expect((await member.join(counts)).share.partitions).toEqual(places);
  expect([...(await committedOffsets(cluster, 'g', places, never)).values()]).toEqual([commit]);
});
