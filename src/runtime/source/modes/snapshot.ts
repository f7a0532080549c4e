import { createHash } from 'node:crypto';
import type { Split } from '../../../api/index.ts';
import { requireComplete, signsOf, warnIfChanged, warnOfSigns } from '../completeness.ts';
import { addBatch, type Listing, type Mode, progressThrough } from '../round.ts';

/**
 * Returns, for each n, a digest of the first n splits. The last row for a key wins, so if an early split changes, all
 * later splits must be published again.
 */
export function digestsOf(splits: readonly Split[]): string[] {
  const digests = [''];
  for (const { id, version } of splits) {
    digests.push(
      createHash('sha256')
        .update(JSON.stringify([digests.at(-1), id, version]))
        .digest('base64url'),
    );
  }
  return digests;
}

/** Whether a stored digest matches these splits, with either their `version` or their `formerVersion`. */
function isDigestOf(digest: string | undefined, splits: readonly Split[]): boolean {
  const former = (): Split[] => splits.map((split) => ({ ...split, version: split.formerVersion ?? split.version }));
  return digest === digestsOf(splits).at(-1) || digest === digestsOf(former()).at(-1);
}

/** Whether a source that each round reads in full may differ from what the last round read. */
export function hasChanged({ entry, state: { splits }, checkpoint }: Listing): boolean {
  const asked = entry.input.rounds.pollInterval !== undefined && splits.some(({ volatile }) => volatile);
  return !splits.some(({ incomplete }) => incomplete) && (asked || !isDigestOf(checkpoint.listing, splits));
}

/** Publishes every row in every round. */
export const snapshot: Mode = {
  needsRound: hasChanged,

  async publish(round) {
    const { entry, source, splits, signal } = round;
    if (!round.requested) requireComplete(splits);
    const digests = digestsOf(splits);
    const show = progressThrough(round, splits);
    let { done, position } = round.checkpoint;
    if (
      done > splits.length ||
      !isDigestOf(round.checkpoint.digest, splits.slice(0, position === undefined ? done : done + 1))
    ) {
      round.note('what was read before has changed, so the round starts again.');
      [done, position] = [0, undefined];
    } else if (done > 0 || position !== undefined) {
      round.note(done < splits.length ? `resuming in ${splits[done].name}.` : 'resuming a round that is all in Kafka.');
    }
    const empty = new Set(splits.slice(done));
    for (; done < splits.length; position = undefined) {
      const split = splits[done];
      for await (const batch of source.read(split, { columns: entry.columns, from: position }, signal)) {
        await addBatch(round, batch, split);
        if (batch.rows.length + batch.unreadable.length > 0) empty.delete(split);
        show(done, batch.progress);
        const digest = digests[batch.position === undefined ? done : done + 1];
        await round.advance({ done, position: batch.position, digest });
      }
      await round.advance({ done: ++done, position: undefined, digest: digests[done] });
    }
    await round.advance({ done, position: undefined, digest: digests[done] });
    // A snapshot does not remember which splits have had rows.
    const suspect = [...empty].map((split) => ({ ...split, ifEmpty: split.ifEmpty ?? split.ifEmptied }));
    warnOfSigns(round, signsOf(round.state, suspect));
    await warnIfChanged(round, splits);
  },
};
