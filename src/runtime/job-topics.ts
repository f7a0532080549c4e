import { configureTopic, ensureTopics } from '../kafka/index.ts';
import type { JobServices } from './job-services.ts';
import { isPublished, type PublishedEntry } from './plan.ts';

/**
 * The entries with the topics that they had before. An entry's topic is named otherwise while another entry shares its
 * name, and it would be left behind whenever such an entry is added or removed.
 */
export async function keepTopics(
  { plan, cluster, checkpoints }: JobServices,
  signal: AbortSignal,
  planned = plan.entries.filter(isPublished),
): Promise<PublishedEntry[]> {
  const candidates = planned.flatMap(({ input: { names } }) => (names ? [names.alone, names.shared] : []));
  const existing = await cluster.persist(
    () => cluster.partitionCounts([...candidates, checkpoints.spec.topic]),
    signal,
  );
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

/** Creates what is missing, and returns how many partitions each topic has. */
export async function createTopics(
  services: JobServices,
  entries: readonly PublishedEntry[],
  signal: AbortSignal,
): Promise<Map<string, number>> {
  const specs = entries.map(({ input: { topic, partitions } }) => ({ topic, partitions }));
  const counts = await ensureTopics(
    services.cluster,
    [...specs, services.checkpoints.spec, services.deadLetters.spec],
    signal,
  );
  for (const { topic, rounds } of entries.map(({ input }) => input).filter(({ rounds }) => rounds.mode === 'mirror')) {
    const config = { 'cleanup.policy': 'compact', 'delete.retention.ms': String(rounds.tombstoneRetention) };
    await configureTopic(services.cluster, topic, config, signal);
  }
  return counts;
}
