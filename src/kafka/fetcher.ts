import { FatalError, RetriableError } from '../api/index.ts';
import { Notifier, sleep, Stall, STALL_MILLISECONDS, TaskGroup } from '../timers/index.ts';
import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { type FetchAnswer, fetchPartitions, MAX_FETCH_BYTES } from './data-requests.ts';
import { Code, errorFor, leftOut, throwWorst } from './errors.ts';
import { PartitionReader, type ReadStart } from './partition-reader.ts';
import { isReplaced } from './topics.ts';

/** How much a fetcher buffers for all its partitions together. Each partition may exceed its share by one answer. */
const BUFFER_BYTES = 16 * 1024 * 1024;
const PARTITION_BYTES = 1024 * 1024;
/** The smallest size that a fetch asks for under a quota. */
const LEAST_FETCH_BYTES = 16 * 1024;
const LONG_POLL = 2000;
/**
 * The poll time while a partition is left out of the fetch because its buffer is full. A long poll would keep that
 * partition waiting after it has room again. The poll time starts at this value, and grows while nothing arrives.
 */
const SHORT_POLL = 20;
/** The minimum time between two lookups of the leaders of partitions that have lost their route. */
const SEARCH_PAUSE = 100;
/** How often the leaders and the topics' ids are looked up while no fetch fails. */
const CHECK_MILLISECONDS = 5000;

/** The partition has no record at the requested offset, because retention removed it or the log was truncated. */
export class OffsetGoneError extends FatalError {
  readonly place: TopicPartition & { offset: number };

  constructor({ topic, partition, offset }: TopicPartition & { offset: number }) {
    super(`Partition ${partition} of topic ${topic} no longer has offset ${offset}.`);
    this.place = { topic, partition, offset };
  }
}

/** A reader's offsets belong to a topic that no longer exists. Its last records may already be from the new topic. */
export class TopicReplacedError extends FatalError {
  constructor(topic: string) {
    super(`Topic ${topic} was deleted and created again while it was being read. Run the command again.`);
  }
}

/** A broker, and the readers of the partitions that it leads. */
interface Leader {
  readonly id: number;
  readonly readers: Set<PartitionReader>;
  /** How many bytes a fetch asks for. A broker returns nothing at all if the answer would exceed its quota. */
  bytes: number;
  /** The time (as `performance.now()`) since which the quota has rejected every fetch. */
  throttledSince?: number;
}

/**
 * Prefetches record batches into one `PartitionReader` for each partition. The owner creates it with the start offsets,
 * calls `run` once, and takes records from `partitionReaders` while it runs. A slow consumer or a failed broker does
 * not block the other partitions. The fetcher retries during an outage, and follows changes of leader. `run` ends by
 * throwing when its signal aborts, or on a fatal error such as `OffsetGoneError`. In both cases the fetcher closes its
 * connections.
 */
export class Fetcher {
  readonly partitionReaders: readonly PartitionReader[];
  readonly #cluster: Cluster;
  readonly #room = new Notifier();
  readonly #partitionBytes: number;
  /** Each reader belongs either to the leader that last answered for its partition, or to `#unrouted`. */
  readonly #leaders = new Map<number, Leader>();
  readonly #unrouted: Set<PartitionReader>;
  readonly #routeLost = new Notifier();

  constructor(cluster: Cluster, starts: readonly ReadStart[]) {
    this.#cluster = cluster.fork();
    this.partitionReaders = starts.map((start) => new PartitionReader(start, this.#room));
    this.#unrouted = new Set(this.partitionReaders);
    this.#partitionBytes = Math.ceil(Math.min(PARTITION_BYTES, BUFFER_BYTES / starts.length));
  }

  /** Runs until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const tasks = new TaskGroup(signal);
    tasks.signal.addEventListener('abort', () => this.#cluster.close());
    tasks.start(async (stopped) => {
      for (;;) {
        await this.#cluster.retry(() => this.#findLeaders(tasks), stopped);
        while (this.#unrouted.size === 0) await this.#routeLost.wait(stopped);
        await sleep(SEARCH_PAUSE, stopped);
      }
    });
    tasks.start((stopped) => this.#watch(stopped));
    await tasks.join();
    signal.throwIfAborted();
  }

  /** Looks up the leader of each unrouted reader, and assigns the reader to it once a fetch from it has succeeded. */
  #findLeaders(tasks: TaskGroup): Promise<void> {
    this.#cluster.forgetRoutes();
    return this.#cluster.withLeaders([...this.#unrouted], async (id, readers) => {
      for (const reader of readers) {
        this.#requireSameTopic(reader);
        reader.epoch = this.#cluster.route(reader)?.epoch ?? -1;
      }
      const trial: Leader = { id, readers: new Set(readers), bytes: MAX_FETCH_BYTES };
      const failures = await this.#fetch(trial, readers, 0, tasks.signal);
      const leader = this.#leaders.get(id) ?? { ...trial, readers: new Set() };
      for (const reader of readers.filter((own) => !failures.has(own))) {
        this.#unrouted.delete(reader);
        leader.readers.add(reader);
      }
      if (leader.readers.size > 0 && !this.#leaders.has(id)) {
        this.#leaders.set(id, leader);
        tasks.start((stopped) => this.#serve(leader, stopped));
      }
      this.#room.notify();
      throwWorst([...failures.values()]);
    });
  }

  /** Fetches from one leader until it has no readers left. */
  async #serve(leader: Leader, signal: AbortSignal): Promise<void> {
    const { readers } = leader;
    let quietSince = performance.now();
    for (let turn = 1; readers.size > 0; turn++) {
      const withRoom = [...readers].filter((reader) => this.#hasRoom(reader));
      if (withRoom.length === 0) {
        await this.#room.wait(signal);
        quietSince = performance.now();
        continue;
      }
      const pollTime = withRoom.length < readers.size ? SHORT_POLL + (performance.now() - quietSince) / 4 : LONG_POLL;
      // Rotate the order, because only a request's first partition is sure to get a batch that exceeds the limits.
      const first = turn % withRoom.length;
      const offsets = withRoom.map(({ offset }) => offset);
      const inTurn = [...withRoom.slice(first), ...withRoom.slice(0, first)];
      const failures = await this.#fetch(leader, inTurn, Math.round(Math.min(LONG_POLL, pollTime)), signal);
      if (withRoom.some(({ offset }, index) => offset > offsets[index])) quietSince = performance.now();
      // Look up the leader again after any failure. Even a missing offset is trusted only from a freshly found leader.
      for (const reader of failures.keys()) this.#unroute(leader, reader);
    }
    this.#leaders.delete(leader.id);
  }

  /**
   * Periodically checks for problems that a fetch does not reveal. A broker that is cut off from the cluster answers as
   * if it were still the leader. A topic that is recreated between two fetches answers for the old topic's offsets.
   */
  async #watch(signal: AbortSignal): Promise<void> {
    const { log } = this.#cluster;
    const [blocked, throttled] = [new Stall(log, 'transaction'), new Stall(log, 'throttled')];
    const isLong = (since = Infinity): boolean => performance.now() - since > STALL_MILLISECONDS;
    try {
      for (;;) {
        await sleep(CHECK_MILLISECONDS, signal);
        await this.#checkRoutes(signal);
        const reader = this.partitionReaders.find((own) => isLong(own.blockedSince) && !this.#unrouted.has(own));
        if (reader === undefined) blocked.end();
        else blocked.begin(openTransaction(reader));
        const leader = [...this.#leaders.values()].find(({ throttledSince }) => isLong(throttledSince));
        if (leader === undefined) throttled.end();
        else throttled.begin(quotaTooLow(leader));
      }
    } finally {
      for (const stall of [blocked, throttled]) stall.end();
    }
  }

  async #checkRoutes(signal: AbortSignal): Promise<void> {
    const topics = byTopic(this.partitionReaders).map(({ topic }) => topic);
    this.#cluster.forgetRoutes();
    await this.#cluster.retry(() => this.#cluster.describe(topics), signal);
    for (const leader of this.#leaders.values()) {
      for (const reader of leader.readers) {
        this.#requireSameTopic(reader);
        if (this.#cluster.route(reader)?.leader !== leader.id) this.#unroute(leader, reader);
      }
    }
  }

  #requireSameTopic(reader: PartitionReader): void {
    const topicId = this.#cluster.route(reader)?.topicId;
    if (isReplaced(reader.topicId, topicId)) throw new TopicReplacedError(reader.topic);
    reader.topicId ??= topicId;
  }

  #unroute(leader: Leader, reader: PartitionReader): void {
    if (!leader.readers.delete(reader)) return;
    this.#unrouted.add(reader);
    this.#routeLost.notify();
  }

  #hasRoom({ buffered }: PartitionReader): boolean {
    return buffered < this.#partitionBytes / 2;
  }

  /** Fetches for the readers that have room. Returns the readers that hit an outage or a missing offset. */
  async #fetch(
    leader: Leader,
    readers: readonly PartitionReader[],
    waitMilliseconds: number,
    signal: AbortSignal,
  ): Promise<Map<PartitionReader, Error>> {
    signal.throwIfAborted();
    let answers: FetchAnswer[] | 'throttled';
    try {
      const limits = { waitMilliseconds, partitionBytes: this.#partitionBytes, bytes: leader.bytes };
      answers = await fetchPartitions(this.#cluster.node(leader.id, 'records'), readers, limits);
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof RetriableError)) throw error;
      return new Map(readers.map((reader) => [reader, error]));
    }
    signal.throwIfAborted();
    const failures = new Map<PartitionReader, Error>();
    if (answers === 'throttled') {
      leader.bytes = Math.max(LEAST_FETCH_BYTES, Math.floor(leader.bytes / 4));
      leader.throttledSince ??= performance.now();
      return failures;
    }
    leader.bytes = Math.min(MAX_FETCH_BYTES, leader.bytes * 2);
    leader.throttledSince = undefined;
    const byName = new Map(answers.map((answer) => [partitionName(answer), answer]));
    for (const reader of readers.filter((own) => leader.readers.has(own))) {
      const answer = byName.get(partitionName(reader));
      if (answer?.errorCode === 0) {
        if (this.#hasRoom(reader)) reader.receive(answer);
      } else if (answer?.errorCode === Code.offsetOutOfRange) {
        failures.set(reader, new OffsetGoneError(reader));
      } else {
        const error = answer === undefined ? leftOut() : errorFor(answer.errorCode, `read topic ${reader.topic}`);
        if (!(error instanceof RetriableError)) throw error;
        failures.set(reader, error);
      }
    }
    return failures;
  }
}

function openTransaction({ topic, partition, end }: PartitionReader): string {
  return (
    `A transaction is open at offset ${end} in partition ${partition} of topic ${topic}, and holds back the records ` +
    'after it. It ends when its producer does or times out. If it lasts, run "kafka-transactions.sh find-hanging".'
  );
}

function quotaTooLow({ id }: Leader): string {
  return (
    `Kafka broker ${id} turns down every fetch because of a quota. The next record batch may be larger than the ` +
    'quota allows in 10 s. Raise consumer_byte_rate to at least a tenth of the largest batch.'
  );
}
