// What an operator does to a cluster, and kafkajs has no call for.
import { setTimeout as sleep } from 'node:timers/promises';
import { RetriableError } from '../../src/api/index.ts';
import { errorFor } from '../../src/kafka/errors.ts';
import type { Cluster, TopicPartition } from '../../src/kafka/index.ts';
import { type Answer, type Encoder, exchange } from '../../src/kafka/wire.ts';

type Quotas = Partial<Record<'producer_byte_rate' | 'consumer_byte_rate', number | null>>;

/** `decode` gives the answer's error code. */
function ask(
  cluster: Cluster,
  kind: Parameters<typeof exchange>[0],
  encode: (out: Encoder) => unknown,
  decode: (answer: Answer) => number,
  signal: AbortSignal,
) {
  return cluster.retry(async () => {
    await cluster.metadata([]);
    const code = await cluster.controller().send<number>(() => exchange(kind, encode, decode), kind.apiName);
    if (code !== 0) throw errorFor(code, kind.apiName);
  }, signal);
}

/** Sets the quotas of a user or a client id. `null` removes one. */
export function setQuotas(cluster: Cluster, of: ['user' | 'client-id', string], quotas: Quotas, signal: AbortSignal) {
  const encode = (out: Encoder) => {
    out.writeInt32(1).writeInt32(1).writeString(of[0]).writeString(of[1]).writeInt32(Object.keys(quotas).length);
    for (const [name, rate] of Object.entries(quotas)) {
      const value = Buffer.alloc(8);
      value.writeDoubleBE(rate ?? 0);
      out
        .writeString(name)
        .writeBuffer(value)
        .writeInt8(Number(rate === null));
    }
    out.writeInt8(0);
  };
  const kind = { apiName: 'AlterClientQuotas', apiKey: 49, apiVersion: 0 };
  return ask(cluster, kind, encode, (answer) => answer.skip(8).int16(), signal);
}

/** The replicas of each partition of a topic, and those that are in sync. */
export async function replicasOf(cluster: Cluster, topic: string) {
  type Described = { topicMetadata: { partitionMetadata: Partition[] }[] };
  type Partition = { partitionId: number; leader: number; replicas: number[]; isr: number[] };
  const fields = { topics: [topic], allowAutoTopicCreation: false };
  const { topicMetadata } = await cluster.askAny((link) =>
    link.request<Described>('Metadata', fields, 'describe', 3000),
  );
  return topicMetadata[0].partitionMetadata.sort((a, b) => a.partitionId - b.partitionId);
}

/** Makes another replica the leader of a partition. The old leader stays, as a follower. */
export async function moveLeader(
  cluster: Cluster,
  { topic, partition }: TopicPartition,
  to: number,
  signal: AbortSignal,
) {
  const state = async () => (await cluster.retry(() => replicasOf(cluster, topic), signal))[partition];
  const replicas = [to, ...(await state()).replicas.filter((id) => id !== to)];
  const reassign = (out: Encoder) => {
    out.writeInt32(10_000).writeUVarInt(2).writeUVarIntString(topic).writeUVarInt(2).writeInt32(partition);
    out.writeUVarInt(replicas.length + 1);
    for (const id of replicas) out.writeInt32(id);
    out.writeUVarInt(0).writeUVarInt(0).writeUVarInt(0);
  };
  const elect = (out: Encoder) =>
    out.writeInt8(0).writeInt32(1).writeString(topic).writeInt32(1).writeInt32(partition).writeInt32(10_000);
  const errorCode = (answer: Answer) => answer.skip(4).int16();
  const reassignment = { apiName: 'AlterPartitionReassignments', apiKey: 45, apiVersion: 0, flexible: true };
  await ask(cluster, reassignment, reassign, errorCode, signal);
  // The election does nothing until the new leader is in sync.
  for (; (await state()).leader !== to; await sleep(100, undefined, { signal })) {
    await ask(cluster, { apiName: 'ElectLeaders', apiKey: 43, apiVersion: 1 }, elect, errorCode, signal);
  }
}

/** Resolves when every partition of these topics has all its replicas in sync. */
export function allInSync(cluster: Cluster, topics: readonly string[], signal: AbortSignal) {
  return cluster.retry(async () => {
    for (const topic of topics) {
      const isBehind = (await replicasOf(cluster, topic)).some(({ replicas, isr }) => isr.length < replicas.length);
      if (isBehind) throw new RetriableError(`A replica of ${topic} is behind.`);
    }
  }, signal);
}

/** The number of the broker that coordinates a group or a transactional id. */
export function coordinatorOf(cluster: Cluster, kind: 'group' | 'transaction', id: string, signal: AbortSignal) {
  return cluster.retry(async () => {
    const fields = { groupId: id, coordinatorType: kind === 'group' ? 0 : 1 };
    const { errorCode, coordinator } = await cluster.askAny((link) =>
      link.request<{ errorCode: number; coordinator: { nodeId: number } }>('GroupCoordinator', fields, 'find it'),
    );
    if (errorCode !== 0) throw errorFor(errorCode, 'find a coordinator');
    return coordinator.nodeId;
  }, signal);
}
