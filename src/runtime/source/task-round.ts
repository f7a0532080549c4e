import { createHash } from 'node:crypto';
import { RetriableError, type Source, SourceChangedError, type SourceState, type Split } from '../../api/index.ts';
import { type Retrier, TaskGroup, ShutdownDeadline } from '../../timers/index.ts';
import type { TransactionalProducer } from '../../kafka/index.ts';
import type { Checkpoint } from '../state/checkpoints.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import { modeOf } from './modes/index.ts';
import { Publisher } from './publisher.ts';
import type { RecordBuilder } from './record-builder.ts';
import { type Round, stateOf } from './round.ts';
import { digestsOf } from './modes/snapshot.ts';

/** How long a task that is told to stop may take to commit what it has read. */
const STOP_MILLISECONDS = 4000;

/** What a task keeps from one round to the next. */
export interface TaskTools {
  readonly services: JobServices;
  readonly entry: PublishedEntry;
  readonly slot: number;
  readonly follow: boolean;
  readonly source: Source;
  readonly recordBuilder: RecordBuilder;
  readonly retrier: Retrier;
  readonly producer: TransactionalProducer;
  /** The warnings that the task has already logged and must not repeat. */
  readonly warned: Set<string>;
}

/** See `Round.warnOfUnseen`. */
export function warnOfUnseen({ services, entry, slot, warned }: TaskTools, { unseen }: SourceState): void {
  if (unseen === undefined || slot !== 0 || warned.has(unseen)) return;
  warned.add(unseen);
  services.log.warn(`${entry.id}: a change of the source may be missed, because ${unseen}.`);
}

/**
 * Carries out one task's part of one round.
 *
 * `SourceTask` creates one for each round and calls `run` once. `run` starts a `Publisher` and, concurrently, an
 * attempt: list the source, let the entry's mode publish the rows, and mark the checkpoint as `published`. After a
 * retriable error, a new attempt continues from the current checkpoint. After an abort or any other error, the
 * publisher has a few seconds to commit what the checkpoint covers, if it still can, and `run` throws. The task's next
 * owner resumes from the last committed checkpoint.
 */
export class TaskRound implements Round {
  readonly services: JobServices;
  readonly entry: PublishedEntry;
  readonly slot: number;
  readonly source: Source;
  readonly recordBuilder: RecordBuilder;
  readonly publisher: Publisher;
  readonly follow: boolean;
  readonly requested: boolean;
  readonly isFollowUp: boolean;
  checkpoint: Checkpoint;
  state: SourceState = { splits: [], signs: [] };
  splits: readonly Split[] = [];
  readonly #tools: TaskTools;
  readonly #tasks: TaskGroup;
  readonly #noted = new Set<string>();

  constructor(
    tools: TaskTools,
    checkpoint: Checkpoint,
    cause: 'request' | 'follow-up' | 'timetable',
    signal: AbortSignal,
  ) {
    ({
      services: this.services,
      entry: this.entry,
      slot: this.slot,
      source: this.source,
      recordBuilder: this.recordBuilder,
    } = tools);
    this.publisher = new Publisher(tools.services, tools.entry, tools.slot, tools.producer);
    this.follow = tools.follow;
    this.requested = cause === 'request';
    this.isFollowUp = cause === 'follow-up';
    this.checkpoint = checkpoint;
    this.#tools = tools;
    this.#tasks = new TaskGroup(signal);
  }

  get signal(): AbortSignal {
    return this.#tasks.signal;
  }

  /** Resolves when the round is committed. If the signal aborts, it commits what was read so far and then throws. */
  async run(): Promise<void> {
    const { retrier } = this.#tools;
    const deadline = new ShutdownDeadline(this.signal, STOP_MILLISECONDS);
    this.#tasks.start(() => this.publisher.run(deadline.signal));
    this.#tasks.start((signal) =>
      retrier.retryAndAwait(() => this.#attempt(), signal).finally(() => this.publisher.close()),
    );
    await this.#tasks.join().finally(() => deadline.end());
    this.signal.throwIfAborted();
  }

  advance(change: Partial<Checkpoint>): Promise<void> {
    return this.publisher.advance((this.checkpoint = { ...this.checkpoint, ...change }), this.signal);
  }

  list(): Promise<SourceState> {
    return stateOf(this.source, { follow: this.follow, withInputs: true }, this.signal);
  }

  async relist(): Promise<void> {
    const { tasks } = this.entry.input.rounds;
    const slotOf = ({ id }: Split): number => createHash('sha256').update(id).digest().readUInt32BE() % tasks;
    this.state = await this.list();
    this.splits = this.state.splits.filter((split) => tasks === 1 || slotOf(split) === this.slot);
  }

  note(message: string): void {
    const kind = message.split(' ', 1)[0];
    if (!this.#noted.has(kind)) this.services.log.info(`${this.entry.id}: ${message}`);
    this.#noted.add(kind);
  }

  warnOfUnseen(): void {
    warnOfUnseen(this.#tools, this.state);
  }

  async #attempt(): Promise<void> {
    // The entry's other tasks start their part of the round when they see this checkpoint.
    if (this.entry.input.rounds.tasks > 1) await this.advance({});
    await this.relist();
    try {
      // Commit and refresh first, because a mode may look up what an earlier attempt has published.
      await this.publisher.flush(this.signal);
      await this.services.checkpoints.refresh(this.signal);
      this.#applyReloadRequest();
      await modeOf(this.entry.input.rounds).publish(this);
    } catch (error) {
      throw this.#tools.follow && error instanceof SourceChangedError ? new RetriableError(error.message) : error;
    }
    await this.advance({
      phase: 'published',
      publishedAt: Date.now(),
      reloaded: this.checkpoint.reload,
      listing: digestsOf(this.state.splits).at(-1),
    });
  }

  /** Resets the progress if there is a new reload request, for example because the target has lost its rows. */
  #applyReloadRequest(): void {
    const reload = this.services.checkpoints.reload(this.entry.input.topic);
    if (reload === this.checkpoint.reload) return;
    const fresh = { done: 0, position: undefined, digest: '', cursor: undefined, mirrored: undefined };
    this.checkpoint = { ...this.checkpoint, ...fresh, reload };
  }
}
