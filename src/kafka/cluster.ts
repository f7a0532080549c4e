import { type Address, FatalError, type Logger, PassingError, Patience, settings, TlsClient } from '../api/index.ts';
import { Code, errorFor, throwWorst } from './errors.ts';
import { Link } from './link.ts';
import type { KafkaConfig } from './settings.ts';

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

interface MetadataAnswer {
  brokers: (Address & { nodeId: number })[];
  controllerId: number;
  clusterId: string | null;
  topicMetadata: {
    topic: string;
    topicErrorCode: number;
    isInternal: boolean;
    partitionMetadata: { partitionId: number; leader: number }[];
  }[];
}

/**
 * Finds the broker for each request. A broker answers one request at a time on a connection, so whatever waits long
 * (a fetch, a rebalance) works on a `fork` of its own. Apart from `persist`, a call tries once, and throws a
 * `PassingError` in an outage.
 */
export class Cluster {
  readonly config: KafkaConfig;
  /** As of the last `partitionCounts`. */
  id: string | null = null;
  readonly #patience: Patience;
  #tls: TlsClient | undefined;
  readonly #links = new Map<string, Link>();
  readonly #leaders = new Map<string, number[]>();
  readonly #coordinators = new Map<string, Address>();
  #brokers = new Map<number, Address>();
  #controller = -1;
  #closed = false;

  constructor(config: KafkaConfig, log: Logger | Patience) {
    this.config = config;
    this.#tls = TlsClient.ifEnabled('kafka.tls', config);
    this.#patience = log instanceof Patience ? log : new Patience('Kafka', log);
  }

  /** The same cluster over other connections. Its user closes it. */
  fork(): Cluster {
    const fork = new Cluster(this.config, this.#patience);
    fork.#tls = this.#tls;
    return fork;
  }

  /** Waits out outages, finding leaders and coordinators anew after each failure. */
  persist<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.#patience.persist(async () => {
      try {
        return await attempt();
      } catch (error) {
        this.forgetRoutes();
        throw error;
      }
    }, signal);
  }

  forgetRoutes(): void {
    this.#leaders.clear();
    this.#coordinators.clear();
  }

  /** The number of partitions of each of these topics that exists, or of every topic that is not Kafka's own. */
  async partitionCounts(topics: readonly string[] | 'all'): Promise<Map<string, number>> {
    if (topics !== 'all' && topics.length === 0) return new Map();
    const fields = { topics: topics === 'all' ? [] : topics, allowAutoTopicCreation: false };
    const answer = await this.#askAny<MetadataAnswer>('Metadata', fields, 'list its topics');
    this.#brokers = new Map(answer.brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#controller = answer.controllerId;
    this.id = answer.clusterId;
    const counts = new Map<string, number>();
    for (const { topic, topicErrorCode, isInternal, partitionMetadata } of answer.topicMetadata) {
      if (topicErrorCode === Code.unknownTopic || (isInternal && topics === 'all')) continue;
      if (topicErrorCode !== 0) throw errorFor(topicErrorCode, `describe topic ${topic}`);
      const leaders: number[] = [];
      for (const { partitionId, leader } of partitionMetadata) leaders[partitionId] = leader;
      this.#leaders.set(topic, leaders);
      counts.set(topic, leaders.length);
    }
    return counts;
  }

  /** As of the last `partitionCounts`. */
  get brokerCount(): number {
    return this.#brokers.size;
  }

  /** As of the last `partitionCounts`. */
  controller(): Link {
    return this.node(this.#controller);
  }

  node(id: number): Link {
    const address = this.#brokers.get(id);
    if (address === undefined) throw new PassingError(`Kafka broker ${id} is not in the cluster at present.`);
    return this.#link(address);
  }

  /**
   * Calls `work` for each leader of some of the partitions, all at once, and waits for every call. Only then does it
   * throw what went wrong, so that a partition with no leader, or a broker that is down, holds up none of the others.
   */
  async withLeaders<T extends TopicPartition>(
    items: readonly T[],
    work: (leader: number, own: T[]) => Promise<void>,
  ): Promise<void> {
    const leaderOf = ({ topic, partition }: T): number | undefined => this.#leaders.get(topic)?.[partition];
    await this.partitionCounts(byTopic(items.filter((item) => (leaderOf(item) ?? -1) < 0)).map(({ topic }) => topic));
    const groups = new Map<number, T[]>();
    for (const item of items) addTo(groups, leaderOf(item) ?? -1, item);
    const outcomes = await Promise.allSettled(
      [...groups].map(async ([leader, own]) => {
        if (leader >= 0) return work(leader, own);
        const { topic, partition } = own[0];
        throw new PassingError(
          leaderOf(own[0]) === undefined
            ? `Kafka has no partition ${partition} of topic ${topic}.`
            : `Partition ${partition} of topic ${topic} has no leader.`,
        );
      }),
    );
    throwWorst(outcomes.flatMap((outcome): unknown[] => (outcome.status === 'rejected' ? [outcome.reason] : [])));
  }

  async coordinator(kind: 'group' | 'transaction', id: string): Promise<Link> {
    let address = this.#coordinators.get(`${kind} ${id}`);
    if (address === undefined) {
      const doing = `find the coordinator of ${kind} ${id}`;
      const fields = { groupId: id, coordinatorType: kind === 'group' ? 0 : 1 };
      const answer = await this.#askAny<{ errorCode: number; coordinator: Address }>('GroupCoordinator', fields, doing);
      if (answer.errorCode !== 0) throw errorFor(answer.errorCode, doing);
      address = { host: answer.coordinator.host, port: answer.coordinator.port };
      this.#coordinators.set(`${kind} ${id}`, address);
    }
    return this.#link(address);
  }

  /** Fails the requests in flight. The next one connects again. */
  disconnect(): void {
    for (const link of this.#links.values()) link.close();
    this.#links.clear();
  }

  close(): void {
    this.#closed = true;
    this.disconnect();
  }

  #link(address: Address): Link {
    if (this.#closed) throw new FatalError('The connection to Kafka is closed.');
    const name = settings.showAddress(address);
    let link = this.#links.get(name);
    if (link === undefined || link.broken) {
      // Brokers may come back under new addresses any number of times.
      for (const [other, { broken }] of this.#links) if (broken) this.#links.delete(other);
      this.#links.set(name, (link = new Link(address, this.config, this.#tls)));
    }
    return link;
  }

  async #askAny<T>(api: string, fields: object, doing: string): Promise<T> {
    const known = [...this.#brokers.values(), ...this.config['kafka.brokers']];
    const addresses = [...new Map(known.map((address) => [settings.showAddress(address), address]))];
    const isOpen = (name: string): number => Number(this.#links.get(name)?.broken === false);
    let failure: unknown;
    for (const [, address] of addresses.sort(([a], [b]) => isOpen(b) - isOpen(a))) {
      try {
        return await this.#link(address).request<T>(api, fields, doing);
      } catch (error) {
        if (!(error instanceof PassingError)) throw error;
        failure ??= error;
      }
    }
    throw failure;
  }
}
