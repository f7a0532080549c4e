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

/** What a task knows when it decides whether a round is needed. */
export interface Listing {
  readonly services: JobServices;
  readonly entry: PublishedEntry;
  readonly source: Source;
  /** The source as it was last listed. */
  readonly state: SourceState;
  /** The checkpoint after the last `advance`. */
  readonly checkpoint: Checkpoint;
}

/** One task's part of a round. */
export interface Round extends Listing {
  /** Which of the entry's tasks this is, from 0. */
  readonly slot: number;
  /** The splits that are assigned to this task, in order. */
  readonly splits: readonly Split[];
  /** Whether the job is being followed. */
  readonly follow: boolean;
  /**
   * Whether the round only handles a reload or a sibling's deletions. The previous round has already counted the rows.
   */
  readonly isFollowUp: boolean;
  /** Whether a run requested this round. Otherwise it became due under `--follow`, or it is a follow-up. */
  readonly requested: boolean;
  readonly recordBuilder: RecordBuilder;
  readonly publisher: Publisher;
  readonly signal: AbortSignal;
  /**
   * Applies `change` to the checkpoint, and declares that the result covers everything that the publisher has received.
   * It waits while the publisher's buffer is full.
   */
  advance(change: Partial<Checkpoint>): Promise<void>;
  /** Lists the source, and leaves `state` as it is. */
  list(): Promise<SourceState>;
  /** Lists the source, and makes that the round's `state`. */
  relist(): Promise<void>;
  /** Logs a line about the entry only once, although an outage restarts the round's work at every retry. */
  note(message: string): void;
  /** Warns, once for each task, if the source can change unnoticed. */
  warnOfUnseen(): void;
}

/** What a `mode` publishes in a round. */
export interface Mode {
  /** Whether a round would publish anything, as far as the listing shows. */
  needsRound(listing: Listing): boolean;
  /**
   * Publishes the round, or what the checkpoint says is left of it. It is called again after an outage of the source,
   * and when a run resumes a round that is already published.
   */
  publish(round: Round): Promise<void>;
}

/** Lists a source. A followed job treats a missing source as a retriable error, since it may be being replaced. */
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

/**
 * Passes a batch to the collector, completely or not at all. The caller must advance the checkpoint next, with no
 * `await` in between.
 */
export async function addBatch(
  round: Round,
  batch: SourceBatch,
  split: Split,
  collector: RowCollector = round.publisher,
): Promise<void> {
  const { recordBuilder, publisher, signal } = round;
  const encoder = await recordBuilder.encoderFor(batch, split, signal);
  signal.throwIfAborted();
  try {
    recordBuilder.make(batch, split, encoder, collector);
  } catch (error) {
    publisher.abort();
    throw error;
  }
}

/**
 * In a requested round, waits for the quiet period of recently changed splits, and then lists the splits again. A user
 * who requests a round just after copying a file in expects that file to be included.
 */
export async function untilQuiet(round: Round, splits: readonly Split[]): Promise<void> {
  const wait = splits.reduce((most, { incomplete }) => Math.max(most, incomplete?.quietIn ?? 0), 0);
  if (!round.requested || wait === 0) return;
  await sleep(wait, round.signal);
  await round.relist();
}

/**
 * Returns a function that reports progress through these splits. Call it with a split's index, and with how much of
 * that split has been read.
 */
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
