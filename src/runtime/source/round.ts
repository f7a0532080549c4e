import {
  JobError,
  RetriableError,
  type Source,
  type SourceBatch,
  SourceChangedError,
  type SourceState,
  type Split,
} from '../../api/index.ts';
import { sleep } from '../../timers/index.ts';
import type { Checkpoint } from '../state/checkpoints.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import type { Publisher } from './publisher.ts';
import type { RecordBuilder, RowCollector } from './record-builder.ts';

/** What a task has when it decides whether a round is needed. */
export interface Listing {
  readonly services: JobServices;
  readonly entry: PublishedEntry;
  readonly source: Source;
  /** The source as it was last listed. */
  readonly state: SourceState;
  /** As last advanced. */
  readonly checkpoint: Checkpoint;
}

/** One task's part of a round. */
export interface Round extends Listing {
  /** Which of the entry's tasks this is, from 0. */
  readonly slot: number;
  /** The splits that fall to this task, in order. */
  readonly splits: readonly Split[];
  /** Whether the job is being followed. */
  readonly follow: boolean;
  /** Whether the round only makes up for a reload or a sibling's deletions. The last round has counted its rows. */
  readonly isFollowUp: boolean;
  /** Whether somebody asked for this round. Otherwise it came due under `--follow`, or is a follow-up. */
  readonly requested: boolean;
  readonly maker: RecordBuilder;
  readonly publisher: Publisher;
  readonly signal: AbortSignal;
  /** Says that the checkpoint, so changed, accounts for all that the publisher was given. Waits while it is full. */
  advance(change: Partial<Checkpoint>): Promise<void>;
  /** Lists the source, and leaves `state` as it is. */
  list(): Promise<SourceState>;
  /** Lists the source, and makes that the round's `state`. */
  relist(): Promise<void>;
  /** Logs a line about the entry, once: an outage starts the round's work again at every try. */
  note(message: string): void;
  /** Warns, once for each task, if the source can change unnoticed. */
  warnOfUnseen(): void;
}

/** What a `mode` publishes in a round. */
export interface Mode {
  /** Whether a round would publish anything, as far as the listing tells. */
  hasNews(listing: Listing): boolean;
  /**
   * Publishes the round, or what the checkpoint says is left of it. It is called again after an outage of the source,
   * and when a run resumes a round that is already published.
   */
  publish(round: Round): Promise<void>;
}

/** Lists a source. A job that is being followed waits for a source that has gone, as while it is replaced. */
export async function stateOf(
  source: Source,
  { follow, withInputs }: { follow: boolean; withInputs: boolean },
  signal: AbortSignal,
): Promise<SourceState> {
  try {
    return await (source.state?.(withInputs, signal) ??
      source.splits(signal).then((splits) => ({ splits, signs: [] })));
  } catch (error) {
    const isRetriable = error instanceof SourceChangedError || (follow && error instanceof JobError);
    throw isRetriable ? new RetriableError(error.message) : error;
  }
}

/** Gives a batch to the outlet, whole or not at all. The caller advances the checkpoint next, with no wait between. */
export async function addBatch(
  round: Round,
  batch: SourceBatch,
  split: Split,
  outlet: RowCollector = round.publisher,
): Promise<void> {
  const { maker, publisher, signal } = round;
  const encoder = await maker.encoderFor(batch, split, signal);
  signal.throwIfAborted();
  try {
    maker.make(batch, split, encoder, outlet);
  } catch (error) {
    publisher.spoil();
    throw error;
  }
}

/** Somebody who asks for a round just after copying a file in means that file too. Lists the splits again if it waits. */
export async function untilQuiet(round: Round, splits: readonly Split[]): Promise<void> {
  const wait = splits.reduce((most, { incomplete }) => Math.max(most, incomplete?.quietIn ?? 0), 0);
  if (!round.requested || wait === 0) return;
  await sleep(wait, round.signal);
  await round.relist();
}

/** Returns what shows progress through these splits: call it with a split's index, and how much of it lies behind. */
export function progressThrough(
  { services, entry }: Listing,
  splits: readonly Split[],
): (index: number, progress?: number) => void {
  const counters = services.counters(entry);
  const behind = [0];
  for (const { size } of splits) behind.push(behind[behind.length - 1] + (size ?? NaN));
  const total = behind[splits.length];
  return (index, progress = 0) => {
    const fraction = total > 0 ? (behind[index] + progress) / total : index / splits.length;
    counters.fraction = splits.length > 1 || total > 0 ? fraction : undefined;
  };
}
