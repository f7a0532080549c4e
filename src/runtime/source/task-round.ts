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
  readonly maker: RecordBuilder;
  readonly retrier: Retrier;
  readonly producer: TransactionalProducer;
  /** The warnings that the task gives only once, and has given. */
  readonly warned: Set<string>;
}

/** As `Round.warnOfUnseen`. */
export function warnOfUnseen({ services, entry, slot, warned }: TaskTools, { unseen }: SourceState): void {
  if (unseen === undefined || slot !== 0 || warned.has(unseen)) return;
  warned.add(unseen);
  services.log.warn(`${entry.id}: a change of the source may be missed, because ${unseen}.`);
}

/** Carries out a task's part of one round. */
export class TaskRound implements Round {
  readonly services: JobServices;
  readonly entry: PublishedEntry;
  readonly slot: number;
  readonly source: Source;
  readonly maker: RecordBuilder;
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
    ({ services: this.services, entry: this.entry, slot: this.slot, source: this.source, maker: this.maker } = tools);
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

  /** Ends when the round is committed, or the signal has aborted and what was read until then is. */
  async run(): Promise<void> {
    const { retrier } = this.#tools;
    const shutdownDeadline = new ShutdownDeadline(this.signal, STOP_MILLISECONDS);
    this.#tasks.start(() => this.publisher.run(shutdownDeadline.signal));
    this.#tasks.start((signal) =>
      retrier.retryAndAwait(() => this.#attempt(), signal).finally(() => this.publisher.close()),
    );
    await this.#tasks.join().finally(() => shutdownDeadline.end());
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
    // The entry's other tasks start when they see this.
    if (this.entry.input.rounds.tasks > 1) await this.advance({});
    await this.relist();
    try {
      // A mode may look up what an earlier attempt has published.
      await this.publisher.flush(this.signal);
      await this.services.checkpoints.refresh(this.signal);
      this.#takeUpReload();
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

  /** Forgets what has been published, if the target has lost it. */
  #takeUpReload(): void {
    const reload = this.services.checkpoints.reload(this.entry.input.topic);
    if (reload === this.checkpoint.reload) return;
    const fresh = { done: 0, position: undefined, digest: '', cursor: undefined, mirrored: undefined };
    this.checkpoint = { ...this.checkpoint, ...fresh, reload };
  }
}
