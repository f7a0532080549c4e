// The Kafka ACLs that a job needs. docs/how-to/security.md lists them.
import { FatalError } from '../../api/index.ts';
import { listed } from '../../text/index.ts';
import { type Acl, missingAcls, topicConfig, type TopicOperation } from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import { keepTopics, mirrorConfig } from '../state/job-topics.ts';
import { bulkGroupId, isSubscribed, type PublishedEntry, sourceGroupId } from '../plan.ts';
import { taskName } from '../source/source-task.ts';
import { subscribedTopics } from '../sink/subscriptions.ts';

const OWN: readonly TopicOperation[] = ['Create', 'Read', 'Write'];

/** Returns one problem for each topic, group or transactional id that lacks an ACL. It writes nothing. */
export async function aclProblems(services: JobServices, signal: AbortSignal): Promise<Error[]> {
  // The connection check has already reported why Kafka is unreachable.
  if (services.cluster.brokerCount === 0) return [];
  const missing = await missingAcls(services.cluster, await neededAcls(services, signal));
  const user = services.plan.config['kafka.sasl.user'] ?? 'NAME';
  const resources = new Set(missing.map(({ resource, name }) => `${resource} ${name}`));
  return [...resources].map((resource) => {
    const own = missing.filter((acl) => `${acl.resource} ${acl.name}` === resource);
    const operations = [...new Set(own.map(({ operation }) => operation))];
    const flags = operations.map((operation) => `--operation ${operation}`).join(' ');
    return new FatalError(
      `Our Kafka user has no ACL for ${listed(operations)} on ${resource}. Grant it with "kafka-acls.sh ` +
        `--bootstrap-server BROKER --add --allow-principal User:${user} ${flags} --${resource}".`,
    );
  });
}

async function neededAcls(services: JobServices, signal: AbortSignal): Promise<Acl[]> {
  const { plan, checkpoints, deadLetters, registry } = services;
  const on = (name: string, operations: readonly TopicOperation[]): Acl[] =>
    operations.map((operation) => ({ resource: 'topic', name, operation }));
  const published = await keepTopics(services, signal);
  const subscribed = plan.entries.filter(isSubscribed);
  const matched = await subscribedTopics(
    services,
    subscribed.filter(({ input }) => input.pattern),
  );
  const foreign = [
    ...subscribed.flatMap(({ input }) => input.topics),
    ...[...matched.values()].flatMap((own) => [...own.keys()]),
  ];
  const groups = [
    ...plan.sinks.flatMap((sink) => [sink.group, ...(services.sinkOf({ sink }).bulk ? [bulkGroupId(sink)] : [])]),
    ...(published.length > 0 ? [sourceGroupId(plan)] : []),
  ];
  const acls = [
    ...on(checkpoints.spec.topic, OWN),
    ...on(deadLetters.topic, OWN),
    ...(published.length > 0 && registry === undefined ? on(plan.config['kafka.schemaTopic'], OWN) : []),
    ...foreign.flatMap((topic) => on(topic, ['Read'])),
    ...groups.map((name): Acl => ({ resource: 'group', name, operation: 'Read' })),
  ];
  for (const entry of published) {
    const { topic, rounds } = entry.input;
    acls.push(...on(topic, [...OWN, ...(await mirrorOperations(services, entry))]));
    for (let slot = 0; slot < rounds.tasks; slot++) {
      acls.push({ resource: 'transactional-id', name: `connect-${taskName(topic, slot)}`, operation: 'Write' });
    }
  }
  return acls;
}

/** A mirror reads its topic's settings, and changes them if they differ from the ones that it needs. */
async function mirrorOperations({ cluster }: JobServices, entry: PublishedEntry): Promise<TopicOperation[]> {
  const wanted = mirrorConfig(entry);
  if (wanted === undefined) return [];
  const present = await topicConfig(cluster, entry.input.topic).catch(() => undefined);
  const differs = present !== undefined && Object.entries(wanted).some(([key, value]) => present.get(key) !== value);
  return differs ? ['DescribeConfigs', 'AlterConfigs'] : ['DescribeConfigs'];
}
