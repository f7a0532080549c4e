// Finds out which permissions our Kafka user has, using only requests that change nothing.
import type { Cluster } from './cluster.ts';
import { Code, FORBIDDEN } from './errors.ts';
import { mayCreate } from './topic-creation.ts';

/** The bit of each operation in a topic's `authorized_operations`. */
const TOPIC_OPERATIONS = { Read: 3, Write: 4, Create: 5, DescribeConfigs: 10, AlterConfigs: 11 };
/** No producer has this id, so an `EndTxn` request with it cannot end a real transaction. */
const NO_PRODUCER = String(2n ** 63n - 1n);

export type TopicOperation = keyof typeof TOPIC_OPERATIONS;

/** A permission, in the terms of `kafka-acls.sh`. `Create` is needed only while the topic does not exist. */
export type Acl =
  | { readonly resource: 'topic'; readonly name: string; readonly operation: TopicOperation }
  | { readonly resource: 'group'; readonly name: string; readonly operation: 'Read' }
  | { readonly resource: 'transactional-id'; readonly name: string; readonly operation: 'Write' };

/** Returns the needed ACLs that are missing. Kafka before 2.8 only reports whether a topic is forbidden entirely. */
export async function missingAcls(cluster: Cluster, needed: readonly Acl[]): Promise<Acl[]> {
  const names = [...new Set(needed.flatMap(({ resource, name }) => (resource === 'topic' ? name : [])))];
  const topics = new Map((await cluster.metadata(names, true)).map((metadata) => [metadata.topic, metadata]));
  // A broker checks the permission before it looks at the group or the transaction, so any broker can answer.
  const isRefused = async (api: string, fields: object): Promise<boolean> => {
    const { errorCode } = await cluster.askAny((connection) =>
      connection.request<{ errorCode: number }>(api, fields, 'check a right'),
    );
    return FORBIDDEN.includes(errorCode);
  };
  const isMissing = async (acl: Acl): Promise<boolean> => {
    if (acl.resource === 'group')
      return isRefused('Heartbeat', { groupId: acl.name, groupGenerationId: -1, memberId: '-' });
    if (acl.resource === 'transactional-id') {
      const ids = { transactionalId: acl.name, producerId: NO_PRODUCER, producerEpoch: 0 };
      return isRefused('EndTxn', { ...ids, transactionResult: false });
    }
    const { errorCode, operations } = topics.get(acl.name) ?? {};
    if (acl.operation === 'Create') return errorCode !== 0 && !(await mayCreate(cluster, acl.name));
    if (errorCode === Code.topicForbidden) return true;
    return operations !== undefined && (operations & (1 << TOPIC_OPERATIONS[acl.operation])) === 0;
  };
  const missing: Acl[] = [];
  for (const acl of needed) if (await isMissing(acl)) missing.push(acl);
  return missing;
}
