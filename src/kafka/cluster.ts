import { type Address, FatalError, type Logger, MissingError, RetriableError, settings } from '../api/index.ts';
import { Retrier } from '../timers/index.ts';
import { TlsClient } from '../tls/index.ts';
import { Code, errorFor, throwWorst } from './errors.ts';
import { BrokerConnection } from './broker-connection.ts';
import { ANY_BROKER_TIMEOUT, askMetadata, type Leadership, type TopicMetadata } from './metadata.ts';
import type { KafkaConfig } from './settings.ts';
import { Throttling } from './throttling.ts';

/** How many of the brokers take turns at answering what any of them can. */
const BROKERS_IN_TURN = 3;

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export function partitionName({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`;
}

/** The shape in which requests list partitions. */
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
 * Finds the broker for each request. A broker answers one request at a time on a connection, so whatever waits long
 * (a fetch, a rebalance) works on a `fork` of its own. Apart from `persist`, a call tries once, and throws a
 * `RetriableError` in an outage.
 */
export class Cluster {
  readonly config: KafkaConfig;
  readonly log: Logger;
  /** As of the last `describe`. */
  id: string | null = null;
  readonly #shared: { retrier: Retrier; throttling: Throttling; tls: TlsClient | undefined };
  readonly #brokerConnections = new Map<string, BrokerConnection>();
  /** The newest that any broker has said of each topic. Only those in `#trusted` are used without asking again. */
  readonly #topics = new Map<string, TopicMetadata>();
  readonly #trusted = new Set<string>();
  readonly #coordinators = new Map<string, Address>();
  #brokers = new Map<number, Address>();
  #controller = -1;
  #turn = 0;
  #closed = false;

  /** `parent` is for `fork`. */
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

  /** The same cluster over other connections. Its user closes it. */
  fork(): Cluster {
    const fork = new Cluster(this.config, this.log, this);
    // The brokers that the job names may be down by now.
    fork.#brokers = this.#brokers;
    return fork;
  }

  /** Waits out outages, finding leaders and coordinators anew after each failure. */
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

  /** Another broker is asked next, since one that is cut off from the cluster goes on giving its old routes. */
  forgetRoutes(): void {
    this.#trusted.clear();
    this.#coordinators.clear();
    this.#turn++;
  }

  /** The number of partitions of each of these topics that exists, or of every topic that is not Kafka's own. */
  async partitionCounts(topics: readonly string[] | 'all'): Promise<Map<string, number>> {
    return new Map([...(await this.describe(topics))].map(([topic, { leaders }]) => [topic, leaders.length]));
  }

  /** The same topics, with all that Kafka says of them. Those that are `optional` count as missing if they are forbidden. */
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

  /** One broker's answer as it is, with an error code for each topic. */
  async metadata(topics: readonly string[] | 'all', withOperations = false): Promise<readonly TopicMetadata[]> {
    const answer = await this.askAny((brokerConnection) => askMetadata(brokerConnection, topics, withOperations));
    const brokers = answer.brokers.toSorted((a, b) => a.nodeId - b.nodeId);
    this.#brokers = new Map(brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#controller = answer.controllerId;
    this.id = answer.clusterId;
    return answer.topics;
  }

  /** As of the last `describe` of its topic. */
  route({ topic, partition }: TopicPartition): Route | undefined {
    const known = this.#topics.get(topic);
    const leadership = known?.leaders[partition];
    return leadership && { ...leadership, topicId: known.id };
  }

  /** The brokers that are up, as of the last `describe`. */
  get brokerCount(): number {
    return this.#brokers.size;
  }

  /** As of the last `describe`. */
  controller(): BrokerConnection {
    return this.node(this.#controller);
  }

  /** Records travel over a connection of their own, because a broker's quota holds up everything else on it. */
  node(id: number, purpose: 'records' | 'other' = 'other'): BrokerConnection {
    const address = this.#brokers.get(id);
    if (address === undefined) throw new RetriableError(`Kafka broker ${id} is not in the cluster at present.`);
    return this.#brokerConnection(address, purpose);
  }

  /** For how many more milliseconds a quota holds back some connection. */
  get delay(): number {
    return Math.max(
      0,
      ...[...this.#brokerConnections.values()].map((brokerConnection) =>
        brokerConnection.broken ? 0 : brokerConnection.delay,
      ),
    );
  }

  /**
   * Calls `work` for each leader of some of the partitions, all at once, and waits for every call. Only then does it
   * throw what went wrong, so that a partition with no leader, or a broker that is down, holds up none of the others.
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
      const answer = await this.askAny((brokerConnection) =>
        brokerConnection.request<{ errorCode: number; coordinator: Address }>(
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
    return this.#brokerConnection(address);
  }

  /** Makes a request that any broker can answer, of one after another until one does. */
  async askAny<T>(ask: (brokerConnection: BrokerConnection) => Promise<T>): Promise<T> {
    const listed = [...this.#brokers.values()];
    const first = listed.slice(this.#turn % Math.min(BROKERS_IN_TURN, listed.length));
    const known = [...first, ...listed, ...this.config['kafka.brokers']];
    let failure: unknown;
    for (const address of new Map(known.map((own) => [settings.showAddress(own), own])).values()) {
      try {
        return await ask(this.#brokerConnection(address));
      } catch (error) {
        if (!(error instanceof RetriableError)) throw error;
        failure ??= error;
        this.#turn++;
      }
    }
    throw failure;
  }

  /** Fails the requests in flight. The next one connects again. */
  disconnect(): void {
    for (const brokerConnection of this.#brokerConnections.values()) brokerConnection.close();
    this.#brokerConnections.clear();
  }

  close(): void {
    this.#closed = true;
    this.disconnect();
  }

  #brokerConnection(address: Address, purpose = 'other'): BrokerConnection {
    if (this.#closed) throw new FatalError('The connection to Kafka is closed.');
    const name = `${settings.showAddress(address)} ${purpose}`;
    let brokerConnection = this.#brokerConnections.get(name);
    if (brokerConnection === undefined || brokerConnection.broken) {
      // Brokers may come back under new addresses any number of times.
      for (const [other, { broken }] of this.#brokerConnections) if (broken) this.#brokerConnections.delete(other);
      this.#brokerConnections.set(
        name,
        (brokerConnection = new BrokerConnection(address, this.config, this.#shared.tls, this.#shared.throttling)),
      );
    }
    return brokerConnection;
  }
}

/** A broker may be behind the others, and must not send us back to a leader that we know to be replaced. */
function withNewestLeaders(fresh: TopicMetadata, known: TopicMetadata | undefined): TopicMetadata {
  if (fresh.id === undefined || known?.id !== fresh.id) return fresh;
  const leaders = fresh.leaders.map((own, partition) => {
    const earlier = known.leaders.at(partition);
    return earlier !== undefined && earlier.epoch > own.epoch && own.epoch >= 0 ? earlier : own;
  });
  return { ...fresh, leaders };
}
