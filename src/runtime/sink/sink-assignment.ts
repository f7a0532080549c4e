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

/**
 * Deadlines that count from the moment when an assignment starts to shut down: until when a request may still be sent,
 * until when its response is awaited, and until when offsets may be committed.
 */
const SEND_MILLISECONDS = 1500;
const ANSWER_MILLISECONDS = 4000;
const COMMIT_MILLISECONDS = 6000;
/** The minimum time between two commits, in milliseconds. */
const COMMIT_PAUSE = 50;
/** How often each partition writer's `holdUntil` is checked while no writer makes progress, in milliseconds. */
const HOLD_CHECK = 250;
/**
 * How many bytes of records all partition writers together may collect for their batches. Each writer gets an equal
 * share, but at least `SMALLEST_GATHER` and at most `LARGEST_GATHER`.
 */
const GATHER_BYTES = 32 * 1024 * 1024;
const SMALLEST_GATHER = 128 * 1024;
const LARGEST_GATHER = 2 * 1024 * 1024;

/** How often the offsets are copied to the checkpoints, and checked for a mirror's tombstones that may have expired. */
const REVIEW_MILLISECONDS = 60_000;

export interface Route {
  readonly entry: EntryPlan;
  readonly reader: RecordReader;
}

/**
 * Writes the partitions that one group member is assigned, from one rebalance to the next (one generation).
 *
 * `SinkTask` creates one after each join and calls `run` once. `run` finds the start offsets, creates a
 * `PartitionWriter` for each partition, commits the start offsets, and then fetches, writes and commits concurrently.
 * It stops on a rebalance, an abort, a replaced topic or an error. In each case, writes in flight get a few seconds to
 * finish, and the offsets are committed once more if the partitions are still ours. Then `run` returns, or throws the
 * error. If that last commit did not happen, `replays` tells `SinkTask` which records must be written again.
 */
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

  /**
   * Read this after `run` has ended. It lists the writes that may take effect late and that no final commit has
   * announced to the partitions' next owners. Those owners may have to rewind and write again from these offsets.
   */
  get replays(): Start[] {
    return this.#partitionWriters.flatMap(({ partitionReader: { topic, partition }, riskFrom, holdUntil }) =>
      this.#handedOver || riskFrom === undefined ? [] : [{ topic, partition, offset: riskFrom, holdUntil }],
    );
  }

  /** Writes until the signal aborts or the generation is over, and then commits what is safe. */
  async run(routesOf: (topic: string) => readonly Route[], signal: AbortSignal): Promise<void> {
    const work = new TaskGroup(signal, this.#generation.over);
    const deadlines = [SEND_MILLISECONDS, ANSWER_MILLISECONDS, COMMIT_MILLISECONDS].map(
      (ms) => new ShutdownDeadline(work.signal, ms),
    );
    const [ending, ended, committing] = deadlines;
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
      // Writing old records again puts older values in the graph for a while. The rewound offsets are committed first,
      // because otherwise a crash would leave those older values there.
      if (!(await this.#commitOffsets(stopping))) return;
      work.start(() => this.#commitAsWritten(stopping));
      work.start(() => this.#review(stopping));
      for (const writer of this.#partitionWriters) work.start(() => writer.run(stopping));
    });
    try {
      await work.join();
    } finally {
      await this.#handOver(committing.signal).finally(() => {
        for (const deadline of deadlines) deadline.end();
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

  /** Resolves if a topic was deleted and created again. The next assignment then reads the new topic from its start. */
  async #fetch(fetcher: Fetcher, signal: AbortSignal): Promise<void> {
    try {
      await fetcher.run(signal);
    } catch (error) {
      if (!(error instanceof OffsetGoneError || error instanceof TopicReplacedError)) throw error;
      // The records that were already fetched no longer exist in Kafka, so they are written first.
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
      // Tombstones can also expire while the sink is running, if an outage of the graph keeps it behind for long.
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
      // A writer that retries during an outage makes no progress, but its `holdUntil` keeps moving forward. That time
      // must be committed too, so that a crash does not lose it.
      while (this.#uncommitted().length === 0) {
        const mayChange = this.#partitionWriters.some((writer) => writer.isWriting || writer.holdUntil > Date.now());
        await this.#progress.wait(signal, mayChange ? HOLD_CHECK : undefined);
      }
      if (!(await this.#commitOffsets(signal))) return;
    }
  }

  #uncommitted(): [PartitionWriter, Commit][] {
    return this.#partitionWriters.flatMap((writer): [PartitionWriter, Commit][] => {
      const { topic, partition, topicId } = writer.partitionReader;
      const commit = {
        topic,
        partition,
        offset: writer.done,
        metadata: offsetMetadata(writer.holdUntil, topicId),
      };
      const last = this.#committed.get(writer);
      return last?.offset === commit.offset && last.metadata === commit.metadata ? [] : [[writer, commit]];
    });
  }

  /**
   * This is where the online sink commits offsets. Returns false if the group has moved on to a newer generation.
   *
   * Committing is safe because each offset is a writer's `done`, which passes a record only after the target or the
   * dead-letter topic has acknowledged it. A crash before the commit only causes records to be written again, in the
   * same order (at-least-once). Kafka rejects a commit from an old generation, so a replaced member cannot overwrite
   * the next owner's offsets. The metadata carries `holdUntil`, so the next owner waits for any unanswered write.
   */
  async #commitOffsets(signal: AbortSignal): Promise<boolean> {
    const due = this.#uncommitted();
    const commits = due.map(([, commit]) => commit);
    if (commits.length > 0 && !(await this.#generation.commit(commits, signal))) return false;
    for (const [writer, commit] of due) this.#committed.set(writer, commit);
    this.#onCommit();
    return true;
  }

  /**
   * Copies the committed offsets to the checkpoints. Kafka deletes a group's offsets when the group has been idle for a
   * week or when their topic is deleted, but the copies remain.
   */
  async #copyOffsets(signal: AbortSignal): Promise<void> {
    const { checkpoints, cluster } = this.#services;
    const due = [...this.#committed].filter(([writer, { offset }]) => this.#copied.get(writer) !== offset);
    const accumulator = new RecordAccumulator();
    for (const [{ partitionReader }, { offset }] of due)
      checkpoints.putSinkOffset(accumulator, this.#sink, partitionReader, offset, partitionReader.topicId);
    await send(cluster, accumulator, signal);
    for (const [writer, { offset }] of due) this.#copied.set(writer, offset);
  }

  async #handOver(signal: AbortSignal): Promise<void> {
    try {
      if (!this.#generation.held() || !(await this.#commitOffsets(signal))) return;
      this.#handedOver = true;
      await this.#copyOffsets(signal);
    } catch (error) {
      // Kafka is unreachable. The rows since the last commit will be written again, which is harmless.
      if (!isAbort(error)) throw error;
    }
  }
}
