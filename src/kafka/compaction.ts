import { FatalError } from '../api/index.ts';
import type { Cluster } from './cluster.ts';
import { FORBIDDEN, isBrokerError } from './errors.ts';
import { listOffsets, topicConfig } from './topics.ts';

/** Whether anything has ever been stored in the first partition of a topic. */
export async function hasRecords(cluster: Cluster, topic: string, signal: AbortSignal): Promise<boolean> {
  if (!(await cluster.describe([topic])).has(topic)) return false;
  const [end] = (await listOffsets(cluster, [{ topic, partition: 0 }], 'end', signal)).values();
  return end > 0;
}

/**
 * Checks that a topic that stores state is compacted, since somebody else may have created it. If retention deletes the
 * topic's records, this function throws. It only warns if `isInUse` says that the topic already has state. `state`
 * describes what the topic stores, for the message.
 */
export async function requireCompaction(
  cluster: Cluster,
  { topic, state }: { topic: string; state: string },
  isInUse: () => Promise<boolean>,
  signal: AbortSignal,
): Promise<void> {
  if (!(await cluster.describe([topic], [topic])).has(topic)) return;
  const cause = await retentionOf(cluster, topic, signal);
  if (cause === undefined) return;
  const message =
    `Topic ${topic} keeps ${state}, but ${cause}. Make it compacted: "kafka-configs.sh --bootstrap-server BROKER ` +
    `--alter --entity-type topics --entity-name ${topic} --add-config cleanup.policy=compact".`;
  if (!(await isInUse())) throw new FatalError(message);
  cluster.log.warn(message);
}

async function retentionOf(cluster: Cluster, topic: string, signal: AbortSignal): Promise<string | undefined> {
  try {
    const config = await topicConfig(cluster, topic);
    const policy = config.get('cleanup.policy') ?? '';
    const isLimited = ['retention.ms', 'retention.bytes'].some((key) => Number(config.get(key)) >= 0);
    return policy.includes('delete') && isLimited
      ? `its cleanup.policy is ${policy}, so Kafka deletes old records`
      : undefined;
  } catch (error) {
    if (!isBrokerError(error, ...FORBIDDEN)) throw error;
    // Without permission to read the settings, we can only see their effect. Compaction does not move a partition's
    // first offset.
    const [first] = (await listOffsets(cluster, [{ topic, partition: 0 }], 'first', signal)).values();
    return first > 0 ? 'Kafka has deleted its oldest records' : undefined;
  }
}
