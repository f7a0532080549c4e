import type { Split } from '../../../api/index.ts';
import { sleep } from '../../../timers/index.ts';
import type { ReadSplit } from '../../state/checkpoints.ts';
import { type Backlog, backlogOf } from './backlog.ts';
import { quietIn, warnIfChanged, warnOfSigns } from '../completeness.ts';
import { mergeSplits } from './merge.ts';
import { addBatch, type Listing, type Mode, progressThrough, type Round, untilQuiet } from '../round.ts';
import { digestsOf } from './snapshot.ts';
import { topicOffsets } from '../../state/topic-offsets.ts';

/** The value of `ReadSplit.reading` during a merge. No real version equals it, so the split counts as stale. */
const MERGING = '\0merging';

/** Publishes only the splits that no round has read at their current version. */
export const incremental: Mode = {
  needsRound(listing) {
    const backlog = backlogOf(listing);
    const isAsked = listing.entry.input.rounds.pollInterval !== undefined;
    const unread = backlog.ready.filter(({ unversioned }) => isAsked || !unversioned);
    if (!needsMerge(listing, backlog)) return unread.length + backlog.underFormerVersion.length > 0;
    const hasDrop = backlog.uncovering.some(({ id }) => backlog.vanished.includes(id));
    return (unread.length > 0 || hasDrop) && mergeObstacle(listing, backlog) === undefined;
  },

  async publish(round) {
    const { entry, services } = round;
    const backlog = await settledBacklog(round);
    const { held, ready, overtaken } = backlog;
    const isMerge = needsMerge(round, backlog);
    const obstacle = isMerge ? mergeObstacle(round, backlog) : undefined;
    if (obstacle !== undefined)
      return reportDeferred(round, `the partitions that changed are left for a later round: ${obstacle}.`);
    if (held !== undefined)
      reportDeferred(round, `${held.name} and what follows it are left for a later round: ${held.incomplete?.why}.`);
    else warnOfSigns(round, round.state.signs);
    round.warnOfUnseen();
    if (overtaken !== undefined && entry.effect.firstWins) {
      services.log.warn(
        `${entry.id}: ${ready[0].name} is read after ${overtaken.name}, and this write mode keeps the row that was ` +
          'written first. A key that both have keeps its value, although a fresh load would take the earlier partition.',
      );
    }
    // Rows of different tasks have no order, so task 0 does the whole merge.
    if (isMerge && round.slot !== 0) return;
    const own = new Set(round.splits);
    const read = isMerge
      ? await merge(round, backlog)
      : await stream(
          round,
          ready.filter((split) => own.has(split)),
        );
    if (round.slot === 0) updateSplitRecords(round, backlog);
    await round.advance({});
    await warnIfChanged(round, read);
  },
};

function needsMerge({ entry }: Listing, { uncovering, overtaken }: Backlog): boolean {
  return !entry.effect.firstWins && (uncovering.length > 0 || overtaken !== undefined);
}

/** Returns why a merge has to wait, if it does. While a later row is missing, a merge could let an earlier row win. */
function mergeObstacle({ services, entry, state }: Listing, { held, usable, uncovering }: Backlog): string | undefined {
  const isKnown = ({ id }: Split): boolean => services.checkpoints.split(entry.input.topic, id) !== undefined;
  if (held !== undefined && (uncovering.length > 0 || state.splits.slice(usable.length).some(isKnown))) {
    return `${held.name} is still being written: ${held.incomplete?.why}`;
  }
  return uncovering.length > 0 ? state.signs.find(({ kind }) => kind !== 'lasting')?.why : undefined;
}

/**
 * Returns the backlog. A requested round first waits for the quiet period of recent changes, because a user who
 * requests a round just after changing the source expects that change to be included.
 */
async function settledBacklog(round: Round): Promise<Backlog> {
  const unordered = round.entry.input.rounds.tasks > 1 ? round.checkpoint.round : undefined;
  await untilQuiet(round, round.state.splits);
  const backlog = backlogOf(round, unordered);
  const wait = quietIn(round.state.signs);
  if (!round.requested || wait === 0 || backlog.uncovering.length === 0) return backlog;
  await sleep(wait, round.signal);
  await round.relist();
  return backlogOf(round, unordered);
}

/**
 * Reports work that is left for a later round. Only a requested round warns: under `--follow`, the later round starts
 * automatically.
 */
function reportDeferred(round: Round, message: string): void {
  if (round.requested) round.services.log.warn(`${round.entry.id}: ${message}`);
  else round.note(message);
}

/**
 * Returns a function that records a split as being read at the version `reading`, or as completely read if `reading` is
 * not given.
 */
async function recorder(round: Round, splits: readonly Split[]): Promise<(split: Split, reading?: string) => void> {
  const { services, entry, publisher, signal } = round;
  const { topic, identity } = entry.input;
  const common: Omit<ReadSplit, 'at'> = { identity, reload: round.checkpoint.reload };
  const isOrdered = splits.length > 0 && round.state.splits.some(({ partitioned }) => partitioned);
  const start = isOrdered ? await topicOffsets(services, topic, 'stable', signal) : undefined;
  return ({ id, version }, reading) => {
    if (!isOrdered && reading !== undefined) return;
    const earlier = services.checkpoints.split(topic, id);
    const isCurrent = earlier?.identity === identity && earlier.reload === common.reload;
    // Until the merge has ended, the record of a changed split must still say where its old rows are.
    if (reading === MERGING && isCurrent) return;
    const from = isCurrent && earlier.reading === version ? earlier.from : start;
    const order = isOrdered ? { round: round.checkpoint.round, from } : {};
    const read = { ...common, at: reading === undefined ? version : '', reading, ...order };
    services.checkpoints.putSplit(publisher.pendingBatch.accumulator, topic, id, read);
  };
}

async function stream(round: Round, splits: readonly Split[]): Promise<readonly Split[]> {
  const { entry, source, signal } = round;
  const record = await recorder(round, splits);
  const show = progressThrough(round, splits);
  for (const [index, split] of splits.entries()) {
    const [, digest] = digestsOf([split]);
    const from = round.checkpoint.digest === digest ? round.checkpoint.position : undefined;
    if (from !== undefined) round.note(`resuming in ${split.name}.`);
    record(split, split.version);
    for await (const batch of source.read(split, { columns: entry.columns, from }, signal)) {
      await addBatch(round, batch, split);
      show(index, batch.progress);
      await round.advance({ position: batch.position, digest });
    }
    record(split);
    await round.advance({ position: undefined, digest: '' });
  }
  return splits;
}

async function merge(round: Round, backlog: Backlog): Promise<readonly Split[]> {
  const record = await recorder(round, backlog.ready);
  round.note('working out the latest row of each key, since a partition came late, changed or was dropped.');
  const read = await mergeSplits(round, backlog, () => {
    for (const split of backlog.ready) record(split, MERGING);
    return round.advance({ position: undefined, digest: '' });
  });
  // The caller's next advance commits these together with the removal of the vanished splits.
  for (const split of backlog.ready) record(split);
  return read;
}

/**
 * Updates former versions in the checkpoints, and deletes the records of splits that no longer exist. If the listing is
 * empty, nothing is deleted, because that is more likely a fault than an empty source.
 */
function updateSplitRecords(
  { services: { checkpoints }, entry, state, publisher }: Round,
  { underFormerVersion, vanished }: Backlog,
): void {
  const { topic } = entry.input;
  const { accumulator } = publisher.pendingBatch;
  for (const { id, version } of underFormerVersion) {
    checkpoints.putSplit(accumulator, topic, id, { ...(checkpoints.split(topic, id) as ReadSplit), at: version });
  }
  for (const id of state.splits.length > 0 ? vanished : []) checkpoints.putSplit(accumulator, topic, id, undefined);
}
