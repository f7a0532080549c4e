import { FatalError, RetriableError } from '../api/index.ts';
import { Notifier, sleep, Stall, STALL_MILLISECONDS, TaskGroup } from '../timers/index.ts';
import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { type FetchAnswer, fetchPartitions, MAX_FETCH_BYTES } from './data-requests.ts';
import { Code, errorFor, leftOut, throwWorst } from './errors.ts';
import { PartitionReader, type ReadStart } from './partition-reader.ts';
import { isReplaced } from './topics.ts';

/** What a fetcher holds ahead of its readers, over all partitions, give or take one answer for each. */
const BUFFER_BYTES = 16 * 1024 * 1024;
const PARTITION_BYTES = 1024 * 1024;
/** The least that a fetch asks for under a quota. */
const LEAST_FETCH_BYTES = 16 * 1024;
const LONG_POLL = 2000;
/**
 * While a partition is left out of a fetch for being full, a long poll would keep it waiting once it has room. The poll
 * starts this short, and grows for as long as nothing arrives.
 */
const SHORT_POLL = 20;
/** The least time between two searches for the leaders of partitions that had been found. */
const SEARCH_PAUSE = 100;
/** How often the leaders and the topics' ids are looked up while no fetch fails. */
const CHECK_MILLISECONDS = 5000;

/** The partition has no record at the offset that was asked for: retention removed it, or the log was cut back. */
export class OffsetGoneError extends FatalError {
  readonly place: TopicPartition & { offset: number };

  constructor({ topic, partition, offset }: TopicPartition & { offset: number }) {
    super(`Partition ${partition} of topic ${topic} no longer has offset ${offset}.`);
    this.place = { topic, partition, offset };
  }
}

/** A feed's offsets belong to a topic that no longer exists. Its last records may already be the new topic's. */
export class TopicReplacedError extends FatalError {
  constructor(topic: string) {
    super(`Topic ${topic} was deleted and created again while it was being read. Run the command again.`);
  }
}

/** The feeds that one leader serves. */
interface Leader {
  readonly id: number;
  readonly partitionReaders: Set<PartitionReader>;
  /** How much a fetch asks for. A broker gives nothing at all if the answer would exceed its quota. */
  bytes: number;
  /** Since when every fetch has been turned down for the quota, as `performance.now()`. */
  throttledSince?: number;
}

/** Keeps feeds filled ahead of their readers. One whose reader stalls, or whose broker fails, holds up no other. */
export class Fetcher {
  readonly partitionReaders: readonly PartitionReader[];
  readonly #cluster: Cluster;
  readonly #room = new Notifier();
  readonly #partitionBytes: number;
  /** Each feed is either with the leader that last answered for it, or a stray. */
  readonly #leaders = new Map<number, Leader>();
  readonly #strays: Set<PartitionReader>;
  readonly #strayed = new Notifier();

  constructor(cluster: Cluster, starts: readonly ReadStart[]) {
    this.#cluster = cluster.fork();
    this.partitionReaders = starts.map((start) => new PartitionReader(start, this.#room));
    this.#strays = new Set(this.partitionReaders);
    this.#partitionBytes = Math.ceil(Math.min(PARTITION_BYTES, BUFFER_BYTES / starts.length));
  }

  /** Runs until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const tasks = new TaskGroup(signal);
    tasks.signal.addEventListener('abort', () => this.#cluster.close());
    tasks.start(async (stopped) => {
      for (;;) {
        await this.#cluster.retry(() => this.#findLeaders(tasks), stopped);
        while (this.#strays.size === 0) await this.#strayed.wait(stopped);
        await sleep(SEARCH_PAUSE, stopped);
      }
    });
    tasks.start((stopped) => this.#watch(stopped));
    await tasks.join();
    signal.throwIfAborted();
  }

  /** Hands each stray to its leader, once that has answered for it. */
  #findLeaders(tasks: TaskGroup): Promise<void> {
    this.#cluster.forgetRoutes();
    return this.#cluster.withLeaders([...this.#strays], async (id, partitionReaders) => {
      for (const partitionReader of partitionReaders) {
        this.#requireSameTopic(partitionReader);
        partitionReader.epoch = this.#cluster.route(partitionReader)?.epoch ?? -1;
      }
      const trial: Leader = { id, partitionReaders: new Set(partitionReaders), bytes: MAX_FETCH_BYTES };
      const failures = await this.#fetch(trial, partitionReaders, 0, tasks.signal);
      const leader = this.#leaders.get(id) ?? { ...trial, partitionReaders: new Set() };
      for (const partitionReader of partitionReaders.filter((own) => !failures.has(own))) {
        this.#strays.delete(partitionReader);
        leader.partitionReaders.add(partitionReader);
      }
      if (leader.partitionReaders.size > 0 && !this.#leaders.has(id)) {
        this.#leaders.set(id, leader);
        tasks.start((stopped) => this.#serve(leader, stopped));
      }
      this.#room.notify();
      throwWorst([...failures.values()]);
    });
  }

  /** Fetches from one leader until it has no feeds left. */
  async #serve(leader: Leader, signal: AbortSignal): Promise<void> {
    const { partitionReaders } = leader;
    let quietSince = performance.now();
    for (let turn = 1; partitionReaders.size > 0; turn++) {
      const hungry = [...partitionReaders].filter((partitionReader) => this.#isHungry(partitionReader));
      if (hungry.length === 0) {
        await this.#room.wait(signal);
        quietSince = performance.now();
        continue;
      }
      const retrier =
        hungry.length < partitionReaders.size ? SHORT_POLL + (performance.now() - quietSince) / 4 : LONG_POLL;
      // Only the first partition of a request is sure to get a batch that is larger than the limits.
      const first = turn % hungry.length;
      const offsets = hungry.map(({ offset }) => offset);
      const inTurn = [...hungry.slice(first), ...hungry.slice(0, first)];
      const failures = await this.#fetch(leader, inTurn, Math.round(Math.min(LONG_POLL, retrier)), signal);
      if (hungry.some(({ offset }, index) => offset > offsets[index])) quietSince = performance.now();
      // Even a missing offset is believed only from a leader that has just been looked up.
      for (const partitionReader of failures.keys()) this.#stray(leader, partitionReader);
    }
    this.#leaders.delete(leader.id);
  }

  /**
   * Finds what no fetch tells. A broker that is cut off from the cluster answers as if it still led, and a topic that
   * is created again between two fetches answers for the old one's offsets.
   */
  async #watch(signal: AbortSignal): Promise<void> {
    const { log } = this.#cluster;
    const [blocked, starved] = [new Stall(log, 'transaction'), new Stall(log, 'throttled')];
    const isLong = (since = Infinity): boolean => performance.now() - since > STALL_MILLISECONDS;
    try {
      for (;;) {
        await sleep(CHECK_MILLISECONDS, signal);
        await this.#checkRoutes(signal);
        const partitionReader = this.partitionReaders.find((own) => isLong(own.blockedSince) && !this.#strays.has(own));
        if (partitionReader === undefined) blocked.end();
        else blocked.begin(openTransaction(partitionReader));
        const leader = [...this.#leaders.values()].find(({ throttledSince }) => isLong(throttledSince));
        if (leader === undefined) starved.end();
        else starved.begin(quotaTooLow(leader));
      }
    } finally {
      for (const stall of [blocked, starved]) stall.end();
    }
  }

  async #checkRoutes(signal: AbortSignal): Promise<void> {
    const topics = byTopic(this.partitionReaders).map(({ topic }) => topic);
    this.#cluster.forgetRoutes();
    await this.#cluster.retry(() => this.#cluster.describe(topics), signal);
    for (const leader of this.#leaders.values()) {
      for (const partitionReader of leader.partitionReaders) {
        this.#requireSameTopic(partitionReader);
        if (this.#cluster.route(partitionReader)?.leader !== leader.id) this.#stray(leader, partitionReader);
      }
    }
  }

  #requireSameTopic(partitionReader: PartitionReader): void {
    const topicId = this.#cluster.route(partitionReader)?.topicId;
    if (isReplaced(partitionReader.topicId, topicId)) throw new TopicReplacedError(partitionReader.topic);
    partitionReader.topicId ??= topicId;
  }

  #stray(leader: Leader, partitionReader: PartitionReader): void {
    if (!leader.partitionReaders.delete(partitionReader)) return;
    this.#strays.add(partitionReader);
    this.#strayed.notify();
  }

  #isHungry({ buffered }: PartitionReader): boolean {
    return buffered < this.#partitionBytes / 2;
  }

  /** Fills those of the feeds that have room, and returns the ones that met an outage or a missing offset. */
  async #fetch(
    leader: Leader,
    partitionReaders: readonly PartitionReader[],
    waitMilliseconds: number,
    signal: AbortSignal,
  ): Promise<Map<PartitionReader, Error>> {
    signal.throwIfAborted();
    let answers: FetchAnswer[] | 'throttled';
    try {
      const limits = { waitMilliseconds, partitionBytes: this.#partitionBytes, bytes: leader.bytes };
      answers = await fetchPartitions(this.#cluster.node(leader.id, 'records'), partitionReaders, limits);
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof RetriableError)) throw error;
      return new Map(partitionReaders.map((partitionReader) => [partitionReader, error]));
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
    for (const partitionReader of partitionReaders.filter((own) => leader.partitionReaders.has(own))) {
      const answer = byName.get(partitionName(partitionReader));
      if (answer?.errorCode === 0) {
        if (this.#isHungry(partitionReader)) partitionReader.receive(answer);
      } else if (answer?.errorCode === Code.offsetOutOfRange) {
        failures.set(partitionReader, new OffsetGoneError(partitionReader));
      } else {
        const error =
          answer === undefined ? leftOut() : errorFor(answer.errorCode, `read topic ${partitionReader.topic}`);
        if (!(error instanceof RetriableError)) throw error;
        failures.set(partitionReader, error);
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
