// Decides whether a round has read the whole of its source. A sign is a hint that the source may lack rows at the
// moment, such as a staging folder.
import { createHash } from 'node:crypto';
import { RetriableError, type Sign, type SourceState, type Split, unfinishedSigns } from '../../api/index.ts';
import { backOff, sleep } from '../../timers/index.ts';
import type { Round } from './round.ts';

/**
 * How long a round that would delete rows waits for a write to the source to end. Then it continues without deleting.
 */
const WAIT_MILLISECONDS = 60_000;
const LONGEST_PAUSE = 5000;
/** The maximum number of non-empty splits that a checkpoint records. The last ones in split order are kept. */
const MOST_FILLED = 5000;

/** A source that a round has read. */
export interface Reading {
  /** The source as it was listed before the first row was read. */
  readonly state: SourceState;
  /** The splits that had no rows. */
  readonly empty: readonly Split[];
  /** Whether the reading stays valid if a split has been added since the listing. */
  readonly allowsAdditions?: boolean;
  list(): Promise<SourceState>;
}

export interface Confirmation {
  /** Set if a source changed while it was read. It is a clause for a message. */
  readonly change?: string;
  /** The signs that remain at the last listing. */
  readonly signs: readonly Sign[];
  /** The sources as they were last listed. */
  readonly states: readonly SourceState[];
}

/** Throws a retriable error while a split is still being written, so that the round waits as it does in an outage. */
export function requireComplete(splits: readonly Split[]): void {
  const split = splits.find(({ incomplete }) => incomplete);
  if (split !== undefined) throw new RetriableError(`${split.name} is still being written: ${split.incomplete?.why}.`);
}

/** Returns the source's own signs, plus one for each split that is still being written or is unexpectedly empty. */
export function signsOf({ signs, splits }: SourceState, empty: readonly Split[] = []): Sign[] {
  const unfilled = empty.flatMap(({ ifEmpty }): Sign[] => (ifEmpty ? [{ kind: 'lasting', why: ifEmpty }] : []));
  return [...signs, ...unfinishedSigns(splits), ...unfilled];
}

/**
 * If a split loses its rows but keeps its version, they were removed without the source's knowledge, for example at the
 * start of an overwrite. Returns the empty splits, with `ifEmpty` set on those that had rows before, and the next value
 * of the checkpoint's `filled`.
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

/** A digest that changes when a reason to postpone deletions appears or disappears. */
export function signsDigest(states: readonly SourceState[]): string {
  const reasons = states.map((state) => signsOf(state, state.splits).map(({ why }) => why));
  return createHash('sha256').update(JSON.stringify(reasons)).digest('base64url').slice(0, 16);
}

/** Describes the difference between two listings as a clause for a message, or returns `undefined` if there is none. */
export function changeBetween(before: SourceState, after: SourceState, allowsAdditions = false): string | undefined {
  const versions = new Map(after.splits.map(({ id, version }) => [id, version]));
  const changed = before.splits.find(({ id, version }) => versions.get(id) !== version);
  if (changed !== undefined) return `${changed.name} changed while the source was being read`;
  if (before.inputs !== after.inputs) return 'a table behind the query changed while it was being read';
  if (allowsAdditions || after.splits.length === before.splits.length) return undefined;
  const known = new Set(before.splits.map(({ id }) => id));
  return `${after.splits.find(({ id }) => !known.has(id))?.name} was added while the source was being read`;
}

/** Lists the sources repeatedly, until they have changed, they show no work in progress, or the wait times out. */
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
    // A listing takes time. If a job that writes the source ends during a listing, the listing can miss both the job's
    // files and the sign of its activity. Two listings in a row cannot both miss them.
    const isSettled = signs.length === 0 && !earlier.some(({ kind }) => kind === 'active');
    const shouldGiveUp = signs.some(({ kind }) => kind === 'lasting') || performance.now() > deadline;
    if (change !== undefined || isSettled || !waits || (signs.length > 0 && shouldGiveUp))
      return { change, signs, states };
    const active = signs.find(({ kind }) => kind === 'active');
    if (active !== undefined) round.note(`waiting before any row is deleted: ${active.why}.`);
    if (signs.length > 0) await sleep(active ? backOff(tries, 200, LONGEST_PAUSE) : quietIn(signs), round.signal);
    earlier = signs;
  }
}

/** For a round that deletes nothing: warns if the round may not have read all rows. */
export function warnOfSigns({ entry, services }: Round, signs: readonly Sign[]): void {
  const sign = signs.find(({ kind }) => kind !== 'recent');
  if (sign !== undefined) services.log.warn(`${entry.id}: this round may lack rows, because ${sign.why}.`);
}

/**
 * Warns if the source changed during a requested round. A file cannot change unnoticed while it is read, but a table
 * can. Under `--follow`, the next poll finds the change, but a user who requested this round has to be told.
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
