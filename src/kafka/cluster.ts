import { type Address, FatalError, type Logger, MissingError, RetriableError, settings } from '../api/index.ts';
import { Retrier } from '../timers/index.ts';
import { TlsClient } from '../tls/index.ts';
import { Code, errorFor, throwWorst } from './errors.ts';
import { BrokerConnection } from './broker-connection.ts';
import { ANY_BROKER_TIMEOUT, askMetadata, type Leadership, type TopicMetadata } from './metadata.ts';
import type { KafkaConfig } from './settings.ts';
import { Throttling } from './throttling.ts';

/** The number of brokers that take turns to answer the requests that any broker can answer. */
const BROKERS_IN_TURN = 3;

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export function partitionName({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`;
}

/** Groups partitions by topic, which is how Kafka requests list them. */
export function byTopic<T extends TopicPartition>(items: readonly T[]): { topic: string; partitions: T[] }[] {
  const topics = new Map<string, T[]>();
  for (const item of items) addTo(topics, item.topic, item);
  return [...topics].map(([topic, partitions]) => ({ topic, partitions }));
}

function addTo<K, T>(groups: Map<K, T[]>, key: K, item: T): void {
  const group = groups.get(key);
  if (group === undefined) groups.set(key, [item]);
  else group.push(item);
}

/** Where a partition's requests go. */
export interface Route extends Leadership {
  readonly topicId: string | undefined;
}

/**
 * The client for a Kafka cluster. It finds the broker for each request, and caches metadata and connections. A job or a
 * worker creates one, and calls `close` when it ends. Connections are opened on first use, and replaced when they
 * break. Every method except `retry` tries once, and throws a `RetriableError` during an outage.
 *
 * A broker answers one request at a time on each connection. Code that waits long for an answer (a fetch, a rebalance)
 * therefore uses its own `fork`.
 */
export class Cluster {
  readonly config: KafkaConfig;
  readonly log: Logger;
  /** The cluster's id, as of the last `describe`. */
  id: string | null = null;
  readonly #shared: { retrier: Retrier; throttling: Throttling; tls: TlsClient | undefined };
  readonly #connections = new Map<string, BrokerConnection>();
  /** The newest known metadata of each topic. Only the topics in `#trusted` are used without asking a broker again. */
  readonly #topics = new Map<string, TopicMetadata>();
  readonly #trusted = new Set<string>();
  readonly #coordinators = new Map<string, Address>();
  #brokers = new Map<number, Address>();
  #controller = -1;
  #turn = 0;
  #closed = false;

  /** Only `fork` passes `parent`. */
  constructor(config: KafkaConfig, log: Logger, parent?: Cluster) {
    this.config = config;
    this.log = log;
    this.#shared = parent
      ? parent.#shared
      : {
          retrier: new Retrier('Kafka', log),
          throttling: new Throttling(log),
          tls: TlsClient.ifEnabled('kafka.tls', config),
        };
  }

  /** Returns a client for the same cluster that has its own connections. The caller must close it. */
  fork(): Cluster {
    const fork = new Cluster(this.config, this.log, this);
    // The brokers that the job names may be down by now.
    fork.#brokers = this.#brokers;
    return fork;
  }

  /** Retries `attempt` during an outage. After each failure, the leaders and coordinators are looked up again. */
  retry<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.#shared.retrier.retry(async () => {
      try {
        return await attempt();
      } catch (error) {
        this.forgetRoutes();
        throw error;
      }
    }, signal);
  }

  /**
   * Makes the next requests look up leaders and coordinators again. They ask a different broker, because a broker that
   * is cut off from the cluster keeps returning its old metadata.
   */
  forgetRoutes(): void {
    this.#trusted.clear();
    this.#coordinators.clear();
    this.#turn++;
  }

  /** Returns the partition count of each of these topics that exists. `all` means every topic that is not internal. */
  async partitionCounts(topics: readonly string[] | 'all'): Promise<Map<string, number>> {
    return new Map([...(await this.describe(topics))].map(([topic, { leaders }]) => [topic, leaders.length]));
  }

  /**
   * Returns the metadata of the topics that exist. A topic in `optional` counts as missing if access to it is
   * forbidden.
   */
  async describe(
    topics: readonly string[] | 'all',
    optional: readonly string[] = [],
  ): Promise<Map<string, TopicMetadata>> {
    const found = new Map<string, TopicMetadata>();
    if (topics !== 'all' && topics.length === 0) return found;
    for (const fresh of await this.metadata(topics)) {
      const { topic, errorCode, isInternal } = fresh;
      if (errorCode === Code.unknownTopic || (errorCode === Code.topicForbidden && optional.includes(topic))) {
        this.#topics.delete(topic);
        continue;
      }
      if (isInternal && topics === 'all') continue;
      if (errorCode !== 0) throw errorFor(errorCode, `describe topic ${topic}`);
      found.set(topic, withNewestLeaders(fresh, this.#topics.get(topic)));
    }
    for (const [topic, metadata] of found) {
      this.#topics.set(topic, metadata);
      this.#trusted.add(topic);
    }
    return found;
  }

  /** Returns one broker's answer unchanged, with an error code for each topic. */
  async metadata(topics: readonly string[] | 'all', withOperations = false): Promise<readonly TopicMetadata[]> {
    const answer = await this.askAny((connection) => askMetadata(connection, topics, withOperations));
    const brokers = answer.brokers.toSorted((a, b) => a.nodeId - b.nodeId);
    this.#brokers = new Map(brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#controller = answer.controllerId;
    this.id = answer.clusterId;
    return answer.topics;
  }

  /** Returns a partition's route, as of the last `describe` of its topic. */
  route({ topic, partition }: TopicPartition): Route | undefined {
    const known = this.#topics.get(topic);
    const leadership = known?.leaders[partition];
    return leadership && { ...leadership, topicId: known.id };
  }

  /** The number of brokers that are up, as of the last `describe`. */
  get brokerCount(): number {
    return this.#brokers.size;
  }

  /** Returns the connection to the controller, as of the last `describe`. */
  controller(): BrokerConnection {
    return this.node(this.#controller);
  }

  /**
   * Returns the connection to a broker. Records use a separate connection, because a broker's quota delays every other
   * request on the same connection.
   */
  node(id: number, purpose: 'records' | 'other' = 'other'): BrokerConnection {
    const address = this.#brokers.get(id);
    if (address === undefined) throw new RetriableError(`Kafka broker ${id} is not in the cluster at present.`);
    return this.#connection(address, purpose);
  }

  /** The longest remaining quota delay of any connection, in milliseconds. */
  get delay(): number {
    return Math.max(
      0,
      ...[...this.#connections.values()].map((connection) => (connection.broken ? 0 : connection.delay)),
    );
  }

  /**
   * Groups the partitions by leader, calls `work` for all the leaders concurrently, and waits for every call. It throws
   * a failure only after that, so that a partition without a leader, or a broker that is down, does not block the other
   * partitions.
   */
  async withLeaders<T extends TopicPartition>(
    items: readonly T[],
    work: (leader: number, own: T[]) => Promise<void>,
  ): Promise<void> {
    const leaderOf = (item: T): number | undefined => this.route(item)?.leader;
    const unknown = items.filter((item) => !this.#trusted.has(item.topic) || (leaderOf(item) ?? -1) < 0);
    await this.describe(byTopic(unknown).map(({ topic }) => topic));
    const groups = new Map<number, T[]>();
    for (const item of items) addTo(groups, leaderOf(item) ?? -1, item);
    const outcomes = await Promise.allSettled(
      [...groups].map(async ([leader, own]) => {
        if (leader >= 0) return work(leader, own);
        const { topic, partition } = own[0];
        throw leaderOf(own[0]) === undefined
          ? new MissingError(`Kafka has no partition ${partition} of topic ${topic}.`)
          : new RetriableError(`Partition ${partition} of topic ${topic} has no leader.`);
      }),
    );
    throwWorst(outcomes.flatMap((outcome): unknown[] => (outcome.status === 'rejected' ? [outcome.reason] : [])));
  }

  async coordinator(kind: 'group' | 'transaction', id: string): Promise<BrokerConnection> {
    let address = this.#coordinators.get(`${kind} ${id}`);
    if (address === undefined) {
      const doing = `find the coordinator of ${kind} ${id}`;
      const fields = { groupId: id, coordinatorType: kind === 'group' ? 0 : 1 };
      const answer = await this.askAny((connection) =>
        connection.request<{ errorCode: number; coordinator: Address }>(
          'GroupCoordinator',
          fields,
          doing,
          ANY_BROKER_TIMEOUT,
        ),
      );
      if (answer.errorCode !== 0) throw errorFor(answer.errorCode, doing);
      address = { host: answer.coordinator.host, port: answer.coordinator.port };
      this.#coordinators.set(`${kind} ${id}`, address);
    }
    return this.#connection(address);
  }

  /** Sends a request that any broker can answer. It tries one broker after another until one of them answers. */
  async askAny<T>(ask: (connection: BrokerConnection) => Promise<T>): Promise<T> {
    const listed = [...this.#brokers.values()];
    const first = listed.slice(this.#turn % Math.min(BROKERS_IN_TURN, listed.length));
    const known = [...first, ...listed, ...this.config['kafka.brokers']];
    let failure: unknown;
    for (const address of new Map(known.map((own) => [settings.showAddress(own), own])).values()) {
      try {
        return await ask(this.#connection(address));
      } catch (error) {
        if (!(error instanceof RetriableError)) throw error;
        failure ??= error;
        this.#turn++;
      }
    }
    throw failure;
  }

  /** Closes all connections, which fails the requests in flight. The next request connects again. */
  disconnect(): void {
    for (const connection of this.#connections.values()) connection.close();
    this.#connections.clear();
  }

  close(): void {
    this.#closed = true;
    this.disconnect();
  }

  #connection(address: Address, purpose = 'other'): BrokerConnection {
    if (this.#closed) throw new FatalError('The connection to Kafka is closed.');
    const name = `${settings.showAddress(address)} ${purpose}`;
    let connection = this.#connections.get(name);
    if (connection === undefined || connection.broken) {
      // Remove the broken connections, because brokers may restart with new addresses any number of times.
      for (const [other, { broken }] of this.#connections) if (broken) this.#connections.delete(other);
      this.#connections.set(
        name,
        (connection = new BrokerConnection(address, this.config, this.#shared.tls, this.#shared.throttling)),
      );
    }
    return connection;
  }
}

/** A broker's metadata may be out of date. It must not send us back to a leader that we know has been replaced. */
function withNewestLeaders(fresh: TopicMetadata, known: TopicMetadata | undefined): TopicMetadata {
  if (fresh.id === undefined || known?.id !== fresh.id) return fresh;
  const leaders = fresh.leaders.map((own, partition) => {
    const earlier = known.leaders.at(partition);
    return earlier !== undefined && earlier.epoch > own.epoch && own.epoch >= 0 ? earlier : own;
  });
  return { ...fresh, leaders };
}
