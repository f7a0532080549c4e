import { count, FatalError } from '../api/index.ts';
import { committedOffsets, listOffsets, partitionName, type TopicPartition } from '../kafka/index.ts';
import type { JobServices } from './job-services.ts';
import { requireTombstones } from './missed-deletions.ts';
import { ownTopics, type SinkPlan } from './plan.ts';

/** Where a partition is to be written from, and not before when (as `Date.now()`). */
export type Start = TopicPartition & { readonly offset: number; readonly holdUntil: number };

const OFFSET_FORMAT = 1;

/** What is committed beside an offset: until when a write to the partition could still take effect. */
export function offsetMetadata(holdUntil: number): string {
  return holdUntil > Date.now() ? JSON.stringify({ version: OFFSET_FORMAT, holdUntil }) : '';
}

/** Names a partition as one group reads it. */
export function groupPartition({ group }: SinkPlan, place: TopicPartition): string {
  return `${group} ${partitionName(place)}`;
}

export function holdIn(metadata: string): number {
  return Number(/^\{"version":\d+,"holdUntil":(\d+)/.exec(metadata)?.[1] ?? 0);
}

/**
 * Where each of a member's partitions starts. `replays` are the writes that some member may have made after it had lost
 * its partition. They could have overwritten newer rows, so everything from them on is written again.
 */
export async function startOffsets(
  services: JobServices,
  sink: SinkPlan,
  partitions: readonly TopicPartition[],
  replays: readonly Start[],
  signal: AbortSignal,
): Promise<Start[]> {
  const { cluster, checkpoints, plan, latestStarts } = services;
  const commits = await committedOffsets(cluster, sink.group, partitions, signal);
  const firsts = await listOffsets(cluster, partitions, 'first', signal);
  const isNew = (place: TopicPartition): boolean => !commits.has(partitionName(place));
  if (partitions.some((place) => isNew(place) && firsts.get(partitionName(place)) !== 0))
    await checkpoints.refresh(signal);
  const ours = ownTopics(plan);
  const starts = partitions.map((place) => {
    const first = firsts.get(partitionName(place)) ?? 0;
    const commit = commits.get(partitionName(place));
    const start = commit?.offset ?? latestStarts.get(groupPartition(sink, place));
    // What another producer's topic lost before the job first read it was never the job's to write.
    const reached = start ?? checkpoints.sinkOffset(sink, place) ?? (ours.has(place.topic) ? 0 : first);
    if (reached < first) throw lostRecords(sink, { ...place, offset: reached }, first);
    const own = replays.filter((replay) => partitionName(replay) === partitionName(place));
    return {
      ...place,
      offset: Math.max(first, Math.min(start ?? first, ...own.map(({ offset }) => offset))),
      holdUntil: Math.max(holdIn(commit?.metadata ?? ''), ...own.map(({ holdUntil }) => holdUntil)),
    };
  });
  await requireTombstones(services, starts, signal);
  return starts;
}

/** `first` is the first offset that the partition still has. */
export function lostRecords(
  { group }: SinkPlan,
  place: TopicPartition & { offset: number },
  first: number,
): FatalError {
  const { topic, partition, offset } = place;
  const what =
    offset < first
      ? `Retention removed up to ${count(first - offset, 'record')} from partition ${partition} of topic ${topic} ` +
        `(offsets ${offset} to ${first - 1}) before the sink had written them. Raise the topic's retention.`
      : `Partition ${partition} of topic ${topic} ends before offset ${offset}, where the sink left off: ` +
        'the topic has lost records or was replaced.';
  return new FatalError(
    `${what} To go on without them, run "kafka-consumer-groups.sh --group ${group} --topic ${topic} ` +
      '--reset-offsets --to-earliest --execute", and then load the rows again from their source.',
  );
}
