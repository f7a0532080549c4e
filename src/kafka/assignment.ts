// Subscriptions and assignments in the standard consumer encoding, so that Kafka's own tools can show the group.
import protocol from 'kafkajs/src/consumer/assignerProtocol.js';
import type { Json } from '../api/index.ts';
import type { TopicPartition } from './cluster.ts';

export interface Share {
  readonly partitions: readonly TopicPartition[];
  /** What each member brought to the rebalance. */
  readonly notes: readonly Json[];
}

interface Subscription {
  /** Part of the subscription, so that a member that sees a topic grow sets off a rebalance by joining again. */
  readonly counts: [topic: string, partitions: number][];
  readonly note: Json;
  /** Differs at each join. A member that joined again unchanged would be handed the last generation's notes. */
  readonly turn: number;
  /** Asks for the whole of its topics. Of several members that do, one gets them. */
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

/** Deals each topic's partitions in turn to the members that know of them. Only the leader is given the members. */
export function assign(
  members: readonly { memberId: string; memberMetadata: Buffer }[],
): { memberId: string; memberAssignment: Buffer }[] {
  const hands = members
    .toSorted((a, b) => (a.memberId < b.memberId ? -1 : 1))
    .map(({ memberId, memberMetadata }) => {
      const { counts, note, exclusive } = JSON.parse(
        String(protocol.MemberMetadata.decode(memberMetadata)?.userData),
      ) as Subscription;
      const assignment = Object.create(null) as Record<string, number[]>;
      return { memberId, counts: new Map(counts), note, exclusive, assignment };
    });
  let turn = 0;
  for (const topic of new Set(hands.flatMap(({ counts }) => [...counts.keys()]))) {
    for (let partition = 0; ; partition++) {
      const takers = hands.filter(({ counts }) => partition < (counts.get(topic) ?? 0));
      if (takers.length === 0) break;
      const taker = takers.find(({ exclusive }) => exclusive) ?? takers[turn++ % takers.length];
      (taker.assignment[topic] ??= []).push(partition);
    }
  }
  const userData = Buffer.from(JSON.stringify(hands.map(({ note }) => note)));
  return hands.map(({ memberId, assignment }) => ({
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
