import { Bell, FatalError, messageOf, PassingError, TaskGroup } from '../api/index.ts';
import { type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { type FetchAnswer, fetchPartitions } from './data-requests.ts';
import { Code, errorFor } from './errors.ts';
import { type KafkaRecord, readRecords, splitBatches, type StoredBatch } from './record-batch.ts';

/** What a fetcher holds ahead of its readers, over all partitions, give or take one answer for each. */
const BUFFER_BYTES = 16 * 1024 * 1024;
const PARTITION_BYTES = 1024 * 1024;
const LONG_POLL = 2000;
/** While a partition is left out of a fetch for being full, a long poll would keep it waiting once it has room. */
const SHORT_POLL = 20;

/** The partition has no record at the offset that was asked for: retention removed it, or the log was replaced. */
export class OffsetGoneError extends FatalError {
  readonly place: TopicPartition & { offset: number };

  constructor(place: TopicPartition & { offset: number }) {
    super(`Partition ${place.partition} of topic ${place.topic} no longer has offset ${place.offset}.`);
    this.place = place;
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

  /** Appends the records of the next batch, which may be none, to `records`. Returns false if no batch is waiting. */
  take(records: KafkaRecord[]): boolean {
    const batch = this.#batches.shift();
    if (batch === undefined) return false;
    if (batch.committed) this.#undamaged(() => readRecords(batch.bytes, this.position, records));
    this.position = batch.next;
    this.buffered -= batch.bytes.length;
    this.#room.ring();
    return true;
  }

  receive({ bytes, aborted, stableEnd }: FetchAnswer): void {
    this.end = stableEnd;
    // Copied, so that a slow partition does not keep the whole answer alive.
    for (const batch of this.#undamaged(() => splitBatches(Buffer.from(bytes), aborted))) {
      if (batch.next <= this.offset) continue;
      this.#batches.push(batch);
      this.buffered += batch.bytes.length;
      this.offset = batch.next;
    }
    this.arrival.ring();
  }

  #undamaged<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw new FatalError(
        `Partition ${this.partition} of topic ${this.topic} cannot be read past offset ${this.position}: ` +
          `${messageOf(error)}. Check the broker's disk, or move the group's offset past the batch.`,
      );
    }
  }
}

/** Keeps feeds filled ahead of their readers. One whose reader stalls is paused, and the others go on. */
export class Fetcher {
  readonly feeds: readonly Feed[];
  readonly #cluster: Cluster;
  readonly #room = new Bell();
  readonly #partitionBytes: number;

  constructor(cluster: Cluster, starts: readonly (TopicPartition & { offset: number })[]) {
    this.#cluster = cluster.fork();
    this.feeds = starts.map((start) => new Feed(start, this.#room));
    this.#partitionBytes = Math.ceil(Math.min(PARTITION_BYTES, BUFFER_BYTES / starts.length));
  }

  /** Runs until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    try {
      // A pass that fetched something before it failed ends the outage, so that the next one starts with a short wait.
      for (;;) await this.#cluster.persist(() => this.#pass(signal), signal);
    } finally {
      this.#cluster.close();
    }
  }

  /** Fetches from each leader until one of them fails. */
  async #pass(signal: AbortSignal): Promise<void> {
    const leaders = await this.#cluster.byLeader(this.feeds);
    const tasks = new TaskGroup(signal);
    const heard = new Set<number>();
    tasks.start((stopped) => new Bell().wait(stopped));
    tasks.signal.addEventListener('abort', () => this.#cluster.disconnect());
    for (const [leader, feeds] of leaders) {
      tasks.start(async (stopped) => {
        for (let turn = 0; ; turn++) {
          await this.#fetch(leader, feeds, turn, stopped);
          heard.add(leader);
        }
      });
    }
    try {
      await tasks.join();
    } catch (error) {
      if (!(error instanceof PassingError) || heard.size < leaders.size) throw error;
      this.#cluster.forgetRoutes();
    }
  }

  async #fetch(leader: number, feeds: readonly Feed[], turn: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const hungry = feeds.filter(({ buffered }) => buffered < this.#partitionBytes / 2);
    if (hungry.length === 0) return this.#room.wait(signal);
    // Only the first partition of a request is sure to get a batch that is larger than the limits.
    const first = turn % hungry.length;
    const answers = await fetchPartitions(
      this.#cluster.node(leader),
      [...hungry.slice(first), ...hungry.slice(0, first)],
      {
        waitMilliseconds: turn === 0 ? 0 : hungry.length < feeds.length ? SHORT_POLL : LONG_POLL,
        partitionBytes: this.#partitionBytes,
      },
    );
    signal.throwIfAborted();
    const byName = new Map(answers.map((answer) => [partitionName(answer), answer]));
    for (const feed of hungry) {
      const answer = byName.get(partitionName(feed));
      if (answer === undefined) throw new PassingError('Kafka left a partition out of its answer.');
      if (answer.errorCode === Code.offsetOutOfRange) throw new OffsetGoneError(feed);
      if (answer.errorCode !== 0) throw errorFor(answer.errorCode, `read topic ${feed.topic}`);
      feed.receive(answer);
    }
  }
}
