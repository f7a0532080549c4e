import type { Split } from '../../api/index.ts';
import { addBatch, type Listing, type Mode, progressThrough, type Round, untilQuiet } from './round.ts';
import { digestsOf } from './snapshot.ts';

/** The splits that are new or have changed, up to the first that is still being written: none may overtake it. */
export function newSplits({ services, entry, splits }: Listing): { ready: Split[]; held: Split | undefined } {
  const { topic, identity } = entry.input;
  const unread = splits.filter(({ id, version }) => {
    const read = services.checkpoints.split(topic, id);
    return read?.at !== version || read.identity !== identity;
  });
  const held = unread.find(({ incomplete }) => incomplete);
  return { ready: held === undefined ? unread : unread.slice(0, unread.indexOf(held)), held };
}

/** Only the splits that no round has read as they are now. */
export const incremental: Mode = {
  hasNews: (listing) => newSplits(listing).ready.length > 0,

  async publish(round) {
    const { entry, source, services, signal } = round;
    const { topic, identity } = entry.input;
    await untilQuiet(round, round.splits);
    const { ready, held } = newSplits(round);
    if (held !== undefined)
      round.note(`${held.name} and what follows it are left for a later round: ${held.incomplete?.why}.`);
    const show = progressThrough(round, ready);
    for (const [index, split] of ready.entries()) {
      const [, digest] = digestsOf([split]);
      const from = round.checkpoint.digest === digest ? round.checkpoint.position : undefined;
      if (from !== undefined) round.note(`resuming in ${split.name}.`);
      for await (const batch of source.read(split, { columns: entry.columns, from }, signal)) {
        await addBatch(round, batch, split);
        show(index, batch.progress);
        await round.advance({ position: batch.position, digest });
      }
      services.checkpoints.putSplit(round.publisher.parcel.outbox, topic, split.id, { identity, at: split.version });
      await round.advance({ position: undefined, digest: '' });
    }
    forgetVanished(round);
  },
};

/** Keeps the checkpoints no larger than the source. An empty listing is more likely a mishap than a clean-up. */
function forgetVanished({ services: { checkpoints }, entry, listed, slot, publisher }: Round): void {
  if (slot !== 0 || listed.length === 0) return;
  const present = new Set(listed.map(({ id }) => id));
  for (const id of checkpoints.splitIds(entry.input.topic)) {
    if (!present.has(id)) checkpoints.putSplit(publisher.parcel.outbox, entry.input.topic, id, undefined);
  }
}
