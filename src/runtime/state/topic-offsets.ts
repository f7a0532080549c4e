// Offsets of an entry's own topic, in the form that checkpoints store: a list with one offset for each partition.
import { type KafkaRecord, listOffsets, partitionName, partitionsOf, scanRuns } from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';

export type Offsets = readonly number[];

export async function topicOffsets(
  { cluster }: JobServices,
  topic: string,
  which: 'first' | 'end' | 'stable',
  signal: AbortSignal,
): Promise<number[]> {
  const partitions = partitionsOf(await cluster.retry(() => cluster.partitionCounts([topic]), signal));
  const offsets = await listOffsets(cluster, partitions, which, signal);
  return partitions.map((place) => offsets.get(partitionName(place)) ?? 0);
}

/** Whether `offsets` has reached `goal` in every partition. */
export function hasReached(offsets: Offsets | undefined, goal: Offsets): boolean {
  return goal.every((offset, partition) => (offsets?.[partition] ?? 0) >= offset);
}

/**
 * Calls `visit` for each committed record from `from` up to `to`, one partition after another. The defaults are the
 * topic's start and end. `afterBatch` is awaited after each batch of records.
 */
export async function visitRecords(
  services: JobServices,
  { topic, from, to }: { topic: string; from?: Offsets; to?: Offsets },
  visitor: { visit(record: KafkaRecord, partition: number): void; afterBatch?(): Promise<void> },
  signal: AbortSignal,
): Promise<void> {
  for (const [partition, end] of (await topicOffsets(services, topic, 'end', signal)).entries()) {
    const range = { topic, partition, from: from?.[partition], to: Math.min(end, to ? (to[partition] ?? 0) : end) };
    if ((range.from ?? 0) >= range.to) continue;
    for await (const run of scanRuns(services.cluster, range, signal)) {
      for (let index = 0; index < run.length; index++) visitor.visit(run.record(index), partition);
      await visitor.afterBatch?.();
    }
  }
}
