import { MissingError } from '../../api/index.ts';
import { recordReader } from './record-pipeline.ts';
import type { JobServices } from '../job-services.ts';
import { type EntryPlan, isPublished, isSubscribed, type SubscribedEntry } from '../plan.ts';
import type { Route } from './sink-assignment.ts';
import { subscribedTopics, type Topics } from './subscriptions.ts';

/** For each topic to read: its number of partitions, and the entries that read it. */
export interface SinkTopics {
  readonly counts: Topics;
  readonly readers: ReadonlyMap<string, Route[]>;
}

export function routesFor(services: JobServices, entries: readonly EntryPlan[]): Route[] {
  return entries.map((entry) => ({ entry, reader: recordReader(services, entry) }));
}

export function sinkTopics(services: JobServices, routes: readonly Route[], signal: AbortSignal): Promise<SinkTopics> {
  const { cluster } = services;
  const entries = routes.map(({ entry }) => entry);
  const published = entries.filter(isPublished).map(({ input }) => input.topic);
  const subscribed = entries.filter(isSubscribed);
  return cluster.retry(async () => {
    const found = await subscribedTopics(services, subscribed);
    const counts = new Map([
      ...(await cluster.partitionCounts(published)),
      ...[...found.values()].flatMap((own) => [...own]),
    ]);
    const missing = [...published, ...subscribed.flatMap(({ input }) => input.topics)].find(
      (name) => !counts.has(name),
    );
    // A broker that has just started may not know the topic yet.
    if (missing !== undefined) throw new MissingError(`Topic ${missing} does not exist.`);
    const reads = (entry: EntryPlan, topic: string): boolean | undefined =>
      isPublished(entry) ? entry.input.topic === topic : found.get(entry as SubscribedEntry)?.has(topic);
    const routesOf = (topic: string): Route[] => routes.filter(({ entry }) => reads(entry, topic));
    return { counts, readers: new Map([...counts.keys()].map((topic) => [topic, routesOf(topic)])) };
  }, signal);
}
