import type { Lease } from '../../api/index.ts';
import { Bell, isAbort, sleep, TaskGroup, Grace } from '../../timers/index.ts';
import type { RecordReader } from '../../converters/record-reader.ts';
import {
  type Commit,
  Fetcher,
  type Generation,
  listOffsets,
  OffsetGoneError,
  Outbox,
  send,
  TopicReplacedError,
} from '../../kafka/index.ts';
import { outlastLoads } from './bulk/pending-ingest.ts';
import { Delivery } from './record-pipeline.ts';
import type { JobServices } from '../job-services.ts';
import { Lane } from './partition-writer.ts';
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
export class Shift {
  readonly #services: JobServices;
  readonly #sink: SinkPlan;
  readonly #generation: Generation;
  readonly #onCommit: () => void;
  readonly #progress = new Bell();
  readonly #committed = new Map<Lane, Commit>();
  readonly #copied = new Map<Lane, number>();
  #lanes: readonly Lane[] = [];
  #handedOver = false;

  constructor(services: JobServices, sink: SinkPlan, generation: Generation, onCommit: () => void) {
    this.#services = services;
    this.#sink = sink;
    this.#generation = generation;
    this.#onCommit = onCommit;
  }

  /** Once it has ended: the writes that the partitions' next owners were not told of, and may have to undo. */
  get replays(): Start[] {
    return this.#lanes.flatMap(({ feed: { topic, partition }, riskFrom, holdUntil }) =>
      this.#handedOver || riskFrom === undefined ? [] : [{ topic, partition, offset: riskFrom, holdUntil }],
    );
  }

  /** Writes until the signal aborts or the generation is over, and then commits what is safe. */
  async run(routesOf: (topic: string) => readonly Route[], signal: AbortSignal): Promise<void> {
    const work = new TaskGroup(signal, this.#generation.over);
    const graces = [SEND_MILLISECONDS, ANSWER_MILLISECONDS, COMMIT_MILLISECONDS].map(
      (ms) => new Grace(work.signal, ms),
    );
    const [ending, ended, committing] = graces;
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
      const fetcher = await this.#openLanes(routesOf, lease, stopping);
      work.start(() => this.#fetch(fetcher, stopping).then(() => work.stop()));
      // A replay takes the graph back for a while. The offsets go back first, or a crash would leave it there.
      if (!(await this.#commit(stopping))) return;
      work.start(() => this.#commitAsWritten(stopping));
      work.start(() => this.#review(stopping));
      for (const lane of this.#lanes) work.start(() => lane.run(stopping));
    });
    try {
      await work.join();
    } finally {
      await this.#handOver(committing.signal).finally(() => {
        for (const grace of graces) grace.end();
        heartbeats.stop();
      });
      await heartbeats.join();
    }
  }

  async #openLanes(routesOf: (topic: string) => readonly Route[], lease: Lease, signal: AbortSignal): Promise<Fetcher> {
    const services = this.#services;
    const { partitions, notes } = this.#generation.share;
    const starts = await startOffsets(services, this.#sink, partitions, notes.flat() as unknown as Start[], signal);
    await outlastLoads(services, this.#sink, starts, signal);
    const hold = Math.max(...starts.map(({ holdUntil }) => holdUntil)) - Date.now();
    if (hold > 1000) {
      services.log.info(
        `Waiting ${Math.ceil(hold / 1000)} s for a write that got no answer to settle (nebula.settleTime).`,
      );
    }
    const fetcher = new Fetcher(services.cluster, starts);
    this.#lanes = fetcher.feeds.map((feed, index) => {
      const deliveries = routesOf(feed.topic).map(
        ({ entry, reader }) => new Delivery(services, entry, reader, feed, lease),
      );
      return new Lane(feed, deliveries, {
        log: services.log,
        linger: services.plan.config['kafka.linger'],
        bytes: Math.max(SMALLEST_GATHER, Math.min(LARGEST_GATHER, GATHER_BYTES / starts.length)),
        holdUntil: starts[index].holdUntil,
        held: () => this.#generation.held(),
        onWrite: () => this.#progress.ring(),
        onProgress: () => {
          this.#progress.ring();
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
      while (this.#lanes.some(({ done, feed }) => done < feed.offset)) await this.#progress.wait(signal);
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
      const positions = this.#lanes.map(({ feed: { topic, partition }, done }) => ({ topic, partition, offset: done }));
      await requireTombstones(this.#services, positions, signal);
    }
  }

  async #commitAsWritten(signal: AbortSignal): Promise<void> {
    for (const pause = new Bell(); ; await pause.wait(signal, COMMIT_PAUSE)) {
      // A lane that waits out an outage makes no progress, but its hold grows, and a crash must not lose that.
      while (this.#uncommitted().length === 0) {
        const mayChange = this.#lanes.some((lane) => lane.isWriting || lane.holdUntil > Date.now());
        await this.#progress.wait(signal, mayChange ? HOLD_CHECK : undefined);
      }
      if (!(await this.#commit(signal))) return;
    }
  }

  #uncommitted(): [Lane, Commit][] {
    return this.#lanes.flatMap((lane): [Lane, Commit][] => {
      const { topic, partition, topicId } = lane.feed;
      const commit = { topic, partition, offset: lane.done, metadata: offsetMetadata(lane.holdUntil, topicId) };
      const last = this.#committed.get(lane);
      return last?.offset === commit.offset && last.metadata === commit.metadata ? [] : [[lane, commit]];
    });
  }

  async #commit(signal: AbortSignal): Promise<boolean> {
    const due = this.#uncommitted();
    const commits = due.map(([, commit]) => commit);
    if (commits.length > 0 && !(await this.#generation.commit(commits, signal))) return false;
    for (const [lane, commit] of due) this.#committed.set(lane, commit);
    this.#onCommit();
    return true;
  }

  /** Kafka forgets a group's offsets when it has been idle for a week, or their topic is deleted. The checkpoints do not. */
  async #copyOffsets(signal: AbortSignal): Promise<void> {
    const { checkpoints, cluster } = this.#services;
    const due = [...this.#committed].filter(([lane, { offset }]) => this.#copied.get(lane) !== offset);
    const outbox = new Outbox();
    for (const [{ feed }, { offset }] of due) checkpoints.putSinkOffset(outbox, this.#sink, feed, offset, feed.topicId);
    await send(cluster, outbox, signal);
    for (const [lane, { offset }] of due) this.#copied.set(lane, offset);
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
