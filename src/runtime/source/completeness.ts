// Whether what a round has read is the whole of its source.
import { createHash } from 'node:crypto';
import { RetriableError, type Sign, type SourceState, type Split, unfinishedSigns } from '../../api/index.ts';
import { backOff, sleep } from '../../timers/index.ts';
import type { Round } from './round.ts';

/** How long a round that would delete rows waits for a write to end. After that it goes on without deleting. */
const WAIT_MILLISECONDS = 60_000;
const LONGEST_PAUSE = 5000;
/** How many splits a checkpoint remembers to have had rows. They are the last in order. */
const MOST_FILLED = 5000;

/** A source that a round has read. */
export interface Reading {
  /** As listed before the first row was read. */
  readonly state: SourceState;
  /** The splits that gave no row. */
  readonly empty: readonly Split[];
  /** Whether a split that was added since then leaves the reading good. */
  readonly allowsAdditions?: boolean;
  list(): Promise<SourceState>;
}

export interface Confirmation {
  /** Set if a source changed while it was read. It is a clause for a message. */
  readonly change?: string;
  /** The signs that are left. */
  readonly signs: readonly Sign[];
  /** The sources as they were last listed. */
  readonly states: readonly SourceState[];
}

/** Makes the round wait, as for an outage, while a split is still being written. */
export function requireComplete(splits: readonly Split[]): void {
  const split = splits.find(({ incomplete }) => incomplete);
  if (split !== undefined) throw new RetriableError(`${split.name} is still being written: ${split.incomplete?.why}.`);
}

/** The source's own signs, and one for each split that is still being written or is empty and should not be. */
export function signsOf({ signs, splits }: SourceState, empty: readonly Split[] = []): Sign[] {
  const unfilled = empty.flatMap(({ ifEmpty }): Sign[] => (ifEmpty ? [{ kind: 'lasting', why: ifEmpty }] : []));
  return [...signs, ...unfinishedSigns(splits), ...unfilled];
}

/**
 * Rows that vanish while a split keeps its version were removed behind the source's back, as at the start of an overwrite.
 * Returns the empty splits, with `ifEmpty` set on those that had rows, and what to store as the next `filled`.
 */
export function findEmptied(round: Round, empty: readonly Split[]): { empty: Split[]; filled: string | undefined } {
  const digestOf = ({ id, version }: Split): string =>
    createHash('sha256')
      .update(JSON.stringify([id, version]))
      .digest('base64url')
      .slice(0, 11);
  const before = new Set(round.checkpoint.filled?.match(/.{11}/g));
  const isEmpty = new Set(empty);
  const filled = round.splits.filter(
    (split) => split.ifEmptied && (!isEmpty.has(split) || before.has(digestOf(split))),
  );
  return {
    empty: empty.map((split) =>
      before.has(digestOf(split)) ? { ...split, ifEmpty: split.ifEmpty ?? split.ifEmptied } : split,
    ),
    filled: filled.slice(-MOST_FILLED).map(digestOf).join('') || undefined,
  };
}

/** In how many milliseconds the `recent` signs will have ended. */
export function quietIn(signs: readonly Sign[]): number {
  return signs.reduce((most, sign) => Math.max(most, sign.quietIn ?? 0), 0);
}

/** Changes when a reason to hold deletions back comes or goes. */
export function signsDigest(states: readonly SourceState[]): string {
  const reasons = states.map((state) => signsOf(state, state.splits).map(({ why }) => why));
  return createHash('sha256').update(JSON.stringify(reasons)).digest('base64url').slice(0, 16);
}

/** What differs between two listings, as a clause. */
export function changeBetween(before: SourceState, after: SourceState, allowsAdditions = false): string | undefined {
  const versions = new Map(after.splits.map(({ id, version }) => [id, version]));
  const changed = before.splits.find(({ id, version }) => versions.get(id) !== version);
  if (changed !== undefined) return `${changed.name} changed while the source was being read`;
  if (before.inputs !== after.inputs) return 'a table behind the query changed while it was being read';
  if (allowsAdditions || after.splits.length === before.splits.length) return undefined;
  const known = new Set(before.splits.map(({ id }) => id));
  return `${after.splits.find(({ id }) => !known.has(id))?.name} was added while the source was being read`;
}

/** Lists the sources again, until they have changed or show no work in progress, or until it has waited long enough. */
export async function confirm(
  round: Pick<Round, 'note' | 'signal'>,
  readings: readonly Reading[],
  waits = true,
): Promise<Confirmation> {
  const signsIn = (states: readonly SourceState[]): Sign[] =>
    states.flatMap((state, index) => signsOf(state, readings[index].empty));
  let earlier = signsIn(readings.map(({ state }) => state));
  const deadline = performance.now() + quietIn(earlier) + WAIT_MILLISECONDS;
  for (let tries = 0; ; tries++) {
    const states: SourceState[] = [];
    for (const reading of readings) states.push(await reading.list());
    const signs = signsIn(states);
    const change = readings
      .map(({ state, allowsAdditions }, index) => changeBetween(state, states[index], allowsAdditions))
      .find(Boolean);
    // A listing takes time. It can miss both the files and the mark of a job that ends meanwhile, but two cannot.
    const isSettled = signs.length === 0 && !earlier.some(({ kind }) => kind === 'active');
    const isHopeless = signs.some(({ kind }) => kind === 'lasting') || performance.now() > deadline;
    if (change !== undefined || isSettled || !waits || (signs.length > 0 && isHopeless))
      return { change, signs, states };
    const active = signs.find(({ kind }) => kind === 'active');
    if (active !== undefined) round.note(`waiting before any row is deleted: ${active.why}.`);
    if (signs.length > 0) await sleep(active ? backOff(tries, 200, LONGEST_PAUSE) : quietIn(signs), round.signal);
    earlier = signs;
  }
}

/** For a round that deletes nothing: warns if the rows that it has read may not be all. */
export function warnOfSigns({ entry, services }: Round, signs: readonly Sign[]): void {
  const sign = signs.find(({ kind }) => kind !== 'recent');
  if (sign !== undefined) services.log.warn(`${entry.id}: this round may lack rows, because ${sign.why}.`);
}

/**
 * A file cannot change unnoticed while it is read, but a table can. Under `--follow` the next look at the source finds
 * that. Somebody who asked for this round has to be told.
 */
export async function warnIfChanged(round: Round, read: readonly Split[]): Promise<void> {
  const { entry, services, state } = round;
  const splits = read.filter(({ volatile }) => volatile);
  if (!round.requested || splits.length === 0 || state.partial !== undefined) return;
  // A query whose tables are not known has nothing to compare.
  if (state.inputs === undefined && splits.every(({ version }) => version === '')) return;
  const after = await round.list();
  const change = changeBetween({ ...state, splits }, after, true);
  if (change !== undefined) services.log.warn(`${entry.id}: this round may lack rows, because ${change}. Run again.`);
  else if (state.signs.every(({ kind }) => kind === 'recent')) warnOfSigns(round, after.signs);
}
