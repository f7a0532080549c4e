import { createHash } from 'node:crypto';
import { PassingError, type Split } from '../../api/index.ts';
import { addBatch, type Listing, type Mode, progressThrough } from './round.ts';

/** For each n, a digest of the first n splits. The last row for a key wins, so a change early on undoes what follows. */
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

/** Whether a source that is read whole may differ from what the last round read. */
export function hasChanged({ entry, splits, checkpoint }: Listing): boolean {
  const asked = entry.input.rounds.pollInterval !== undefined && splits.some(({ volatile }) => volatile);
  return !splits.some(({ incomplete }) => incomplete) && (asked || digestsOf(splits).at(-1) !== checkpoint.listing);
}

/** Makes the round wait, as for an outage, while a split is still being written. */
export function requireComplete(splits: readonly Split[]): void {
  const split = splits.find(({ incomplete }) => incomplete);
  if (split !== undefined) throw new PassingError(`${split.name} is still being written: ${split.incomplete?.why}.`);
}

/** Every row, in every round. */
export const snapshot: Mode = {
  hasNews: hasChanged,

  async publish(round) {
    const { entry, source, splits, signal } = round;
    if (!round.requested) requireComplete(splits);
    const digests = digestsOf(splits);
    const show = progressThrough(round, splits);
    let { done, position } = round.checkpoint;
    if (digests[position === undefined ? done : done + 1] !== round.checkpoint.digest) {
      round.note('what was read before has changed, so the round starts again.');
      [done, position] = [0, undefined];
    } else if (done > 0 || position !== undefined) {
      round.note(done < splits.length ? `resuming in ${splits[done].name}.` : 'resuming a round that is all in Kafka.');
    }
    for (; done < splits.length; position = undefined) {
      const split = splits[done];
      for await (const batch of source.read(split, { columns: entry.columns, from: position }, signal)) {
        await addBatch(round, batch, split);
        show(done, batch.progress);
        const digest = digests[batch.position === undefined ? done : done + 1];
        await round.advance({ done, position: batch.position, digest });
      }
      await round.advance({ done: ++done, position: undefined, digest: digests[done] });
    }
    await round.advance({ done, position: undefined, digest: digests[done] });
  },
};
