// Creates topics that are at least as safe as the cluster's own defaults would make them.
import { RetriableError } from '../api/index.ts';
import { count } from '../text/index.ts';
import type { Cluster } from './cluster.ts';
import { Code, errorFor, FORBIDDEN } from './errors.ts';
import { type Answer, type Encoder, exchange } from './wire.ts';

/** The largest record batch that our topics accept. It is twice the 4 MiB that graphd accepts in a request. */
export const MAX_MESSAGE_BYTES = 8 * 1024 * 1024;

/** The first version whose answer includes the settings that the topic gets. It needs Kafka 2.4 or later. */
const CREATE_TOPICS = { apiName: 'CreateTopics', apiKey: 19, apiVersion: 5, flexible: true };
const CREATE_TIMEOUT = 20_000;
const USUAL_REPLICAS = 3;
const CLUSTER_DEFAULT = -1;

export interface TopicSpec {
  readonly topic: string;
  readonly partitions: number;
  /** By default `kafka.replicationFactor`. */
  readonly replicas?: number;
  readonly config?: Readonly<Record<string, string>>;
}

/** The result of a dry run that creates a topic with no settings. */
interface Trial {
  readonly errorCode: number;
  readonly errorMessage: string | null;
  /** Missing if our user may not describe the topic's settings. */
  readonly defaults?: { readonly replicas: number; readonly inSync: number; readonly messageBytes: number };
}

/** Creates the topics that do not exist yet, and returns the partition count of every topic. */
export async function ensureTopics(
  cluster: Cluster,
  specs: readonly TopicSpec[],
  signal: AbortSignal,
): Promise<Map<string, number>> {
  const leftToCluster = new Set<string>();
  const topics = await cluster.retry(async () => {
    const found = await cluster.describe(specs.map(({ topic }) => topic));
    const missing = specs.filter(({ topic }) => !found.has(topic));
    if (missing.length === 0) return found;
    const planned = await Promise.all(missing.map((spec) => withReplicas(cluster, spec)));
    for (const { topic, replicas } of planned) if (replicas === CLUSTER_DEFAULT) leftToCluster.add(topic);
    await create(cluster, planned, missing);
    throw new RetriableError(`Topic ${missing[0].topic} is being created.`);
  }, signal);
  for (const { topic, replicas } of topics.values()) {
    if (!leftToCluster.has(topic) || replicas >= USUAL_REPLICAS) continue;
    cluster.log.warn(
      `Topic ${topic} has only the cluster's default of ${count(replicas, 'replica')}. For more in new topics, set ` +
        'kafka.replicationFactor, or give our Kafka user DescribeConfigs on them.',
    );
  }
  return new Map([...topics].map(([topic, { leaders }]) => [topic, leaders.length]));
}

/** Whether our user may create a topic, as far as Kafka can tell us without creating it. */
export async function mayCreate(cluster: Cluster, topic: string): Promise<boolean> {
  return !FORBIDDEN.includes((await tryCreating(cluster, topic))?.errorCode ?? 0);
}

/** Does a dry run of creating a topic. Returns `undefined` if the cluster is too old to report the result. */
async function tryCreating(cluster: Cluster, topic: string, replicas = CLUSTER_DEFAULT): Promise<Trial | undefined> {
  const controller = await cluster.controller().connected();
  if (!controller.supports(CREATE_TOPICS)) return undefined;
  const encode = (out: Encoder): void => {
    out.writeUVarInt(2).writeUVarIntString(topic).writeInt32(1).writeInt16(replicas);
    // No assignments, settings or tagged fields. The 1 after the timeout says to validate only.
    out.writeUVarInt(1).writeUVarInt(1).writeUVarInt(0).writeInt32(CREATE_TIMEOUT).writeInt8(1).writeUVarInt(0);
  };
  const decode = (answer: Answer): Trial =>
    answer.skip(4).structs((): Trial => {
      answer.string();
      const [errorCode, errorMessage, factor] = [answer.int16(), answer.string(), answer.skip(4).int16()];
      const config = new Map(
        answer.structs(() => {
          const entry = [answer.string(), Number(answer.string())] as const;
          answer.skip(3);
          return entry;
        }),
      );
      const [inSync = 1, messageBytes = 0] = ['min.insync.replicas', 'max.message.bytes'].map((key) => config.get(key));
      return { errorCode, errorMessage, defaults: factor > 0 ? { replicas: factor, inSync, messageBytes } : undefined };
    })[0];
  return controller.send(() => exchange(CREATE_TOPICS, encode, decode), 'create topics');
}

/** Chooses a topic's replication factor, and the settings that depend on it. */
async function withReplicas(cluster: Cluster, spec: TopicSpec): Promise<Required<TopicSpec>> {
  const given = spec.replicas ?? cluster.config['kafka.replicationFactor'];
  // A broker that is down is not listed, but a KRaft cluster still gives it replicas.
  const hasRoomFor = async (replicas: number): Promise<boolean> =>
    cluster.brokerCount >= replicas || (await tryCreating(cluster, spec.topic, replicas))?.errorCode === 0;
  const trial = await tryCreating(cluster, spec.topic, given);
  const defaults = trial ? trial.defaults : { replicas: 1, inSync: 1, messageBytes: 0 };
  if (trial && (trial.errorCode === Code.invalidReplicationFactor || isRetriable(trial.errorCode))) {
    throw refusal(spec.topic, trial, given !== undefined);
  }
  let replicas = given ?? USUAL_REPLICAS;
  if (given === undefined) {
    while (replicas > 1 && !(await hasRoomFor(replicas))) replicas--;
    if (defaults !== undefined) replicas = Math.max(replicas, defaults.replicas, defaults.inSync);
    else if (trial?.errorCode === 0 && (await hasRoomFor(replicas + 1))) replicas = CLUSTER_DEFAULT;
  }
  // With one replica in sync, an acknowledged record would not survive the loss of a broker.
  const inSync = defaults && Math.min(replicas, Math.max(defaults.inSync, replicas >= USUAL_REPLICAS ? 2 : 1));
  const config = {
    'max.message.bytes': String(Math.max(MAX_MESSAGE_BYTES, defaults?.messageBytes ?? 0)),
    ...(inSync !== undefined || replicas === 1 ? { 'min.insync.replicas': String(inSync ?? 1) } : {}),
    ...spec.config,
  };
  return { ...spec, replicas, config };
}

async function create(
  cluster: Cluster,
  planned: readonly Required<TopicSpec>[],
  asked: readonly TopicSpec[],
): Promise<void> {
  const topics = planned.map(({ topic, partitions, config, replicas }) => ({
    topic,
    numPartitions: partitions,
    replicationFactor: replicas,
    configEntries: Object.entries(config).map(([name, value]) => ({ name, value })),
  }));
  const { topicErrors } = await cluster.controller().request<{
    topicErrors: (Trial & { topic: string })[];
  }>('CreateTopics', { topics, validateOnly: false, timeout: CREATE_TIMEOUT }, 'create topics');
  const failed = topicErrors.find(({ errorCode }) => errorCode !== 0 && errorCode !== Code.topicExists);
  if (failed === undefined) return;
  const given =
    asked.find(({ topic }) => topic === failed.topic)?.replicas ?? cluster.config['kafka.replicationFactor'];
  throw refusal(failed.topic, failed, given !== undefined);
}

function isRetriable(errorCode: number): boolean {
  return errorCode !== 0 && errorFor(errorCode, '') instanceof RetriableError;
}

/**
 * Creates the error for a failed creation. If the user did not choose the replication factor, having too few brokers
 * for it means that a broker is down, so the error is retriable.
 */
function refusal(topic: string, { errorCode, errorMessage }: Trial, isGiven: boolean): Error {
  const error = errorFor(errorCode, `create topic ${topic}`, errorMessage);
  if (errorCode !== Code.invalidReplicationFactor || isGiven) return error;
  return new RetriableError(
    `Too few Kafka brokers are up to give topic ${topic} the replicas that the cluster asks for (${errorMessage}). ` +
      'Start the missing brokers, or set kafka.replicationFactor.',
  );
}
