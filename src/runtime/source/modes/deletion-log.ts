// A mirror's note of when it published tombstones, and how far they reach. Compaction leaves no trace of them.
import { sleep } from '../../../timers/index.ts';
import type { Deletions } from '../../state/checkpoints.ts';
import type { Round } from '../round.ts';
import { hasReached, topicOffsets } from '../../state/topic-offsets.ts';

const MOST_DELETIONS = 30;
const MARKER_POLL_MILLISECONDS = 10;

/** To be called before the round's first tombstone. */
export async function beginDeletions(round: Round): Promise<void> {
  await round.advance({ deletions: [...(await deletionsSoFar(round)), { at: Date.now() }] });
}

/** Notes where the tombstones end. It also does so for a round that was killed among its tombstones. */
export async function endDeletions(round: Round): Promise<void> {
  if (round.checkpoint.deletions?.some(({ before }) => before === undefined) !== true) return;
  await round.advance({});
  await round.publisher.flush(round.signal);
  await round.advance({ deletions: await deletionsSoFar(round) });
}

/** Kafka writes a transaction's markers a moment after it has answered the commit, and a sink counts on the last one. */
async function endsWithMarkers({ services, entry, signal }: Round): Promise<number[]> {
  const written = await topicOffsets(services, entry.input.topic, 'end', signal);
  for (; ; await sleep(MARKER_POLL_MILLISECONDS, signal)) {
    const stable = await topicOffsets(services, entry.input.topic, 'stable', signal);
    if (hasReached(stable, written)) return stable;
  }
}

/** The rounds that have published tombstones, each with an end. The oldest are taken together, to the safe side. */
async function deletionsSoFar(round: Round): Promise<Deletions[]> {
  const now = await endsWithMarkers(round);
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
