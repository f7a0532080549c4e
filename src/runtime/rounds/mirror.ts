import { createHash } from 'node:crypto';
import { ByteWriter, count, FatalError, sleep } from '../../api/index.ts';
import { listOffsets, partitionName, scanRuns, type TopicPartition } from '../../kafka/index.ts';
import type { Deletions } from '../checkpoints.ts';
import { addBatch, type Mode, progressThrough, type Round, untilQuiet } from './round.ts';
import { type DiffCounts, SnapshotDiff } from './snapshot-diff.ts';
import { hasChanged, requireComplete } from './snapshot.ts';

const MOST_UNREADABLE = 1000;
const MOST_DELETIONS = 30;
const MARKER_POLL_MILLISECONDS = 10;

/** Only the rows that differ from what the compacted topic holds, and a tombstone for each that has gone. */
export const mirror: Mode = {
  hasNews: hasChanged,

  async publish(round) {
    const { entry, services, signal } = round;
    await untilQuiet(round, round.splits);
    requireComplete(round.splits);
    const diff = new SnapshotDiff(services.spillFolder);
    try {
      const isNewTopic = (await readTopic(round, diff)) === 0;
      const unreadable = await readSource(round, diff);
      // What the topic holds may have gone to another space, or to other properties.
      const everything = !isNewTopic && round.checkpoint.mirrored !== entry.input.destination;
      const counts = await diff.compare(everything, undefined, signal);
      const known = round.checkpoint.harmless ?? [];
      const deletes = counts.gone > 0 && unreadable.every((digest) => known.includes(digest));
      if (deletes) requireFewDeletions(round, counts);
      else if (counts.gone > 0) warnOfKeptRows(round, counts);
      if (isNewTopic) await round.advance({ mirrored: entry.input.destination });
      if (deletes || counts.changed > 0) await publishDifference(round, diff, everything, deletes);
      round.publisher.unchanged(counts.unchanged);
      // While no row is missing, the unreadable ones are known to stand for none that the topic has.
      const harmless = unreadable
        .filter((digest) => counts.gone === 0 || known.includes(digest))
        .slice(0, MOST_UNREADABLE);
      await round.advance({ mirrored: entry.input.destination, harmless });
    } finally {
      await diff.close();
    }
  },
};

function partitionsOf({ entry, maker }: Round): TopicPartition[] {
  return Array.from({ length: maker.partitions }, (_, partition) => ({ topic: entry.input.topic, partition }));
}

/** Returns how many records it holds. */
async function readTopic(round: Round, diff: SnapshotDiff): Promise<number> {
  let total = 0;
  for (const place of partitionsOf(round)) {
    for await (const run of scanRuns(round.services.cluster, place, round.signal)) {
      for (let index = 0; index < run.length; index++) diff.addOld(run.record(index), place.partition);
      total += run.length;
      await diff.settle(round.signal);
    }
  }
  return total;
}

/** Returns a digest of each row that could not be read, up to one more than can be remembered. */
async function readSource(round: Round, diff: SnapshotDiff): Promise<string[]> {
  const { entry, source, splits, publisher, signal } = round;
  const show = progressThrough(round, splits);
  const unreadable = new Set<string>();
  for (const [index, split] of splits.entries()) {
    for await (const batch of source.read(split, { columns: entry.columns }, signal)) {
      await addBatch(round, batch, split, {
        record: (record, partition) => diff.addNew(record, partition),
        filtered: () => publisher.filtered(),
        rejected(letter) {
          publisher.rejected(letter);
          if (unreadable.size > MOST_UNREADABLE) return;
          // A second row that reads the same is another row.
          let digest = digestOf(letter.record.value ?? '');
          while (unreadable.has(digest)) digest = digestOf(digest);
          unreadable.add(digest);
        },
      });
      show(index, batch.progress);
      if (publisher.hasUnsent) await round.advance({});
      await diff.settle(signal);
    }
  }
  return [...unreadable];
}

function digestOf(content: Uint8Array | string): string {
  return createHash('sha256').update(content).digest('base64url').slice(0, 11);
}

function requireFewDeletions({ entry }: Round, { gone, before }: DiffCounts): void {
  const limit = entry.input.rounds.maxDeleteFraction;
  if (gone <= limit * before) return;
  throw new FatalError(
    `${entry.target.place}: this round would delete ${count(gone, 'row')} of ${before.toLocaleString('en-US')}, which is more than ` +
      `maxDeleteFraction (${limit}) allows, so it has published nothing. Check that the source is complete. If it is, ` +
      'run once with maxDeleteFraction set to 1.',
  );
}

function warnOfKeptRows({ entry, services }: Round, { gone }: DiffCounts): void {
  services.log.warn(
    `${entry.id}: ${count(gone, 'row')} of the last round cannot be found, but may be among those that were rejected, ` +
      'so this round deletes nothing. Mend the rejected rows.',
  );
}

async function publishDifference(
  round: Round,
  diff: SnapshotDiff,
  everything: boolean,
  deletes: boolean,
): Promise<void> {
  const { publisher, signal } = round;
  const noHeaders = new ByteWriter();
  noHeaders.varint(0);
  if (deletes) await round.advance({ deletions: [...(await deletionsSoFar(round)), { at: Date.now() }] });
  await diff.compare(
    everything,
    {
      gone: ({ key, partition }) => deletes && publisher.record({ key, value: null, headers: noHeaders }, partition),
      changed: (record) => publisher.record(record, record.partition),
      breathe: () => round.advance({}),
    },
    signal,
  );
  await round.advance({});
  if (!deletes) return;
  await publisher.flush(signal);
  await round.advance({ deletions: await deletionsSoFar(round) });
}

/** Kafka writes a transaction's markers a moment after it has answered the commit, and a sink counts on the last one. */
async function endsWithMarkers(
  { services, signal }: Round,
  partitions: readonly TopicPartition[],
): Promise<Map<string, number>> {
  const written = await listOffsets(services.cluster, partitions, 'end', signal);
  for (; ; await sleep(MARKER_POLL_MILLISECONDS, signal)) {
    const stable = await listOffsets(services.cluster, partitions, 'stable', signal);
    if ([...written].every(([name, end]) => (stable.get(name) ?? 0) >= end)) return stable;
  }
}

/** The rounds that have published tombstones, each with an end. The oldest are taken together, to the safe side. */
async function deletionsSoFar(round: Round): Promise<Deletions[]> {
  const partitions = partitionsOf(round);
  const ends = await endsWithMarkers(round, partitions);
  const now = partitions.map((place) => ends.get(partitionName(place)) ?? 0);
  const all = (round.checkpoint.deletions ?? []).map(({ at, before = now }) => ({ at, before }));
  const expired = Date.now() - round.entry.input.rounds.tombstoneRetention;
  while (all.length > MOST_DELETIONS || (all.length > 1 && all[1].at < expired)) {
    // Of rounds that are not yet expired, the two nearest in time lose least by counting as one.
    const gaps = all.slice(1).map(({ at }, index) => (at < expired ? 0 : at - all[index].at));
    const index = gaps.indexOf(Math.min(...gaps));
    all.splice(index, 2, { at: all[index].at, before: all[index + 1].before });
  }
  return all;
}
