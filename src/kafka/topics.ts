import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { errorFor, leftOut } from './errors.ts';

const TOPIC_RESOURCE = 2;
const SET_ON_TOPIC = 1;

interface ConfigEntry {
  readonly configName: string;
  readonly configValue: string;
  readonly configSource: number;
}

/** Returns the id of each of these topics that exists. The ids are `undefined` if Kafka is older than 2.8. */
export async function topicIds(
  cluster: Cluster,
  topics: readonly string[],
  signal: AbortSignal,
): Promise<Map<string, string | undefined>> {
  const found = await cluster.retry(() => cluster.describe([...new Set(topics)]), signal);
  return new Map([...found].map(([topic, { id }]) => [topic, id]));
}

/** Whether two ids that were seen for one topic name show that the topic was deleted and created again. */
export function isReplaced(id: string | undefined, otherId: string | undefined): boolean {
  return id !== undefined && otherId !== undefined && id !== otherId;
}

/** Returns all the settings of a topic, including those that it inherits from the cluster. It does not retry. */
export async function topicConfig(cluster: Cluster, topic: string): Promise<Map<string, string>> {
  const entries = await configEntries(cluster, topic);
  return new Map(entries.map(({ configName, configValue }) => [configName, configValue]));
}

/** Applies these settings to a topic, and keeps its other settings. It alters nothing if they are already in effect. */
export function configureTopic(
  cluster: Cluster,
  topic: string,
  config: Readonly<Record<string, string>>,
  signal: AbortSignal,
): Promise<void> {
  return cluster.retry(async () => {
    const present = await configEntries(cluster, topic);
    if (present.every(({ configName, configValue }) => (config[configName] ?? configValue) === configValue)) return;
    // This request replaces all of a topic's own settings.
    const own = present
      .filter(({ configSource }) => configSource === SET_ON_TOPIC)
      .map((entry) => [entry.configName, entry.configValue]);
    const entries = Object.entries({ ...Object.fromEntries(own), ...config } as object).map(([name, value]) => ({
      name,
      value: String(value),
    }));
    const resources = [{ type: TOPIC_RESOURCE, name: topic, configEntries: entries }];
    const doing = `set ${Object.keys(config).join(' and ')} of topic ${topic}`;
    await askController(cluster, 'AlterConfigs', { resources, validateOnly: false }, doing);
  }, signal);
}

async function configEntries(cluster: Cluster, topic: string): Promise<ConfigEntry[]> {
  await cluster.describe([topic]);
  const fields = { resources: [{ type: TOPIC_RESOURCE, name: topic }], includeSynonyms: false };
  const doing = `describe the settings of topic ${topic}`;
  return (await askController<{ configEntries: ConfigEntry[] }>(cluster, 'DescribeConfigs', fields, doing))
    .configEntries;
}

async function askController<T>(cluster: Cluster, api: string, fields: object, doing: string): Promise<T> {
  const { resources } = await cluster
    .controller()
    .request<{ resources: (T & { errorCode: number; errorMessage: string | null })[] }>(api, fields, doing);
  if (resources[0].errorCode !== 0) throw errorFor(resources[0].errorCode, doing, resources[0].errorMessage);
  return resources[0];
}

export function partitionsOf(counts: ReadonlyMap<string, number>): TopicPartition[] {
  return [...counts].flatMap(([topic, count]) =>
    Array.from({ length: count }, (_, partition) => ({ topic, partition })),
  );
}

/**
 * Returns an offset for each partition, by `partitionName`. `first` is the first offset that Kafka still has, `end` is
 * the end offset, and `stable` is the last stable offset, before which no transaction is open.
 */
export function listOffsets(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  which: 'first' | 'end' | 'stable',
  signal: AbortSignal,
): Promise<Map<string, number>> {
  return cluster.retry(async () => {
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
