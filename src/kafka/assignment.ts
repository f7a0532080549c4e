// Subscriptions and assignments in the standard consumer encoding, so that Kafka's own tools can show the group.
import protocol from 'kafkajs/src/consumer/assignerProtocol.js';
import type { Json } from '../api/index.ts';
import type { TopicPartition } from './cluster.ts';

export interface Share {
  readonly partitions: readonly TopicPartition[];
  /** The note (custom metadata) that each member sent when it joined this generation. */
  readonly notes: readonly Json[];
}

interface Subscription {
  /**
   * The partition counts are in the subscription, so that a member that sees a topic grow starts a rebalance by
   * rejoining.
   */
  readonly counts: [topic: string, partitions: number][];
  readonly note: Json;
  /**
   * Changes at each join. A member that rejoined with an unchanged subscription would get the last generation's notes.
   */
  readonly turn: number;
  /** The member asks for all the partitions of its topics. If several members ask for this, one of them gets them. */
  readonly exclusive?: boolean;
}

export function encodeSubscription(
  topics: ReadonlyMap<string, number>,
  note: Json,
  turn: number,
  exclusive?: boolean,
): Buffer {
  const userData = Buffer.from(JSON.stringify({ counts: [...topics], note, turn, exclusive } satisfies Subscription));
  return protocol.MemberMetadata.encode({ version: 0, topics: [...topics.keys()], userData });
}

/**
 * Assigns each topic's partitions round-robin to the members that know of them. Only the group leader receives the list
 * of members.
 */
export function assign(
  members: readonly { memberId: string; memberMetadata: Buffer }[],
): { memberId: string; memberAssignment: Buffer }[] {
  const subscribers = members
    .toSorted((a, b) => (a.memberId < b.memberId ? -1 : 1))
    .map(({ memberId, memberMetadata }) => {
      const { counts, note, exclusive } = JSON.parse(
        String(protocol.MemberMetadata.decode(memberMetadata)?.userData),
      ) as Subscription;
      const assignment = Object.create(null) as Record<string, number[]>;
      return { memberId, counts: new Map(counts), note, exclusive, assignment };
    });
  let turn = 0;
  for (const topic of new Set(subscribers.flatMap(({ counts }) => [...counts.keys()]))) {
    for (let partition = 0; ; partition++) {
      const candidates = subscribers.filter(({ counts }) => partition < (counts.get(topic) ?? 0));
      if (candidates.length === 0) break;
      const owner = candidates.find(({ exclusive }) => exclusive) ?? candidates[turn++ % candidates.length];
      (owner.assignment[topic] ??= []).push(partition);
    }
  }
  const userData = Buffer.from(JSON.stringify(subscribers.map(({ note }) => note)));
  return subscribers.map(({ memberId, assignment }) => ({
    memberId,
    memberAssignment: protocol.MemberAssignment.encode({ version: 0, assignment, userData }),
  }));
}

export function decodeAssignment(bytes: Buffer): Share {
  const decoded = protocol.MemberAssignment.decode(bytes);
  if (decoded === null) return { partitions: [], notes: [] };
  return {
    partitions: Object.entries(decoded.assignment).flatMap(([topic, own]) =>
      own.map((partition) => ({ topic, partition })),
    ),
    notes: JSON.parse(String(decoded.userData)) as Json[],
  };
}
