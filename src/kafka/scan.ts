import { TaskGroup } from '../api/index.ts';
import { type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { Fetcher } from './fetcher.ts';
import type { KafkaRecord } from './record-batch.ts';
import { listOffsets } from './topics.ts';

export interface Stretch extends TopicPartition {
  /** By default the first offset that is kept. */
  readonly from?: number;
  /** Exclusive. By default the present end; transactions that are open before it are waited for. */
  readonly to?: number;
  /** Makes it an `OffsetGoneError` if `from` is no longer kept. */
  readonly whole?: boolean;
}

/** Streams the committed records of a stretch of one partition, a batch at a time, outside any group. */
export async function* scan(cluster: Cluster, stretch: Stretch, signal: AbortSignal): AsyncGenerator<KafkaRecord[]> {
  const listed = async (which: 'first' | 'end'): Promise<number> =>
    (await listOffsets(cluster, [stretch], which, signal)).get(partitionName(stretch)) ?? 0;
  const offset = Math.max(stretch.from ?? 0, stretch.whole ? 0 : await listed('first'));
  const to = stretch.to ?? (await listed('end'));
  if (offset >= to) return;
  const fetcher = new Fetcher(cluster, [{ ...stretch, offset }]);
  const [feed] = fetcher.feeds;
  const tasks = new TaskGroup(signal);
  tasks.start((stopped) => fetcher.run(stopped));
  try {
    while (feed.position < to) {
      const records: KafkaRecord[] = [];
      if (feed.take(records)) yield feed.position <= to ? records : records.filter((record) => record.offset < to);
      else await feed.arrival.wait(tasks.signal);
    }
  } finally {
    tasks.stop();
    await tasks.join();
  }
}
