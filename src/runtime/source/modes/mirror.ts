import { FatalError, isPartitionName, partitionKey, type Split } from '../../../api/index.ts';
import { ByteWriter } from '../../../bytes/index.ts';
import { count, listed } from '../../../text/index.ts';
import { NEXT_OWNER_HEADER, originOf } from '../../../converters/own-records.ts';
import { partitionHashOf } from '../../../converters/record-key.ts';
import { encodeHeaders } from '../../../kafka/index.ts';
import { isSubscribed } from '../../plan.ts';
import { beginDeletions, endDeletions } from './deletion-log.ts';
import {
  confirm,
  type Confirmation,
  findEmptied,
  requireComplete,
  signsDigest,
  signsOf,
  warnOfSigns,
} from '../completeness.ts';
import { NextOwners, readableSiblings } from './next-owners.ts';
import type { SortRecord } from './sort-record.ts';
import { type Mode, type Round, untilQuiet } from '../round.ts';
import { afterDeletions, type SiblingDeletions, siblingDeletions, visitDeletedKeys } from './sibling-deletions.ts';
import { type DiffCounts, SnapshotDiff } from './snapshot-diff.ts';
import { hasChanged } from './snapshot.ts';
import { MOST_UNREADABLE, readInto } from './sorted-read.ts';
import { topicOffsets, visitRecords } from '../../state/topic-offsets.ts';

/** How many times a round reads a source that keeps changing. After the last try, it continues without deleting. */
const MOST_TRIES = 3;

/** Publishes only the rows that differ from the compacted topic, and a tombstone for each row that has disappeared. */
export const mirror: Mode = {
  needsRound: hasChanged,

  async publish(round) {
    for (let tries = 1; ; tries++) {
      await untilQuiet(round, round.splits);
      requireComplete(round.splits);
      const attempt = new MirrorAttempt(round);
      if (await attempt.run(tries === MOST_TRIES).finally(() => attempt.close())) return;
      await round.relist();
    }
  },
};

/** The result of a comparison. `reverted` counts the changed rows that would revert to an earlier partition's row. */
type Difference = DiffCounts & { reverted: number };

/**
 * One attempt at a mirror round. `mirror.publish` creates it, calls `run` once, and always calls `close`, which frees
 * the sorts. `run` sorts the topic and the source together, and counts the differences. If rows have disappeared, it
 * looks for them in the siblings' sources, and confirms that every source was complete. Only then does it publish rows,
 * so an attempt that fails earlier deletes nothing.
 */
class MirrorAttempt {
  readonly #round: Round;
  readonly #diff: SnapshotDiff;
  readonly #nextOwners: NextOwners | undefined;
  /** Whether every row is published, because what the topic holds may not be in the target. */
  #everything = false;

  constructor(round: Round) {
    this.#round = round;
    const isPartitioned = round.splits.some(({ partitioned }) => partitioned);
    this.#diff = new SnapshotDiff(round.services.spillFolder, isPartitioned);
    this.#nextOwners = readableSiblings(round.entry).length > 0 ? new NextOwners(round) : undefined;
  }

  /** Returns false, having published no row, if the source changed while it was read and this is not the last try. */
  async run(isLastTry: boolean): Promise<boolean> {
    const round = this.#round;
    const { entry, services, publisher } = round;
    const inherited = siblingDeletions(services, entry, round.checkpoint, 'taken');
    const isNewTopic = (await this.#readTopic(inherited)) === 0;
    if (isNewTopic) warnOfFormerMirrors(round);
    this.#everything = !isNewTopic && round.checkpoint.mirrored !== entry.input.destination;
    const read = await readInto(round, this.#diff, round.splits);
    const { empty, filled } = findEmptied(round, read.empty);
    const difference = await this.#compare();
    const { gone, reverted } = difference;

    const known = round.checkpoint.harmless ?? [];
    const mayHideRows = read.unreadable.some((digest) => !known.includes(digest));
    const handedOver = gone > 0 && !mayHideRows && !round.state.partial ? ((await this.#nextOwners?.find()) ?? 0) : 0;
    const { change, signs, states } = await this.#confirm(empty, difference);
    if (change !== undefined && !isLastTry) {
      round.note(`reading the source again, because ${change}.`);
      return false;
    }
    const holdReason =
      states.find(({ partial }) => partial)?.partial ??
      change ??
      (signs.find(({ kind }) => kind !== 'recent') ?? signs.at(0))?.why;
    const deletes = gone > 0 && holdReason === undefined && !mayHideRows;
    const isHeld = (gone > 0 && !deletes) || (reverted > 0 && holdReason !== undefined);
    if (deletes) requireFewDeletions(round, gone - handedOver, difference.before);
    if (isHeld) warnOfKeptRows(round, difference, holdReason);
    else warnOfSigns(round, change === undefined ? signs : [{ kind: 'active', why: change }]);
    if (deletes && gone > handedOver) warnOfBlindDeletions(round, gone - handedOver, states);

    // The topic is about to receive rows for this destination, so it is no longer complete for any other destination.
    await round.advance({ mirrored: this.#everything ? undefined : entry.input.destination });
    if (deletes || difference.changed > 0) await this.#publish(deletes, holdReason === undefined);
    await endDeletions(round);
    if (!round.isFollowUp)
      publisher.countUnpublished(read.filtered, difference.unchanged + (holdReason ? reverted : 0));
    services.counters(entry).countedFrom = undefined;
    await round.advance({
      // A row that was held back has not been published again, so the topic is not yet complete for the destination.
      mirrored: this.#everything && isHeld ? undefined : entry.input.destination,
      // If no row is missing, then none of the unreadable rows can be a damaged version of a row in the topic.
      harmless: read.unreadable.filter((digest) => gone === 0 || known.includes(digest)).slice(0, MOST_UNREADABLE),
      heldBy: isHeld && signs.length > 0 ? { signs: signsDigest(states), siblings: states.length > 1 } : undefined,
      filled,
      restored: inherited.length > 0 ? round.checkpoint.round : round.checkpoint.restored,
      siblings: afterDeletions(round.checkpoint, inherited, !isHeld),
    });
    return true;
  }

  async close(): Promise<void> {
    await Promise.all([this.#diff.close(), this.#nextOwners?.close()]);
  }

  /** Returns how many records the entry's own topic holds. */
  async #readTopic(inherited: readonly SiblingDeletions[]): Promise<number> {
    const { entry, services, recordBuilder, signal } = this.#round;
    const { topic } = entry.input;
    const diff = this.#diff;
    const afterBatch = (): Promise<void> => diff.settle(signal);
    const countedFrom = (services.counters(entry).countedFrom ??= await topicOffsets(
      services,
      topic,
      'stable',
      signal,
    ));
    let total = 0;
    await visitRecords(
      services,
      { topic },
      {
        visit(record, partition) {
          diff.addOld(record, partition, record.offset >= (countedFrom[partition] ?? 0));
          total++;
        },
        afterBatch,
      },
      signal,
    );
    const visit = (key: ByteWriter, isInherited: boolean): void =>
      diff.addStale(key.view(), partitionHashOf(key.view()) % recordBuilder.partitions, isInherited);
    await visitDeletedKeys(services, entry, inherited, { visit, afterBatch }, signal);
    return total;
  }

  async #compare(): Promise<Difference> {
    const nextOwners = this.#nextOwners;
    let reverted = 0;
    const counts = await this.#diff.compare(
      this.#everything,
      {
        gone: ({ key }, isInherited) => nextOwners?.addGone(key, isInherited),
        changed: (record, old) => isReversion(record, old) && reverted++,
        afterBatch: async () => nextOwners?.settle(),
      },
      this.#round.signal,
    );
    return { ...counts, reverted };
  }

  async #confirm(empty: readonly Split[], { gone, reverted, changed }: Difference): Promise<Confirmation> {
    const round = this.#round;
    const { state } = round;
    const asListed = { signs: signsOf(state, empty), states: [state] };
    const list = (): ReturnType<Round['list']> => round.list();
    if (state.partial !== undefined) return asListed;
    if (gone + reverted > 0) return confirm(round, [{ state, empty, list }, ...(this.#nextOwners?.readings ?? [])]);
    // Files are read at the versions that were listed. A table may have lacked new rows while it was read.
    if (changed === 0 || !state.splits.some(({ volatile }) => volatile)) return asListed;
    return confirm(round, [{ state, empty, list, allowsAdditions: true }], false);
  }

  async #publish(deletes: boolean, reverts: boolean): Promise<void> {
    const round = this.#round;
    const { publisher } = round;
    const headers = new ByteWriter();
    if (deletes) await beginDeletions(round);
    await this.#diff.compare(
      this.#everything,
      {
        gone: ({ key, partition }) => {
          if (!deletes) return;
          const nextOwner = this.#nextOwners?.next();
          headers.length = 0;
          encodeHeaders(nextOwner === undefined ? [] : [[NEXT_OWNER_HEADER, Buffer.from(nextOwner)]], headers);
          publisher.record({ key, value: null, headers }, partition);
        },
        changed: (record, old) => (reverts || !isReversion(record, old)) && publisher.record(record, record.partition),
        afterBatch: () => round.advance({}),
      },
      round.signal,
    );
    await round.advance({});
  }
}

/** Whether a row comes from an earlier partition than the row that it replaces. If so, the later row was deleted. */
function isReversion(record: SortRecord, old: SortRecord | undefined): boolean {
  return old !== undefined && old.headers.length > 0 && partitionOf(record) < partitionOf(old);
}

function partitionOf({ headers }: SortRecord): string {
  const split = (originOf({ bytes: headers.view(), valueEnd: 0 }) ?? '').replace(/:\d+$/, '');
  return partitionKey(split.split('/').filter(isPartitionName).join('/'));
}

function requireFewDeletions({ entry }: Round, deleted: number, before: number): void {
  const limit = entry.input.rounds.maxDeleteFraction;
  if (deleted <= limit * before) return;
  throw new FatalError(
    `${entry.target.place}: this round would delete ${count(deleted, 'row')} of ${before.toLocaleString('en-US')}, which is more than ` +
      `maxDeleteFraction (${limit}) allows, so it has published nothing. Check that the source is complete. If it is, ` +
      'run once with maxDeleteFraction set to 1.',
  );
}

function warnOfKeptRows(
  { entry, services }: Round,
  { gone, reverted }: Difference,
  holdReason: string | undefined,
): void {
  services.log.warn(
    holdReason === undefined
      ? `${entry.id}: ${count(gone, 'row')} of the last round cannot be found, but may be among those that were rejected, ` +
          'so this round deletes nothing. Fix the rejected rows.'
      : `${entry.id}: ${count(gone + reverted, 'row')} of the last round cannot be found, but this round deletes nothing, because ${holdReason}.`,
  );
}

function warnOfBlindDeletions({ entry, services }: Round, deleted: number, states: Confirmation['states']): void {
  const start = `${entry.id}: this round deletes ${count(deleted, 'row')}`;
  const unseen = states.find((state) => state.unseen)?.unseen;
  if (unseen !== undefined) services.log.warn(`${start}, but cannot be sure that the source is complete: ${unseen}.`);
  const streams = (entry.siblings ?? []).filter(isSubscribed).map(({ id }) => id);
  if (streams.length === 0) return;
  services.log.warn(
    `${start}, and cannot tell whether ${listed(streams)} wrote the same keys from another producer's topic. ` +
      'If the two can share a key, give them different tags or edges.',
  );
}

/**
 * An entry that shares its name with another gets a new topic when its settings change. The rows of the old topic are
 * then no longer mirrored, so this warns about them.
 */
function warnOfFormerMirrors(round: Round): void {
  const { entry, services } = round;
  const current = [entry, ...readableSiblings(entry)].flatMap(({ input }) => [
    input.topic,
    input.names?.alone,
    input.names?.shared,
  ]);
  const former = services.checkpoints.mirrorsOf(entry.keySpace).filter(([topic]) => !current.includes(topic));
  if (former.length === 0 || round.checkpoint.mirrored !== undefined) return;
  services.log.warn(
    `${entry.id}: its topic is new, so it will not delete the rows that were mirrored through topic ` +
      `${listed(former.map(([topic]) => topic))}. If that was this entry's topic, set topic to it.`,
  );
}
