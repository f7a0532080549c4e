import { FatalError, warnOnce } from '../../api/index.ts';
import { count } from '../../text/index.ts';
import {
  committedOffsets,
  isReplaced,
  listOffsets,
  partitionName,
  topicIds,
  type TopicPartition,
} from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import { requireTombstones } from './missed-deletions.ts';
import { isSubscribed, ownTopics, type Plan, type SinkPlan } from '../plan.ts';

/** The offset from which a partition is written. Writing must not begin before `holdUntil` (as `Date.now()`). */
export type Start = TopicPartition & { readonly offset: number; readonly holdUntil: number; readonly topicId?: string };

const OFFSET_FORMAT = 1;

/**
 * The metadata that is committed with an offset. It holds the time until which a write from the partition could still
 * take effect, and the id of the topic that the offset belongs to.
 */
export function offsetMetadata(holdUntil: number, topicId?: string): string {
  const content = { holdUntil: holdUntil > Date.now() ? holdUntil : undefined, topicId };
  return (content.holdUntil ?? topicId) ? JSON.stringify({ version: OFFSET_FORMAT, ...content }) : '';
}

export function topicIdIn(metadata: string): string | undefined {
  return /^\{"version":\d+,.*"topicId":"([\w-]+)"/.exec(metadata)?.[1];
}

/** Whether every entry of the sink that reads this topic has `startingOffsets: latest`. */
export function startsAtLatest(plan: Plan, sink: SinkPlan, topic: string): boolean {
  const readers = plan.entries
    .filter(isSubscribed)
    .filter(({ input, sink: own }) => own === sink && (input.pattern?.test(topic) ?? input.topics.includes(topic)));
  return readers.length > 0 && readers.every(({ input }) => input.startingOffsets === 'latest');
}

export function holdUntilOf(metadata: string): number {
  return Number(/^\{"version":\d+,"holdUntil":(\d+)/.exec(metadata)?.[1] ?? 0);
}

/**
 * Finds the start offset of each of a member's partitions. `replays` are the writes that some member may have made
 * after it lost its partition. Such a write could have overwritten newer rows, so the partition is rewound to it.
 */
export async function startOffsets(
  services: JobServices,
  sink: SinkPlan,
  partitions: readonly TopicPartition[],
  replays: readonly Start[],
  signal: AbortSignal,
): Promise<Start[]> {
  const { cluster, checkpoints, plan } = services;
  const ids = await topicIds(
    cluster,
    partitions.map(({ topic }) => topic),
    signal,
  );
  const commits = await committedOffsets(cluster, sink.group, partitions, signal);
  const firsts = await listOffsets(cluster, partitions, 'first', signal);
  const ours = ownTopics(plan);
  const uncommitted = partitions.filter((place) => !commits.has(partitionName(place)));
  if (uncommitted.some((place) => !ours.has(place.topic) || firsts.get(partitionName(place)) !== 0))
    await checkpoints.refresh(signal);
  const starts = partitions.map(({ topic, partition }): Start => {
    const place = { topic, partition };
    const [topicId, first = 0] = [ids.get(topic), firsts.get(partitionName(place))];
    const commit = commits.get(partitionName(place));
    const own = replays.filter((replay) => partitionName(replay) === partitionName(place));
    const holdUntil = Math.max(holdUntilOf(commit?.metadata ?? ''), ...own.map((replay) => replay.holdUntil));
    if (isReplaced(commit ? topicIdIn(commit.metadata) : checkpoints.sinkTopicId(sink, place), topicId)) {
      // An entry's own topic is filled again by its source: see `reloadReplacedTopics`.
      if (!ours.has(topic)) warnOnce(services.log, replacedTopic(topic), topicId);
      return { ...place, offset: first, holdUntil, topicId };
    }
    // Kafka deletes an idle group's offsets. The records that arrived since then must still be written, but not the
    // ones that `startingOffsets: latest` skipped.
    const stored = checkpoints.sinkOffset(sink, place);
    const start = commit?.offset ?? (!ours.has(topic) && startsAtLatest(plan, sink, topic) ? stored : undefined);
    // Records that another producer's topic dropped before the job first read it do not count as lost.
    const reached = start ?? stored ?? (ours.has(topic) ? 0 : first);
    if (reached < first) throw lostRecords(sink, { ...place, offset: reached }, first);
    const offset = Math.max(first, Math.min(start ?? first, ...own.map((replay) => replay.offset)));
    return { ...place, offset, holdUntil, topicId };
  });
  await requireTombstones(services, starts, signal);
  return starts;
}

function replacedTopic(topic: string): string {
  return (
    `Topic ${topic} was deleted and created again, and is read from its beginning. Any records of the old topic that ` +
    'the sink had not yet written are lost: have their producer send them again.'
  );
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
