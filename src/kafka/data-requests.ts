// The Produce and Fetch requests, with record batches as opaque bytes. kafkajs's versions process every record
// separately.
import { byTopic, type TopicPartition } from './cluster.ts';
import type { BrokerConnection } from './broker-connection.ts';
import type { AbortedTransaction } from './record-batch.ts';
import { type Answer, Encoder, exchange } from './wire.ts';

const PRODUCE = { apiName: 'Produce', apiKey: 0, apiVersion: 7 };
const FETCH = { apiName: 'Fetch', apiKey: 1, apiVersion: 11 };
const ALL_REPLICAS = -1;
const READ_COMMITTED = 1;
const PRODUCE_TIMEOUT = 30_000;
export const MAX_FETCH_BYTES = 4 * 1024 * 1024;

export interface PartitionAnswer extends TopicPartition {
  readonly errorCode: number;
}

export function produce(
  connection: BrokerConnection,
  transactionalId: string | null,
  batches: readonly (TopicPartition & { bytes: Buffer })[],
): Promise<PartitionAnswer[]> {
  const topics = byTopic(batches);
  const encode = (out: Encoder): Encoder =>
    out.writeString(transactionalId).writeInt16(ALL_REPLICAS).writeInt32(PRODUCE_TIMEOUT).writeInt32(topics.length);
  const rest = topics.flatMap(({ topic, partitions }) => [
    new Encoder().writeString(topic).writeInt32(partitions.length).buffer,
    ...partitions.flatMap(({ partition, bytes }) => [
      new Encoder().writeInt32(partition).writeInt32(bytes.length).buffer,
      bytes,
    ]),
  ]);
  const decode = (answer: Answer): PartitionAnswer[] => {
    const answers = partitionsIn(answer, () => (answer.skip(24), {}));
    connection.throttled(PRODUCE.apiName, answer.int32());
    return answers;
  };
  return connection.send(() => ({ ...exchange(PRODUCE, encode, decode), rest }), 'store records');
}

export interface FetchAnswer extends PartitionAnswer {
  /** The high watermark: all in-sync replicas have the records before this offset. */
  readonly end: number;
  /** The last stable offset: no transaction is open before this offset. */
  readonly stableEnd: number;
  readonly aborted: AbortedTransaction[];
  readonly bytes: Buffer;
}

/**
 * Sends one fetch request. Returns `throttled` if the broker sent an empty answer to enforce a quota. A follower also
 * serves fetches, so a broker can tell us that the leader has moved only if we send the leader's `epoch`.
 */
export function fetchPartitions(
  connection: BrokerConnection,
  positions: readonly (TopicPartition & { offset: number; epoch?: number })[],
  limits: { waitMilliseconds: number; partitionBytes: number; bytes?: number },
): Promise<FetchAnswer[] | 'throttled'> {
  const encode = (out: Encoder): void => {
    out.writeInt32(-1).writeInt32(limits.waitMilliseconds).writeInt32(1);
    out.writeInt32(limits.bytes ?? MAX_FETCH_BYTES);
    out.writeInt8(READ_COMMITTED).writeInt32(0).writeInt32(-1);
    const topics = byTopic(positions);
    out.writeInt32(topics.length);
    for (const { topic, partitions } of topics) {
      out.writeString(topic).writeInt32(partitions.length);
      for (const { partition, epoch = -1, offset } of partitions) {
        out.writeInt32(partition).writeInt32(epoch).writeInt64(offset).writeInt64(-1).writeInt32(limits.partitionBytes);
      }
    }
    out.writeInt32(0).writeString('');
  };
  const decode = (answer: Answer): FetchAnswer[] | 'throttled' => {
    const delay = answer.int32();
    connection.throttled(FETCH.apiName, delay);
    const answers = partitionsIn(answer.skip(6), () => {
      const [end, stableEnd] = [Number(answer.int64()), Number(answer.int64())];
      const aborted = answer.skip(8).list(() => ({ producer: answer.int64(), firstOffset: Number(answer.int64()) }));
      return { end, stableEnd, aborted, bytes: answer.take(answer.skip(4).int32()) };
    });
    return delay > 0 && answers.length === 0 ? 'throttled' : answers;
  };
  return connection.send(() => exchange(FETCH, encode, decode), 'send records');
}

function partitionsIn<T>(answer: Answer, rest: () => T): (PartitionAnswer & T)[] {
  return answer
    .list(() => {
      const topic = answer.string() as string;
      return answer.list(() => ({ topic, partition: answer.int32(), errorCode: answer.int16(), ...rest() }));
    })
    .flat();
}
