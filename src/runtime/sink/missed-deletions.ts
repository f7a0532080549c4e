import { FatalError } from '../../api/index.ts';
import { listOffsets, partitionName, type TopicPartition } from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import { isPublished } from '../plan.ts';

/**
 * Throws if compaction of a mirror's topic may have removed a tombstone that the sink, at these positions, has not yet
 * read. The topic itself does not show this, so the source's checkpoint records when tombstones were published and at
 * which offsets they end.
 */
export async function requireTombstones(
  { plan, checkpoints, cluster }: JobServices,
  positions: readonly (TopicPartition & { offset: number })[],
  signal: AbortSignal,
): Promise<void> {
  for (const { id, input, sink } of plan.entries.filter(isPublished)) {
    const topics = [input.topic, input.names?.alone, input.names?.shared];
    // A sink that has written nothing has nothing to delete.
    const own = positions.filter(({ topic, offset }) => offset > 0 && topics.includes(topic));
    if (input.rounds.mode !== 'mirror' || own.length === 0) continue;
    const ends = await listOffsets(cluster, own, 'end', signal);
    // The last offset that a round uses is its transaction's marker.
    const behind = own.filter((place) => place.offset < (ends.get(partitionName(place)) ?? 0) - 1);
    if (behind.length > 0) await checkpoints.refresh(signal);
    for (const { topic, partition, offset } of behind) {
      const missed = checkpoints
        .source(topic)
        ?.deletions?.find(
          ({ at, before }) =>
            at > (checkpoints.topic(topic)?.replacedAt ?? 0) &&
            at + input.rounds.tombstoneRetention < Date.now() &&
            offset < (before?.[partition] ?? Infinity) - 1,
        );
      if (missed === undefined) continue;
      throw new FatalError(
        `The sink has not yet written the deletions that ${id} published on ${new Date(missed.at).toISOString()}, and ` +
          `topic ${topic} keeps tombstones only for tombstoneRetention, so the graph may keep rows that are gone. ` +
          `Clear what ${id} has written, then write it again after "kafka-consumer-groups.sh --group ${sink.group} ` +
          `--topic ${topic} --reset-offsets --to-earliest --execute".`,
      );
    }
  }
}
