import { randomUUID } from 'node:crypto';
import {
  configureTopic,
  ensureTopics,
  hasRecords,
  RecordAccumulator,
  requireCompaction,
  send,
  topicIds,
} from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import { isPublished, type PublishedEntry } from '../plan.ts';

/**
 * Returns the entries with the topics that they used before. An entry's default topic has a different name while
 * another entry shares the entry's name. Without this step, adding or removing such an entry would abandon the topic.
 */
export async function keepTopics(
  { plan, cluster, checkpoints }: JobServices,
  signal: AbortSignal,
  planned = plan.entries.filter(isPublished),
): Promise<PublishedEntry[]> {
  const candidates = planned.flatMap(({ input: { names } }) => (names ? [names.alone, names.shared] : []));
  // Our Kafka user may have no ACL for a topic name that the job does not use.
  const probed = [...candidates, checkpoints.spec.topic];
  const existing = await cluster.retry(() => cluster.describe(probed, probed), signal);
  const entries: PublishedEntry[] = [];
  for (const entry of planned) {
    const { names, identity } = entry.input;
    let { topic } = entry.input;
    if (names !== undefined && existing.has(names.shared)) {
      topic = names.shared;
    } else if (topic === names?.shared && existing.has(names.alone) && existing.has(checkpoints.spec.topic)) {
      await checkpoints.refresh(signal);
      if (checkpoints.source(names.alone)?.identity === identity) topic = names.alone;
    }
    entries.push({ ...entry, input: { ...entry.input, topic } });
  }
  return entries;
}

/** Creates the missing topics, and returns how many partitions each topic has. */
export async function createTopics(
  services: JobServices,
  entries: readonly PublishedEntry[],
  signal: AbortSignal,
): Promise<Map<string, number>> {
  const specs = entries.map((entry) => {
    const { topic, partitions } = entry.input;
    return { topic, partitions, config: mirrorConfig(entry) };
  });
  const counts = await ensureTopics(
    services.cluster,
    [...specs, services.checkpoints.spec, services.deadLetters.spec],
    signal,
  );
  for (const { topic, config } of specs) if (config) await configureTopic(services.cluster, topic, config, signal);
  await reloadReplacedTopics(services, entries, signal);
  return counts;
}

/** The settings that an entry's topic must have, if it is a mirror. */
export function mirrorConfig({ input: { rounds } }: PublishedEntry): Record<string, string> | undefined {
  if (rounds.mode !== 'mirror') return undefined;
  return { 'cleanup.policy': 'compact', 'delete.retention.ms': String(rounds.tombstoneRetention) };
}

/**
 * Requests a reload of each entry whose topic has been deleted and created again. The entry's checkpoint counts the old
 * topic's rows as published, but the sink may never have read them.
 */
export async function reloadReplacedTopics(
  { cluster, checkpoints, log }: JobServices,
  entries: readonly PublishedEntry[],
  signal: AbortSignal,
): Promise<void> {
  if (entries.length === 0) return;
  const ids = await topicIds(
    cluster,
    entries.map(({ input }) => input.topic),
    signal,
  );
  // Read only up to the stable offset: a killed process's transaction stays open until the tasks start, after this.
  await checkpoints.refresh(signal, 'stable');
  const accumulator = new RecordAccumulator();
  const warnings: string[] = [];
  for (const {
    id: entry,
    input: { topic, rounds },
  } of entries) {
    const [id, known] = [ids.get(topic), checkpoints.topic(topic)];
    if (id === undefined || id === known?.id) continue;
    if (known !== undefined) {
      checkpoints.putReload(accumulator, topic, randomUUID());
      const rest = rounds.mode === 'mirror' ? ' Rows whose deletion had not been written stay in the target.' : '';
      warnings.push(
        `${entry}: topic ${topic} was deleted and created again, so its source publishes every row again.${rest}`,
      );
    }
    checkpoints.putTopic(accumulator, topic, { id, replacedAt: known && Date.now() });
  }
  if (accumulator.size === 0) return;
  await send(cluster, accumulator, signal);
  for (const warning of warnings) log.warn(warning);
  await checkpoints.refresh(signal, 'stable');
}

/**
 * Checks that Kafka will not delete the job's checkpoints or schemas. If Kafka would, this throws for a new job, and
 * warns for a job that has already run.
 */
export async function requireLastingState(services: JobServices, signal: AbortSignal): Promise<void> {
  const { plan, cluster, checkpoints, registry } = services;
  const { topic } = checkpoints.spec;
  const hasRun = (): Promise<boolean> => hasRecords(cluster, topic, signal);
  await requireCompaction(cluster, { topic, state: "the job's progress" }, hasRun, signal);
  if (registry !== undefined || !plan.entries.some(isPublished)) return;
  const schemas = { topic: plan.config['kafka.schemaTopic'], state: "the schemas of the job's records" };
  await requireCompaction(cluster, schemas, hasRun, signal);
}
