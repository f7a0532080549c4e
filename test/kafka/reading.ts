import { onTestFinished } from 'vitest';
import {
  type Cluster,
  type PartitionReader,
  Fetcher,
  type KafkaRecord,
  type TopicPartition,
} from '../../src/kafka/index.ts';
import { textsOf } from './records.ts';

/** A fetcher that runs until the test ends. */
export function startFetcher(cluster: Cluster, starts: (TopicPartition & { offset?: number })[]) {
  const fetcher = new Fetcher(
    cluster,
    starts.map((start) => ({ offset: 0, ...start })),
  );
  const stop = new AbortController();
  const running = fetcher.run(stop.signal);
  const ended = running.catch((error) => stop.abort(error));
  onTestFinished(() => (stop.abort(), ended));
  return {
    partitionReaders: fetcher.partitionReaders,
    running,
    stop: () => (stop.abort(), ended),
    /** The values of the next batches, which hold at least `count` records. */
    async next(partitionReader: PartitionReader, count = 1) {
      const records: KafkaRecord[] = [];
      while (records.length < count)
        if (!partitionReader.take(records)) await partitionReader.arrival.wait(stop.signal);
      return textsOf(records);
    },
  };
}
