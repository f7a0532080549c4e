import { TaskGroup } from '../timers/index.ts';
import { type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { Fetcher } from './fetcher.ts';
import type { KafkaRecord, RecordRun } from './record-batch.ts';
import { listOffsets } from './topics.ts';

export interface ScanRange extends TopicPartition {
  /** The default is the first offset that Kafka still has. */
  readonly from?: number;
  /** Exclusive. The default is the current end offset. The scan waits for transactions that are open before it. */
  readonly to?: number;
  /** If set, the scan throws an `OffsetGoneError` when Kafka no longer has the offset `from`. */
  readonly whole?: boolean;
}

/** Streams the committed records in an offset range of one partition, one batch at a time, without a consumer group. */
export async function* scan(cluster: Cluster, range: ScanRange, signal: AbortSignal): AsyncGenerator<KafkaRecord[]> {
  for await (const run of scanRuns(cluster, range, signal)) {
    const records: KafkaRecord[] = [];
    run.appendTo(records);
    yield records;
  }
}

/** Like `scan`, but does not create an object for each record. */
export async function* scanRuns(cluster: Cluster, range: ScanRange, signal: AbortSignal): AsyncGenerator<RecordRun> {
  const listed = async (which: 'first' | 'end'): Promise<number> =>
    (await listOffsets(cluster, [range], which, signal)).get(partitionName(range)) ?? 0;
  const offset = Math.max(range.from ?? 0, range.whole ? 0 : await listed('first'));
  const to = range.to ?? (await listed('end'));
  if (offset >= to) return;
  const fetcher = new Fetcher(cluster, [{ ...range, offset }]);
  const [reader] = fetcher.partitionReaders;
  const tasks = new TaskGroup(signal);
  tasks.start((stopped) => fetcher.run(stopped));
  try {
    while (reader.position < to) {
      const run = reader.next();
      let length = run?.length ?? 0;
      while (reader.position > to && length > 0 && (run as RecordRun).record(length - 1).offset >= to) length--;
      if (run === undefined) await reader.arrival.wait(tasks.signal);
      else yield length < run.length ? run.slice(0, length) : run;
    }
  } finally {
    tasks.stop();
    await tasks.join();
  }
}
