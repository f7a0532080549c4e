// Brokers that go on answering for a partition which they no longer lead.
import { expect, test } from 'vitest';
import { openCluster } from '../harness/kafka.ts';
import { theirBatch } from './kafkajs-batches.ts';
import { startFetcher } from './reading.ts';
import { scriptedBrokers } from './scripted-brokers.ts';

test.each([
  ['a follower that has stopped replicating', false],
  ['a leader that is cut off from its cluster', true],
])('a partition reader leaves %s, also where Kafka is too old to have epochs', async (_, isCutOff) => {
  const { addresses, state } = await scriptedBrokers(3, [0]);
  state.logs[0].push(await theirBatch([{ value: 'a' }]));
  const { partitionReaders, next } = startFetcher(openCluster(addresses), [{ topic: 't', partition: 0 }]);
  expect(await next(partitionReaders[0])).toEqual(['a']);
  state.stale.set(0, { logs: [[...state.logs[0]]], leaders: isCutOff ? [0] : undefined });
  state.leaders = [1];
  state.logs[0].push(await theirBatch([{ value: 'b' }], { firstOffset: 1 }));
  expect(await next(partitionReaders[0])).toEqual(['b']);
});
