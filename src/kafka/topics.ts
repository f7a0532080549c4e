import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { errorFor, leftOut } from './errors.ts';

const TOPIC_RESOURCE = 2;
const SET_ON_TOPIC = 1;

interface ConfigEntry {
  readonly configName: string;
  readonly configValue: string;
  readonly configSource: number;
}

/** The id of each of these topics that exists. It is `undefined` where Kafka is older than 2.8. */
export async function topicIds(
  cluster: Cluster,
  topics: readonly string[],
  signal: AbortSignal,
): Promise<Map<string, string | undefined>> {
  const found = await cluster.retry(() => cluster.describe([...new Set(topics)]), signal);
  return new Map([...found].map(([topic, { id }]) => [topic, id]));
}

/** Whether two ids that one name has had show that its topic was deleted and created again. */
export function isReplaced(id: string | undefined, otherId: string | undefined): boolean {
  return id !== undefined && otherId !== undefined && id !== otherId;
}

/** All the settings of a topic, its own and the cluster's. It tries once. */
export async function topicConfig(cluster: Cluster, topic: string): Promise<Map<string, string>> {
  const entries = await configEntries(cluster, topic);
  return new Map(entries.map(({ configName, configValue }) => [configName, configValue]));
}

/** Gives a topic these settings, and keeps its others. It asks for no change where none is needed. */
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
 * An offset for each partition, by `partitionName`: the `first` that is still kept; the `end`; or the `stable` end,
 * before which no transaction is open.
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
