import type { Lease } from '../../api/index.ts';
import { Notifier, isAbort, sleep, TaskGroup, ShutdownDeadline } from '../../timers/index.ts';
import type { RecordReader } from '../../converters/record-reader.ts';
import {
  type Commit,
  Fetcher,
  type Generation,
  listOffsets,
  OffsetGoneError,
  RecordAccumulator,
  send,
  TopicReplacedError,
} from '../../kafka/index.ts';
import { awaitPendingIngest } from './bulk/pending-ingest.ts';
import { RecordPipeline } from './record-pipeline.ts';
import type { JobServices } from '../job-services.ts';
import { PartitionWriter } from './partition-writer.ts';
import { requireTombstones } from './missed-deletions.ts';
import type { EntryPlan, SinkPlan } from '../plan.ts';
import { lostRecords, offsetMetadata, type Start, startOffsets } from './start-offsets.ts';

/** Once a shift is to end: how long requests may still be started, how long waited for, and how long committed. */
const SEND_MILLISECONDS = 1500;
const ANSWER_MILLISECONDS = 4000;
const COMMIT_MILLISECONDS = 6000;
/** The least time between two commits. */
const COMMIT_PAUSE = 50;
/** How often the lanes are asked for their holds while none makes progress. */
const HOLD_CHECK = 250;
/** The records that all lanes together gather for their batches, though each may gather `SMALLEST_GATHER`. */
const GATHER_BYTES = 32 * 1024 * 1024;
const SMALLEST_GATHER = 128 * 1024;
const LARGEST_GATHER = 2 * 1024 * 1024;

/** How often the offsets are copied to the checkpoints, and held against the age of a mirror's tombstones. */
const REVIEW_MILLISECONDS = 60_000;

export interface Route {
  readonly entry: EntryPlan;
  readonly reader: RecordReader;
}

/** A sink's work on its share of the partitions, from one rebalance to the next. */
export class SinkAssignment {
  readonly #services: JobServices;
  readonly #sink: SinkPlan;
  readonly #generation: Generation;
  readonly #onCommit: () => void;
  readonly #progress = new Notifier();
  readonly #committed = new Map<PartitionWriter, Commit>();
  readonly #copied = new Map<PartitionWriter, number>();
  #partitionWriters: readonly PartitionWriter[] = [];
  #handedOver = false;

  constructor(services: JobServices, sink: SinkPlan, generation: Generation, onCommit: () => void) {
    this.#services = services;
    this.#sink = sink;
    this.#generation = generation;
    this.#onCommit = onCommit;
  }

  /** Once it has ended: the writes that the partitions' next owners were not told of, and may have to undo. */
  get replays(): Start[] {
    return this.#partitionWriters.flatMap(({ partitionReader: { topic, partition }, riskFrom, holdUntil }) =>
      this.#handedOver || riskFrom === undefined ? [] : [{ topic, partition, offset: riskFrom, holdUntil }],
    );
  }

  /** Writes until the signal aborts or the generation is over, and then commits what is safe. */
  async run(routesOf: (topic: string) => readonly Route[], signal: AbortSignal): Promise<void> {
    const work = new TaskGroup(signal, this.#generation.over);
    const shutdownDeadlines = [SEND_MILLISECONDS, ANSWER_MILLISECONDS, COMMIT_MILLISECONDS].map(
      (ms) => new ShutdownDeadline(work.signal, ms),
    );
    const [ending, ended, committing] = shutdownDeadlines;
    const lease: Lease = {
      ending: ending.signal,
      ended: ended.signal,
      assertHeld: () => {
        if (!this.#generation.held()) ending.end();
        ending.signal.throwIfAborted();
      },
    };
    const heartbeats = new TaskGroup();
    heartbeats.start((stopped) => this.#generation.keepAlive(stopped).finally(() => work.stop()));
    work.start(async (stopping) => {
      const fetcher = await this.#openPartitionWriters(routesOf, lease, stopping);
      work.start(() => this.#fetch(fetcher, stopping).then(() => work.stop()));
      // A replay takes the graph back for a while. The offsets go back first, or a crash would leave it there.
      if (!(await this.#commit(stopping))) return;
      work.start(() => this.#commitAsWritten(stopping));
      work.start(() => this.#review(stopping));
      for (const partitionWriter of this.#partitionWriters) work.start(() => partitionWriter.run(stopping));
    });
    try {
      await work.join();
    } finally {
      await this.#handOver(committing.signal).finally(() => {
        for (const shutdownDeadline of shutdownDeadlines) shutdownDeadline.end();
        heartbeats.stop();
      });
      await heartbeats.join();
    }
  }

  async #openPartitionWriters(
    routesOf: (topic: string) => readonly Route[],
    lease: Lease,
    signal: AbortSignal,
  ): Promise<Fetcher> {
    const services = this.#services;
    const { partitions, notes } = this.#generation.share;
    const starts = await startOffsets(services, this.#sink, partitions, notes.flat() as unknown as Start[], signal);
    await awaitPendingIngest(services, this.#sink, starts, signal);
    const hold = Math.max(...starts.map(({ holdUntil }) => holdUntil)) - Date.now();
    if (hold > 1000) {
      services.log.info(
        `Waiting ${Math.ceil(hold / 1000)} s for a write that got no answer to settle (nebula.settleTime).`,
      );
    }
    const fetcher = new Fetcher(services.cluster, starts);
    this.#partitionWriters = fetcher.partitionReaders.map((partitionReader, index) => {
      const pipelines = routesOf(partitionReader.topic).map(
        ({ entry, reader }) => new RecordPipeline(services, entry, reader, partitionReader, lease),
      );
      return new PartitionWriter(partitionReader, pipelines, {
        log: services.log,
        linger: services.plan.config['kafka.linger'],
        bytes: Math.max(SMALLEST_GATHER, Math.min(LARGEST_GATHER, GATHER_BYTES / starts.length)),
        holdUntil: starts[index].holdUntil,
        held: () => this.#generation.held(),
        onWrite: () => this.#progress.notify(),
        onProgress: () => {
          this.#progress.notify();
          services.deadLetters.enforceLimit();
        },
      });
    });
    return fetcher;
  }

  /** Resolves if a topic has been replaced. The next shift then starts at the new topic's beginning. */
  async #fetch(fetcher: Fetcher, signal: AbortSignal): Promise<void> {
    try {
      await fetcher.run(signal);
    } catch (error) {
      if (!(error instanceof OffsetGoneError || error instanceof TopicReplacedError)) throw error;
      // What was fetched in time exists nowhere else now, so it is written first.
      while (this.#partitionWriters.some(({ done, partitionReader }) => done < partitionReader.offset))
        await this.#progress.wait(signal);
      if (error instanceof TopicReplacedError) return;
      const [first] = (await listOffsets(this.#services.cluster, [error.place], 'first', signal)).values();
      throw lostRecords(this.#sink, error.place, first);
    }
  }

  async #review(signal: AbortSignal): Promise<void> {
    for (;;) {
      await this.#copyOffsets(signal);
      await sleep(REVIEW_MILLISECONDS, signal);
      // An outage of the graph can keep a sink behind for as long as being down does.
      const positions = this.#partitionWriters.map(({ partitionReader: { topic, partition }, done }) => ({
        topic,
        partition,
        offset: done,
      }));
      await requireTombstones(this.#services, positions, signal);
    }
  }

  async #commitAsWritten(signal: AbortSignal): Promise<void> {
    for (const pause = new Notifier(); ; await pause.wait(signal, COMMIT_PAUSE)) {
      // A lane that waits out an outage makes no progress, but its hold grows, and a crash must not lose that.
      while (this.#uncommitted().length === 0) {
        const mayChange = this.#partitionWriters.some(
          (partitionWriter) => partitionWriter.isWriting || partitionWriter.holdUntil > Date.now(),
        );
        await this.#progress.wait(signal, mayChange ? HOLD_CHECK : undefined);
      }
      if (!(await this.#commit(signal))) return;
    }
  }

  #uncommitted(): [PartitionWriter, Commit][] {
    return this.#partitionWriters.flatMap((partitionWriter): [PartitionWriter, Commit][] => {
      const { topic, partition, topicId } = partitionWriter.partitionReader;
      const commit = {
        topic,
        partition,
        offset: partitionWriter.done,
        metadata: offsetMetadata(partitionWriter.holdUntil, topicId),
      };
      const last = this.#committed.get(partitionWriter);
      return last?.offset === commit.offset && last.metadata === commit.metadata ? [] : [[partitionWriter, commit]];
    });
  }

  async #commit(signal: AbortSignal): Promise<boolean> {
    const due = this.#uncommitted();
    const commits = due.map(([, commit]) => commit);
    if (commits.length > 0 && !(await this.#generation.commit(commits, signal))) return false;
    for (const [partitionWriter, commit] of due) this.#committed.set(partitionWriter, commit);
    this.#onCommit();
    return true;
  }

  /** Kafka forgets a group's offsets when it has been idle for a week, or their topic is deleted. The checkpoints do not. */
  async #copyOffsets(signal: AbortSignal): Promise<void> {
    const { checkpoints, cluster } = this.#services;
    const due = [...this.#committed].filter(
      ([partitionWriter, { offset }]) => this.#copied.get(partitionWriter) !== offset,
    );
    const accumulator = new RecordAccumulator();
    for (const [{ partitionReader }, { offset }] of due)
      checkpoints.putSinkOffset(accumulator, this.#sink, partitionReader, offset, partitionReader.topicId);
    await send(cluster, accumulator, signal);
    for (const [partitionWriter, { offset }] of due) this.#copied.set(partitionWriter, offset);
  }

  async #handOver(signal: AbortSignal): Promise<void> {
    try {
      if (!this.#generation.held() || !(await this.#commit(signal))) return;
      this.#handedOver = true;
      await this.#copyOffsets(signal);
    } catch (error) {
      // Kafka is out of reach. The rows since the last commit will be written again, which is harmless.
      if (!isAbort(error)) throw error;
    }
  }
}
