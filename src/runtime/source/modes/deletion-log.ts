// Records in a mirror's checkpoint when it published tombstones, and at which offsets they end. This is needed because
// compaction removes tombstones without a trace.
import { sleep } from '../../../timers/index.ts';
import type { Deletions } from '../../state/checkpoints.ts';
import type { Round } from '../round.ts';
import { hasReached, topicOffsets } from '../../state/topic-offsets.ts';

const MOST_DELETIONS = 30;
const MARKER_POLL_MILLISECONDS = 10;

/** Call this before the round publishes its first tombstone. */
export async function beginDeletions(round: Round): Promise<void> {
  await round.advance({ deletions: [...(await deletionsSoFar(round)), { at: Date.now() }] });
}

/**
 * Records where the tombstones end. It also does so for an earlier round that was killed while publishing tombstones.
 */
export async function endDeletions(round: Round): Promise<void> {
  if (round.checkpoint.deletions?.some(({ before }) => before === undefined) !== true) return;
  await round.advance({});
  await round.publisher.flush(round.signal);
  await round.advance({ deletions: await deletionsSoFar(round) });
}

/**
 * Returns the topic's end offsets, including the transaction markers. Kafka writes those shortly after it answers the
 * commit, and the sink's check assumes that the last offset is a marker.
 */
async function endsWithMarkers({ services, entry, signal }: Round): Promise<number[]> {
  const written = await topicOffsets(services, entry.input.topic, 'end', signal);
  for (; ; await sleep(MARKER_POLL_MILLISECONDS, signal)) {
    const stable = await topicOffsets(services, entry.input.topic, 'stable', signal);
    if (hasReached(stable, written)) return stable;
  }
}

/**
 * Returns the rounds that have published tombstones, each with its end offsets. To keep the list short, rounds are
 * merged in the safe direction: the earlier time with the later offsets.
 */
async function deletionsSoFar(round: Round): Promise<Deletions[]> {
  const now = await endsWithMarkers(round);
  const all = (round.checkpoint.deletions ?? []).map(({ at, before = now }) => ({ at, before }));
  const expired = Date.now() - round.entry.input.rounds.tombstoneRetention;
  while (all.length > MOST_DELETIONS || (all.length > 1 && all[1].at < expired)) {
    // Among rounds that have not expired, merging the two that are closest in time loses the least precision.
    const gaps = all.slice(1).map(({ at }, index) => (at < expired ? 0 : at - all[index].at));
    const index = gaps.indexOf(Math.min(...gaps));
    all.splice(index, 2, { at: all[index].at, before: all[index + 1].before });
  }
  return all;
}
