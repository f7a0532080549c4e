// An incremental round for partitions that arrived late, were rewritten or were dropped. Publishing them directly would
// overwrite newer rows with older ones, so the round computes the winning row of each key that they affect.
import type { Split } from '../../../api/index.ts';
import { originOf } from '../../../converters/own-records.ts';
import { type KafkaRecord, keyOf } from '../../../kafka/index.ts';
import type { Backlog } from './backlog.ts';
import type { Round } from '../round.ts';
import { SnapshotDiff } from './snapshot-diff.ts';
import { readInto, type Use } from './sorted-read.ts';
import { hasReached, type Offsets, topicOffsets, visitRecords } from '../../state/topic-offsets.ts';

/**
 * Publishes the winning row of each key that a ready split has, or that a stale split had. It calls `beforePublishing`
 * before the first row, and returns the splits that it has read.
 *
 * It is enough to read from the first affected split on, unless a stale split had a key that none of those splits has.
 * The entry's topic shows which keys a stale split had. If retention has removed those records, any key of an earlier
 * split may be such a key.
 */
export async function mergeSplits(
  round: Round,
  { usable, ready, uncovering }: Backlog,
  beforePublishing: () => Promise<void>,
): Promise<readonly Split[]> {
  const { entry, services, source, publisher, signal } = round;
  const { topic } = entry.input;
  const firsts = await topicOffsets(services, topic, 'first', signal);
  const ends = await topicOffsets(services, topic, 'end', signal);
  const from = ends.map((end, partition) =>
    uncovering.reduce((least, { read }) => Math.min(least, read.from?.[partition] ?? 0), end),
  );
  const isInTopic = hasReached(from, firsts) && uncovering.every(({ read }) => hasReached(ends, read.from ?? []));
  const compare = (id: string, otherId: string): number => source.compare?.(id, otherId) ?? 0;
  const staleIds = uncovering.map(({ id }) => id).sort(compare);
  const unread = new Set(ready);
  const useOf = (split: Split): Use => {
    if (unread.has(split)) return 'new';
    return !isInTopic && compare(split.id, staleIds[staleIds.length - 1]) < 0 ? 'again' : 'known';
  };
  const isAffected = (split: Split): boolean =>
    unread.has(split) || (staleIds.length > 0 && compare(split.id, staleIds[0]) > 0);
  const firstAffected = usable.findIndex(isAffected);

  for (let start = isInTopic ? (firstAffected < 0 ? usable.length : firstAffected) : 0; ; start = 0) {
    const diff = new SnapshotDiff(services.spillFolder);
    try {
      const unchanged = usable.filter((split) => !unread.has(split));
      if (isInTopic && staleIds.length > 0) await addFormerKeys(round, diff, from, unchanged);
      const { filtered } = await readInto(round, diff, usable.slice(start), useOf);
      if (start > 0 && staleIds.length > 0 && (await diff.compare(false, undefined, signal)).gone > 0) continue;
      await beforePublishing();
      await diff.compare(
        false,
        {
          // An incremental entry deletes nothing.
          gone: () => undefined,
          changed: (record) => publisher.record(record, record.partition),
          afterBatch: () => round.advance({}),
        },
        signal,
      );
      publisher.countUnpublished(filtered);
      await round.advance({});
      return usable.slice(start);
    } finally {
      await diff.close();
    }
  }
}

/** Adds as stale the key of each record, from these offsets on, that did not come from an unchanged split. */
function addFormerKeys(round: Round, diff: SnapshotDiff, from: Offsets, unchanged: readonly Split[]): Promise<void> {
  const { entry, services, signal } = round;
  const names = new Set(unchanged.map(({ name }) => name));
  const visit = (record: KafkaRecord, partition: number): void => {
    const [key, origin] = [keyOf(record), originOf(record)];
    if (key !== null && origin !== undefined && !names.has(origin.slice(0, origin.lastIndexOf(':')))) {
      diff.addStale(key, partition, true);
    }
  };
  return visitRecords(
    services,
    { topic: entry.input.topic, from },
    { visit, afterBatch: () => diff.settle(signal) },
    signal,
  );
}
