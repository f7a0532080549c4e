import { onTestFinished } from 'vitest';
import {
  type Cluster,
  ensureTopics,
  RecordAccumulator,
  partitionsOf,
  scan,
  type TopicPartition,
} from '../../../src/kafka/index.ts';
import { never, openCluster } from '../../harness/kafka.ts';
import { unique } from '../../harness/space.ts';
import { textsOf } from '../../kafka/records.ts';

export async function deleteTopic(cluster: Cluster, topic: string) {
  await cluster.partitionCounts([topic]);
  await cluster.controller().request('DeleteTopics', { topics: [topic], timeout: 20_000 }, 'delete a topic');
}

/** A new topic in the stack's broker, which is deleted when the test ends. */
export async function scratchTopic(partitions = 1, config: Record<string, string> = {}) {
  const cluster = openCluster();
  const topic = unique('wire');
  const counts = await ensureTopics(cluster, [{ topic, partitions, config }], never);
  onTestFinished(() => deleteTopic(cluster, topic));
  const places = partitionsOf(counts);
  return { cluster, topic, counts, places, place: places[0] };
}

export function accumulatorOf(place: TopicPartition, ...values: string[]) {
  return values.reduce((accumulator, value) => accumulator.add(place, { key: null, value }), new RecordAccumulator());
}

export async function valuesIn(cluster: Cluster, range: Parameters<typeof scan>[1]) {
  const batches = [];
  for await (const records of scan(cluster, range, never)) batches.push(textsOf(records));
  return batches.flat();
}
