import { PassingError } from '../api/index.ts';
import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { Code, errorFor, leftOut } from './errors.ts';

/** The largest record batch that our topics take. Twice the 4 MiB that graphd takes in a request. */
export const MAX_MESSAGE_BYTES = 8 * 1024 * 1024;

const TOPIC_RESOURCE = 2;
const SET_ON_TOPIC = 1;

export interface TopicSpec {
  readonly topic: string;
  readonly partitions: number;
  /** By default `kafka.replicationFactor`. */
  readonly replicas?: number;
  readonly config?: Readonly<Record<string, string>>;
}

/** Creates those of the topics that are missing, and returns how many partitions each has. */
export function ensureTopics(
  cluster: Cluster,
  specs: readonly TopicSpec[],
  signal: AbortSignal,
): Promise<Map<string, number>> {
  return cluster.persist(async () => {
    const counts = await cluster.partitionCounts(specs.map(({ topic }) => topic));
    const missing = specs.filter(({ topic }) => !counts.has(topic));
    if (missing.length === 0) return counts;
    await create(cluster, missing);
    throw new PassingError(`Topic ${missing[0].topic} is being created.`);
  }, signal);
}

async function create(cluster: Cluster, specs: readonly TopicSpec[]): Promise<void> {
  const configured = cluster.config['kafka.replicationFactor'];
  const topics = specs.map(({ topic, partitions, config, replicas }) => {
    const replicationFactor = replicas ?? configured ?? Math.min(3, cluster.brokerCount);
    const common = {
      'max.message.bytes': String(MAX_MESSAGE_BYTES),
      // With one replica in sync, an acknowledged record would not survive the loss of a broker.
      'min.insync.replicas': replicationFactor >= 3 ? '2' : '1',
    };
    const configEntries = Object.entries({ ...common, ...config }).map(([name, value]) => ({ name, value }));
    return { topic, numPartitions: partitions, replicationFactor, configEntries };
  });
  const { topicErrors } = await cluster.controller().request<{
    topicErrors: { topic: string; errorCode: number; errorMessage: string | null }[];
  }>('CreateTopics', { topics, validateOnly: false, timeout: 20_000 }, 'create topics');
  for (const { topic, errorCode, errorMessage } of topicErrors) {
    if (errorCode === 0 || errorCode === Code.topicExists) continue;
    const error = errorFor(errorCode, `create topic ${topic}`, errorMessage);
    // A factor that we chose is too high only if a broker has gone since we counted them.
    const chosen = specs.find((spec) => spec.topic === topic)?.replicas ?? configured;
    const outage = errorCode === Code.invalidReplicationFactor && chosen === undefined;
    throw outage ? new PassingError(error.message) : error;
  }
}

/** Gives a topic these settings, and keeps its others. It asks for no change where none is needed. */
export function configureTopic(
  cluster: Cluster,
  topic: string,
  config: Readonly<Record<string, string>>,
  signal: AbortSignal,
): Promise<void> {
  const doing = `set ${Object.keys(config).join(' and ')} of topic ${topic}`;
  const resource = { type: TOPIC_RESOURCE, name: topic };
  const ask = async <T>(api: string, fields: object): Promise<T> => {
    const { resources } = await cluster
      .controller()
      .request<{ resources: (T & { errorCode: number; errorMessage: string | null })[] }>(api, fields, doing);
    if (resources[0].errorCode !== 0) throw errorFor(resources[0].errorCode, doing, resources[0].errorMessage);
    return resources[0];
  };
  return cluster.persist(async () => {
    await cluster.partitionCounts([topic]);
    const { configEntries } = await ask<{
      configEntries: { configName: string; configValue: string; configSource: number }[];
    }>('DescribeConfigs', { resources: [resource], includeSynonyms: false });
    if (configEntries.every(({ configName, configValue }) => (config[configName] ?? configValue) === configValue))
      return;
    // This request replaces all of a topic's own settings.
    const own = configEntries
      .filter(({ configSource }) => configSource === SET_ON_TOPIC)
      .map((entry) => [entry.configName, entry.configValue]);
    const entries = Object.entries({ ...Object.fromEntries(own), ...config } as object).map(([name, value]) => ({
      name,
      value: String(value),
    }));
    await ask('AlterConfigs', { resources: [{ ...resource, configEntries: entries }], validateOnly: false });
  }, signal);
}

export function partitionsOf(counts: ReadonlyMap<string, number>): TopicPartition[] {
  return [...counts].flatMap(([topic, count]) =>
    Array.from({ length: count }, (_, partition) => ({ topic, partition })),
  );
}

/**
 * An offset for each partition, by `partitionName`: the `first` that is still kept; the `end`; or the `stable` end,
 * before which no transaction is open.
 */
export function listOffsets(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  which: 'first' | 'end' | 'stable',
  signal: AbortSignal,
): Promise<Map<string, number>> {
  return cluster.persist(async () => {
    const offsets = new Map<string, number>();
    const wanted = partitions.map(({ topic, partition }) => ({
      topic,
      partition,
      timestamp: which === 'first' ? -2 : -1,
    }));
    await cluster.withLeaders(wanted, async (leader, own) => {
      const fields = { replicaId: -1, isolationLevel: which === 'stable' ? 1 : 0, topics: byTopic(own) };
      const { responses } = await cluster.node(leader).request<{
        responses: { topic: string; partitions: { partition: number; errorCode: number; offset: string }[] }[];
      }>('ListOffsets', fields, 'list offsets');
      for (const { topic, partitions: answers } of responses) {
        for (const { partition, errorCode, offset } of answers) {
          if (errorCode !== 0) throw errorFor(errorCode, `list the offsets of topic ${topic}`);
          offsets.set(partitionName({ topic, partition }), Number(offset));
        }
      }
    });
    if (!wanted.every((place) => offsets.has(partitionName(place)))) throw leftOut();
    return offsets;
  }, signal);
}
