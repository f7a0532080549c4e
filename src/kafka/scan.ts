import { TaskGroup } from '../timers/index.ts';
import { type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { Fetcher } from './fetcher.ts';
import type { KafkaRecord, RecordRun } from './record-batch.ts';
import { listOffsets } from './topics.ts';

export interface ScanRange extends TopicPartition {
  /** By default the first offset that is kept. */
  readonly from?: number;
  /** Exclusive. By default the present end; transactions that are open before it are waited for. */
  readonly to?: number;
  /** Makes it an `OffsetGoneError` if `from` is no longer kept. */
  readonly whole?: boolean;
}

/** Streams the committed records of a stretch of one partition, a batch at a time, outside any group. */
export async function* scan(cluster: Cluster, stretch: ScanRange, signal: AbortSignal): AsyncGenerator<KafkaRecord[]> {
  for await (const run of scanRuns(cluster, stretch, signal)) {
    const records: KafkaRecord[] = [];
    run.appendTo(records);
    yield records;
  }
}

/** The same, with no object made for a record. */
export async function* scanRuns(cluster: Cluster, stretch: ScanRange, signal: AbortSignal): AsyncGenerator<RecordRun> {
  const listed = async (which: 'first' | 'end'): Promise<number> =>
    (await listOffsets(cluster, [stretch], which, signal)).get(partitionName(stretch)) ?? 0;
  const offset = Math.max(stretch.from ?? 0, stretch.whole ? 0 : await listed('first'));
  const to = stretch.to ?? (await listed('end'));
  if (offset >= to) return;
  const fetcher = new Fetcher(cluster, [{ ...stretch, offset }]);
  const [partitionReader] = fetcher.partitionReaders;
  const tasks = new TaskGroup(signal);
  tasks.start((stopped) => fetcher.run(stopped));
  try {
    while (partitionReader.position < to) {
      const run = partitionReader.next();
      let length = run?.length ?? 0;
      while (partitionReader.position > to && length > 0 && (run as RecordRun).record(length - 1).offset >= to)
        length--;
      if (run === undefined) await partitionReader.arrival.wait(tasks.signal);
      else yield length < run.length ? run.slice(0, length) : run;
    }
  } finally {
    tasks.stop();
    await tasks.join();
  }
}
