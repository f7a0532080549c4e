// The Metadata request. kafkajs stops at version 6, which has neither leader epochs nor topic ids.
import type { Address } from '../api/index.ts';
import type { BrokerConnection } from './broker-connection.ts';
import { type Answer, type Encoder, exchange } from './wire.ts';

/** Kafka 2.8 and later. */
const WITH_IDS = { apiName: 'Metadata', apiKey: 3, apiVersion: 10, flexible: true };
const PLAIN = { apiName: 'Metadata', apiKey: 3, apiVersion: 6, flexible: false };
/** A short timeout, because any other broker can answer if this one does not. */
export const ANY_BROKER_TIMEOUT = 10_000;
const NO_ID = Buffer.alloc(16);

export interface Leadership {
  /** -1 while the partition has no leader. */
  readonly leader: number;
  /** The leader epoch, which increases whenever the leader changes. It is -1 if the broker does not report it. */
  readonly epoch: number;
}

export interface TopicMetadata {
  readonly topic: string;
  readonly errorCode: number;
  /** Changes when a topic is deleted and created again. It is `undefined` if the broker does not report it. */
  readonly id: string | undefined;
  readonly isInternal: boolean;
  /** The leader of each partition, by partition number. */
  readonly leaders: readonly Leadership[];
  readonly replicas: number;
  /** One bit for each operation that our user may do. Present only if it was requested and the broker reports it. */
  readonly operations: number | undefined;
}

export interface Metadata {
  readonly brokers: readonly (Address & { nodeId: number })[];
  readonly clusterId: string | null;
  readonly controllerId: number;
  readonly topics: readonly TopicMetadata[];
}

export function askMetadata(
  connection: BrokerConnection,
  topics: readonly string[] | 'all',
  withOperations = false,
): Promise<Metadata> {
  const encodePlain = (out: Encoder): void => {
    out.writeInt32(topics === 'all' ? -1 : topics.length);
    for (const topic of topics === 'all' ? [] : topics) out.writeString(topic);
    out.writeInt8(0);
  };
  const encodeWithIds = (out: Encoder): void => {
    out.writeUVarInt(topics === 'all' ? 0 : topics.length + 1);
    for (const topic of topics === 'all' ? [] : topics)
      out.writeBuffer(NO_ID).writeUVarIntString(topic).writeUVarInt(0);
    // Do not create missing topics automatically, and do not ask for the permissions on the cluster.
    out.writeInt8(0).writeInt8(0).writeInt8(Number(withOperations)).writeUVarInt(0);
  };
  return connection.send(
    () =>
      connection.supports(WITH_IDS)
        ? exchange(WITH_IDS, encodeWithIds, (answer) => decode(answer, true))
        : exchange(PLAIN, encodePlain, (answer) => decode(answer, false)),
    'list its topics',
    ANY_BROKER_TIMEOUT,
  );
}

function decode(answer: Answer, withIds: boolean): Metadata {
  const brokers = answer.skip(4).structs(() => {
    const broker = { nodeId: answer.int32(), host: answer.string() as string, port: answer.int32() };
    answer.string();
    return broker;
  });
  const [clusterId, controllerId] = [answer.string(), answer.int32()];
  const topics = answer.structs((): TopicMetadata => {
    const [errorCode, topic] = [answer.int16(), answer.string() as string];
    const id = withIds ? answer.take(NO_ID.length) : NO_ID;
    const isInternal = answer.int8() !== 0;
    const leaders: Leadership[] = [];
    const [replicas = 0] = answer.structs(() => {
      leaders[answer.skip(2).int32()] = { leader: answer.int32(), epoch: withIds ? answer.int32() : -1 };
      // All the replicas, those in sync, and those that are offline.
      return [0, 1, 2].map(() => answer.list(() => answer.int32()))[0].length;
    });
    const bits = withIds ? answer.int32() : -1;
    const known = {
      id: id.equals(NO_ID) ? undefined : id.toString('base64url'),
      operations: bits < 0 ? undefined : bits,
    };
    return { topic, errorCode, isInternal, leaders, replicas, ...known };
  });
  return { brokers, clusterId, controllerId, topics };
}
