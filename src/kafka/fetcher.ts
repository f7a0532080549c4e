import { FatalError, PassingError } from '../api/index.ts';
import { Bell, sleep, Stall, STALL_MILLISECONDS, TaskGroup } from '../timers/index.ts';
import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { type FetchAnswer, fetchPartitions, MAX_FETCH_BYTES } from './data-requests.ts';
import { Code, errorFor, leftOut, throwWorst } from './errors.ts';
import { Feed, type FeedStart } from './partition-reader.ts';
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
  readonly feeds: Set<Feed>;
  /** How much a fetch asks for. A broker gives nothing at all if the answer would exceed its quota. */
  bytes: number;
  /** Since when every fetch has been turned down for the quota, as `performance.now()`. */
  throttledSince?: number;
}

/** Keeps feeds filled ahead of their readers. One whose reader stalls, or whose broker fails, holds up no other. */
export class Fetcher {
  readonly feeds: readonly Feed[];
  readonly #cluster: Cluster;
  readonly #room = new Bell();
  readonly #partitionBytes: number;
  /** Each feed is either with the leader that last answered for it, or a stray. */
  readonly #leaders = new Map<number, Leader>();
  readonly #strays: Set<Feed>;
  readonly #strayed = new Bell();

  constructor(cluster: Cluster, starts: readonly FeedStart[]) {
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
    tasks.start((stopped) => this.#watch(stopped));
    await tasks.join();
    signal.throwIfAborted();
  }

  /** Hands each stray to its leader, once that has answered for it. */
  #findLeaders(tasks: TaskGroup): Promise<void> {
    this.#cluster.forgetRoutes();
    return this.#cluster.withLeaders([...this.#strays], async (id, feeds) => {
      for (const feed of feeds) {
        this.#requireSameTopic(feed);
        feed.epoch = this.#cluster.route(feed)?.epoch ?? -1;
      }
      const trial: Leader = { id, feeds: new Set(feeds), bytes: MAX_FETCH_BYTES };
      const failures = await this.#fetch(trial, feeds, 0, tasks.signal);
      const leader = this.#leaders.get(id) ?? { ...trial, feeds: new Set() };
      for (const feed of feeds.filter((own) => !failures.has(own))) {
        this.#strays.delete(feed);
        leader.feeds.add(feed);
      }
      if (leader.feeds.size > 0 && !this.#leaders.has(id)) {
        this.#leaders.set(id, leader);
        tasks.start((stopped) => this.#serve(leader, stopped));
      }
      this.#room.ring();
      throwWorst([...failures.values()]);
    });
  }

  /** Fetches from one leader until it has no feeds left. */
  async #serve(leader: Leader, signal: AbortSignal): Promise<void> {
    const { feeds } = leader;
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
      // Even a missing offset is believed only from a leader that has just been looked up.
      for (const feed of failures.keys()) this.#stray(leader, feed);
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
        const feed = this.feeds.find((own) => isLong(own.blockedSince) && !this.#strays.has(own));
        if (feed === undefined) blocked.end();
        else blocked.begin(openTransaction(feed));
        const leader = [...this.#leaders.values()].find(({ throttledSince }) => isLong(throttledSince));
        if (leader === undefined) starved.end();
        else starved.begin(quotaTooLow(leader));
      }
    } finally {
      for (const stall of [blocked, starved]) stall.end();
    }
  }

  async #checkRoutes(signal: AbortSignal): Promise<void> {
    const topics = byTopic(this.feeds).map(({ topic }) => topic);
    this.#cluster.forgetRoutes();
    await this.#cluster.persist(() => this.#cluster.describe(topics), signal);
    for (const leader of this.#leaders.values()) {
      for (const feed of leader.feeds) {
        this.#requireSameTopic(feed);
        if (this.#cluster.route(feed)?.leader !== leader.id) this.#stray(leader, feed);
      }
    }
  }

  #requireSameTopic(feed: Feed): void {
    const topicId = this.#cluster.route(feed)?.topicId;
    if (isReplaced(feed.topicId, topicId)) throw new TopicReplacedError(feed.topic);
    feed.topicId ??= topicId;
  }

  #stray(leader: Leader, feed: Feed): void {
    if (!leader.feeds.delete(feed)) return;
    this.#strays.add(feed);
    this.#strayed.ring();
  }

  #isHungry({ buffered }: Feed): boolean {
    return buffered < this.#partitionBytes / 2;
  }

  /** Fills those of the feeds that have room, and returns the ones that met an outage or a missing offset. */
  async #fetch(
    leader: Leader,
    feeds: readonly Feed[],
    waitMilliseconds: number,
    signal: AbortSignal,
  ): Promise<Map<Feed, Error>> {
    signal.throwIfAborted();
    let answers: FetchAnswer[] | 'throttled';
    try {
      const limits = { waitMilliseconds, partitionBytes: this.#partitionBytes, bytes: leader.bytes };
      answers = await fetchPartitions(this.#cluster.node(leader.id, 'records'), feeds, limits);
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof PassingError)) throw error;
      return new Map(feeds.map((feed) => [feed, error]));
    }
    signal.throwIfAborted();
    const failures = new Map<Feed, Error>();
    if (answers === 'throttled') {
      leader.bytes = Math.max(LEAST_FETCH_BYTES, Math.floor(leader.bytes / 4));
      leader.throttledSince ??= performance.now();
      return failures;
    }
    leader.bytes = Math.min(MAX_FETCH_BYTES, leader.bytes * 2);
    leader.throttledSince = undefined;
    const byName = new Map(answers.map((answer) => [partitionName(answer), answer]));
    for (const feed of feeds.filter((own) => leader.feeds.has(own))) {
      const answer = byName.get(partitionName(feed));
      if (answer?.errorCode === 0) {
        if (this.#isHungry(feed)) feed.receive(answer);
      } else if (answer?.errorCode === Code.offsetOutOfRange) {
        failures.set(feed, new OffsetGoneError(feed));
      } else {
        const error = answer === undefined ? leftOut() : errorFor(answer.errorCode, `read topic ${feed.topic}`);
        if (!(error instanceof PassingError)) throw error;
        failures.set(feed, error);
      }
    }
    return failures;
  }
}

function openTransaction({ topic, partition, end }: Feed): string {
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
