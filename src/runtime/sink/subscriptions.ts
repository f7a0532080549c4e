// Finds the topics that an entry with `type.source: kafka` reads, and the offsets at which it starts.
import { JobError, Problems } from '../../api/index.ts';
import { didYouMean, quote } from '../../text/index.ts';
import {
  committedOffsets,
  listOffsets,
  RecordAccumulator,
  partitionName,
  partitionsOf,
  send,
} from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import { isSubscribed, ownTopics, type SinkPlan, type SubscribedEntry, topicsLabel } from '../plan.ts';
import { startsAtLatest } from './start-offsets.ts';

/** The number of partitions of each topic. */
export type Topics = Map<string, number>;

/** For each entry, returns its topics that exist now. It does not retry. */
export async function subscribedTopics(
  { cluster, plan }: JobServices,
  entries: readonly SubscribedEntry[],
): Promise<Map<SubscribedEntry, Topics>> {
  const hasPattern = entries.some(({ input }) => input.pattern !== undefined);
  const existing = await cluster.partitionCounts(
    hasPattern ? 'all' : [...new Set(entries.flatMap(({ input }) => input.topics))],
  );
  const own = ownTopics(plan);
  const others = [...existing].filter(([topic]) => !own.has(topic) && !isInternalTopic(topic, existing));
  return new Map(
    entries.map((entry) => {
      const { topics, pattern } = entry.input;
      const found = pattern
        ? others.filter(([topic]) => pattern.test(topic))
        : [...existing].filter(([topic]) => topics.includes(topic));
      return [entry, new Map(found)];
    }),
  );
}

/**
 * Whether a topic holds the internal state of Kafka, a schema registry, a worker cluster or another job. A worker
 * cluster and a job are recognised by their pair of topics, because both topics always exist.
 */
function isInternalTopic(topic: string, existing: Topics): boolean {
  const cluster = /^(.+)-(configs|status)$/.exec(topic)?.[1];
  if (cluster !== undefined) return existing.has(`${cluster}-configs`) && existing.has(`${cluster}-status`);
  const job = /^(.+)-(checkpoints|dead-letters)$/.exec(topic)?.[1];
  if (job !== undefined) return existing.has(`${job}-checkpoints`) && existing.has(`${job}-dead-letters`);
  return topic.startsWith('__') || topic === '_schemas' || topic === 'nebula-connect-schemas';
}

/**
 * Whether two entries read the same topic, according to their settings alone. Two different patterns that match the
 * same topic are not detected.
 */
export function shareTopic(one: SubscribedEntry, another: SubscribedEntry): boolean {
  const reads = ({ input }: SubscribedEntry, other: SubscribedEntry): boolean =>
    other.input.topics.some((topic) => input.topics.includes(topic) || input.pattern?.test(topic)) ||
    (input.pattern !== undefined && input.pattern.source === other.input.pattern?.source);
  return reads(one, another) || reads(another, one);
}

/**
 * Warns of two entries that write the same ids from the same topic. Each entry writes a whole batch before the next
 * entry does, so one can undo the other's changes.
 */
export function warnOfConflictingEntries({ plan, log }: JobServices): void {
  const entries = plan.entries.filter(isSubscribed);
  const written = ({ target, mapping }: SubscribedEntry): string =>
    JSON.stringify([target.section, target.name, mapping.key]);
  for (const [index, entry] of entries.entries()) {
    const conflicting = entries
      .slice(0, index)
      .find((other) => written(other) === written(entry) && shareTopic(entry, other));
    if (conflicting === undefined) continue;
    log.warn(
      `${entry.target.place} writes the same ids from the same topic as ${conflicting.target.place}. ` +
        'Their changes to one id may be applied out of order: make one entry of them if an id can be in both.',
    );
  }
}

/**
 * Returns an entry's topics. Throws a `JobError` if a named topic is missing, or if the entry's pattern matches no
 * topic and `mayWait` is false.
 */
export async function requireTopics(services: JobServices, entry: SubscribedEntry, mayWait: boolean): Promise<Topics> {
  const [found] = (await subscribedTopics(services, [entry])).values();
  const { topics, pattern } = entry.input;
  if (pattern !== undefined && found.size === 0) {
    if (!mayWait)
      throw new JobError(
        `there are no ${topicsLabel(entry)}. The pattern must match a whole name. To wait for one, run with --follow.`,
      );
    services.log.info(`${entry.id}: there are no ${topicsLabel(entry)} yet.`);
  }
  const missing = topics.filter((topic) => !found.has(topic));
  if (missing.length === 0) return found;
  const existing = [...(await services.cluster.partitionCounts('all')).keys()];
  const remedy = (topic: string): string =>
    didYouMean(topic, existing) || ' Create it, or check topic and kafka.brokers.';
  throw new Problems(missing.map((topic) => new JobError(`there is no topic ${quote(topic)}.${remedy(topic)}`)));
}

/**
 * Returns the last stable offset of each partition that the entries read. On a job's first run, it also stores the
 * offsets at which `startingOffsets: latest` starts. A partition or a topic that appears later is read from its
 * beginning, because otherwise its first records would be lost.
 */
export async function markStart(
  services: JobServices,
  sink: SinkPlan,
  entries: readonly SubscribedEntry[],
  signal: AbortSignal,
): Promise<Map<string, number>> {
  const { cluster, checkpoints, plan } = services;
  const found = [...(await cluster.retry(() => subscribedTopics(services, entries), signal))];
  const partitions = partitionsOf(new Map(found.flatMap(([, topics]) => [...topics])));
  const ends = await listOffsets(cluster, partitions, 'stable', signal);
  const latest = found.filter(([{ input }]) => input.startingOffsets === 'latest');
  if (latest.length === 0) return ends;
  const commits = await committedOffsets(cluster, sink.group, partitions, signal);
  await checkpoints.refresh(signal);
  const scopes = latest.flatMap(([{ input }, topics]) =>
    input.pattern ? [topics] : [...topics].map((one) => new Map([one])),
  );
  const accumulator = new RecordAccumulator();
  for (const own of scopes.map(partitionsOf)) {
    const isNew = own.every(
      (place) => !commits.has(partitionName(place)) && checkpoints.sinkOffset(sink, place) === undefined,
    );
    for (const place of own.filter(({ topic }) => startsAtLatest(plan, sink, topic))) {
      const [end = 0, topicId] = [ends.get(partitionName(place)), cluster.route(place)?.topicId];
      // An offset past the end belongs to an earlier topic with the same name, and was stored without a topic id.
      const isStale =
        checkpoints.sinkTopicId(sink, place) === undefined && Number(checkpoints.sinkOffset(sink, place)) > end;
      if (isNew || isStale) checkpoints.putSinkOffset(accumulator, sink, place, isNew ? end : 0, topicId);
    }
  }
  await send(cluster, accumulator, signal);
  return ends;
}
