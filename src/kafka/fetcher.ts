import { Bell, FatalError, messageOf, PassingError, sleep, TaskGroup } from '../api/index.ts';
import { type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { type FetchAnswer, fetchPartitions } from './data-requests.ts';
import { Code, errorFor, leftOut, throwWorst } from './errors.ts';
import {
  type KafkaRecord,
  NO_RECORDS,
  openBatch,
  type RecordRun,
  splitBatches,
  type StoredBatch,
} from './record-batch.ts';

/** What a fetcher holds ahead of its readers, over all partitions, give or take one answer for each. */
const BUFFER_BYTES = 16 * 1024 * 1024;
const PARTITION_BYTES = 1024 * 1024;
/** A smaller part of an answer than one in this many is copied, so that a slow partition does not keep the rest alive. */
const LEAST_SHARE = 12;
const LONG_POLL = 2000;
/**
 * While a partition is left out of a fetch for being full, a long poll would keep it waiting once it has room. The poll
 * starts this short, and grows for as long as nothing arrives.
 */
const SHORT_POLL = 20;
/** The least time between two searches for the leaders of partitions that had been found. */
const SEARCH_PAUSE = 100;

/** The partition has no record at the offset that was asked for: retention removed it, or the log was replaced. */
export class OffsetGoneError extends FatalError {
  readonly place: TopicPartition & { offset: number };

  constructor({ topic, partition, offset }: TopicPartition & { offset: number }) {
    super(`Partition ${partition} of topic ${topic} no longer has offset ${offset}.`);
    this.place = { topic, partition, offset };
  }
}

/** The committed records of one partition, in order. */
export class Feed implements TopicPartition {
  readonly topic: string;
  readonly partition: number;
  /** Rings when batches arrive. */
  readonly arrival = new Bell();
  /** Every record before this offset has been taken. It also passes markers and aborted records. */
  position: number;
  /** The offset to fetch next. */
  offset: number;
  /** The partition's stable end, as of the last fetch. */
  end = Infinity;
  buffered = 0;
  readonly #batches: StoredBatch[] = [];
  readonly #room: Bell;

  constructor({ topic, partition, offset }: TopicPartition & { offset: number }, room: Bell) {
    this.topic = topic;
    this.partition = partition;
    this.position = this.offset = offset;
    this.#room = room;
  }

  /** Appends what `next` gives to `records`. Returns false if no batch is waiting. */
  take(records: KafkaRecord[]): boolean {
    const run = this.next();
    run?.appendTo(records);
    return run !== undefined;
  }

  /**
   * The records of the next batch, which may be none, or `undefined` if no batch is waiting. Throws a `FatalError`,
   * having taken nothing, if the batch is damaged.
   */
  next(): RecordRun | undefined {
    const batch = this.#batches.at(0);
    if (batch === undefined) return undefined;
    let run: RecordRun;
    try {
      run = batch.committed ? openBatch(batch.bytes, this.position) : NO_RECORDS;
    } catch (error) {
      throw this.#damaged(this.position, messageOf(error));
    }
    this.#batches.shift();
    this.position = batch.next;
    this.buffered -= batch.bytes.length;
    this.#room.ring();
    return run;
  }

  receive({ bytes, aborted, stableEnd }: FetchAnswer): void {
    this.end = stableEnd;
    if (bytes.length === 0) return this.arrival.ring();
    let batches: StoredBatch[];
    try {
      batches = splitBatches(
        bytes.length * LEAST_SHARE < bytes.buffer.byteLength ? Buffer.from(bytes) : bytes,
        aborted,
      );
    } catch (error) {
      throw this.#damaged(this.offset, messageOf(error));
    }
    // A broker sends the first batch whole or not at all, so asking again would bring the same bytes for ever.
    if (batches.length === 0) throw this.#damaged(this.offset, 'it is cut short');
    for (const batch of batches) {
      if (batch.next <= this.offset) continue;
      this.#batches.push(batch);
      this.buffered += batch.bytes.length;
      this.offset = batch.next;
    }
    this.arrival.ring();
  }

  #damaged(offset: number, cause: string): FatalError {
    return new FatalError(
      `The batch at offset ${offset} in partition ${this.partition} of topic ${this.topic} cannot be read: ${cause}. ` +
        "Check the broker's disk, or move the group's offset past the batch.",
    );
  }
}

/** Keeps feeds filled ahead of their readers. One whose reader stalls, or whose broker fails, holds up no other. */
export class Fetcher {
  readonly feeds: readonly Feed[];
  readonly #cluster: Cluster;
  readonly #room = new Bell();
  readonly #partitionBytes: number;
  /** Each feed is either with the leader that last answered for it, or a stray. */
  readonly #served = new Map<number, Set<Feed>>();
  readonly #strays: Set<Feed>;
  readonly #strayed = new Bell();

  constructor(cluster: Cluster, starts: readonly (TopicPartition & { offset: number })[]) {
    this.#cluster = cluster.fork();
    this.feeds = starts.map((start) => new Feed(start, this.#room));
    this.#strays = new Set(this.feeds);
    this.#partitionBytes = Math.ceil(Math.min(PARTITION_BYTES, BUFFER_BYTES / starts.length));
  }

  /** Runs until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const tasks = new TaskGroup(signal);
    tasks.signal.addEventListener('abort', () => this.#cluster.close());
    tasks.start(async (stopped) => {
      for (;;) {
        await this.#cluster.persist(() => this.#findLeaders(tasks), stopped);
        while (this.#strays.size === 0) await this.#strayed.wait(stopped);
        await sleep(SEARCH_PAUSE, stopped);
      }
    });
    await tasks.join();
    signal.throwIfAborted();
  }

  /** Hands each stray to its leader, once that has answered for it. */
  #findLeaders(tasks: TaskGroup): Promise<void> {
    this.#cluster.forgetRoutes();
    return this.#cluster.withLeaders([...this.#strays], async (leader, feeds) => {
      const failures = await this.#fetch(leader, feeds, 0, tasks.signal);
      const served = this.#served.get(leader) ?? new Set();
      for (const feed of feeds.filter((own) => !failures.has(own))) {
        this.#strays.delete(feed);
        served.add(feed);
      }
      if (served.size > 0 && !this.#served.has(leader)) {
        this.#served.set(leader, served);
        tasks.start((stopped) => this.#serve(leader, served, stopped));
      }
      this.#room.ring();
      throwWorst([...failures.values()]);
    });
  }

  /** Fetches from one leader until it has no feeds left. */
  async #serve(leader: number, feeds: Set<Feed>, signal: AbortSignal): Promise<void> {
    let quietSince = performance.now();
    for (let turn = 1; feeds.size > 0; turn++) {
      const hungry = [...feeds].filter((feed) => this.#isHungry(feed));
      if (hungry.length === 0) {
        await this.#room.wait(signal);
        quietSince = performance.now();
        continue;
      }
      const patience = hungry.length < feeds.size ? SHORT_POLL + (performance.now() - quietSince) / 4 : LONG_POLL;
      // Only the first partition of a request is sure to get a batch that is larger than the limits.
      const first = turn % hungry.length;
      const offsets = hungry.map(({ offset }) => offset);
      const inTurn = [...hungry.slice(first), ...hungry.slice(0, first)];
      const failures = await this.#fetch(leader, inTurn, Math.round(Math.min(LONG_POLL, patience)), signal);
      if (hungry.some(({ offset }, index) => offset > offsets[index])) quietSince = performance.now();
      for (const feed of failures.keys()) {
        feeds.delete(feed);
        this.#strays.add(feed);
        this.#strayed.ring();
      }
    }
    this.#served.delete(leader);
  }

  #isHungry({ buffered }: Feed): boolean {
    return buffered < this.#partitionBytes / 2;
  }

  /** Fills those of the feeds that have room, and returns the ones that met an outage. */
  async #fetch(
    leader: number,
    feeds: readonly Feed[],
    waitMilliseconds: number,
    signal: AbortSignal,
  ): Promise<Map<Feed, PassingError>> {
    signal.throwIfAborted();
    let answers: FetchAnswer[];
    try {
      const limits = { waitMilliseconds, partitionBytes: this.#partitionBytes };
      answers = await fetchPartitions(this.#cluster.node(leader), feeds, limits);
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof PassingError)) throw error;
      return new Map(feeds.map((feed) => [feed, error]));
    }
    signal.throwIfAborted();
    const byName = new Map(answers.map((answer) => [partitionName(answer), answer]));
    const failures = new Map<Feed, PassingError>();
    for (const feed of feeds) {
      const answer = byName.get(partitionName(feed));
      if (answer?.errorCode === 0) {
        if (this.#isHungry(feed)) feed.receive(answer);
        continue;
      }
      if (answer?.errorCode === Code.offsetOutOfRange) throw new OffsetGoneError(feed);
      const error = answer === undefined ? leftOut() : errorFor(answer.errorCode, `read topic ${feed.topic}`);
      if (!(error instanceof PassingError)) throw error;
      failures.set(feed, error);
    }
    return failures;
  }
}
