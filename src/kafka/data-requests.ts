// Produce and Fetch, with record batches as opaque bytes. kafkajs's own versions take them apart record by record.
import Encoder from 'kafkajs/src/protocol/encoder.js';
import { byTopic, type TopicPartition } from './cluster.ts';
import type { Exchange, Link } from './link.ts';
import type { AbortedTransaction } from './record-batch.ts';

const ALL_REPLICAS = -1;
const READ_COMMITTED = 1;
const PRODUCE_TIMEOUT = 30_000;
const MAX_FETCH_BYTES = 4 * 1024 * 1024;

export interface PartitionAnswer extends TopicPartition {
  readonly errorCode: number;
}

export function produce(
  link: Link,
  transactionalId: string | null,
  batches: readonly (TopicPartition & { bytes: Buffer })[],
): Promise<PartitionAnswer[]> {
  const topics = byTopic(batches);
  const encode = (): Encoder =>
    new Encoder()
      .writeString(transactionalId)
      .writeInt16(ALL_REPLICAS)
      .writeInt32(PRODUCE_TIMEOUT)
      .writeInt32(topics.length);
  const rest = topics.flatMap(({ topic, partitions }) => [
    new Encoder().writeString(topic).writeInt32(partitions.length).buffer,
    ...partitions.flatMap(({ partition, bytes }) => [
      new Encoder().writeInt32(partition).writeInt32(bytes.length).buffer,
      bytes,
    ]),
  ]);
  const decode = (answer: Answer): PartitionAnswer[] => answer.partitions(() => answer.skip(24));
  return link.send(() => ({ ...exchange('Produce', 0, 7, encode, decode), rest }), 'store records');
}

export interface FetchAnswer extends PartitionAnswer {
  /** The offset before which no transaction is open. */
  readonly stableEnd: number;
  readonly aborted: AbortedTransaction[];
  readonly bytes: Buffer;
}

export function fetchPartitions(
  link: Link,
  positions: readonly (TopicPartition & { offset: number })[],
  limits: { waitMilliseconds: number; partitionBytes: number },
): Promise<FetchAnswer[]> {
  const encode = (): Encoder => {
    const out = new Encoder();
    out.writeInt32(-1).writeInt32(limits.waitMilliseconds).writeInt32(1).writeInt32(MAX_FETCH_BYTES);
    out.writeInt8(READ_COMMITTED).writeInt32(0).writeInt32(-1);
    writePartitions(out, positions, ({ offset }) =>
      out.writeInt32(-1).writeInt64(offset).writeInt64(-1).writeInt32(limits.partitionBytes),
    );
    return out.writeInt32(0).writeString('');
  };
  const decode = (answer: Answer): FetchAnswer[] => {
    answer.skip(10);
    return answer.partitions(() => {
      answer.skip(8);
      const stableEnd = Number(answer.int64());
      answer.skip(8);
      const aborted = answer.list(() => ({ producer: answer.int64(), firstOffset: Number(answer.int64()) }));
      answer.skip(4);
      return { stableEnd, aborted, bytes: answer.take(answer.int32()) };
    });
  };
  return link.send(() => exchange('Fetch', 1, 11, encode, decode), 'send records');
}

function writePartitions<T extends TopicPartition>(out: Encoder, items: readonly T[], write: (item: T) => void): void {
  const topics = byTopic(items);
  out.writeInt32(topics.length);
  for (const { topic, partitions } of topics) {
    out.writeString(topic).writeInt32(partitions.length);
    for (const item of partitions) {
      out.writeInt32(item.partition);
      write(item);
    }
  }
}

function exchange(
  apiName: string,
  apiKey: number,
  apiVersion: number,
  encode: () => Encoder,
  decode: (answer: Answer) => unknown,
): Exchange {
  return {
    request: { apiName, apiKey, apiVersion, encode: () => Promise.resolve(encode()) },
    response: { decode: (payload) => decode(new Answer(payload)), parse: (decoded) => decoded },
  };
}

class Answer {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  skip(bytes: number): object {
    this.#at += bytes;
    return {};
  }

  take(length: number): Buffer {
    return this.#bytes.subarray(this.#at, (this.#at += Math.max(0, length)));
  }

  int16(): number {
    return this.take(2).readInt16BE();
  }

  int32(): number {
    return this.take(4).readInt32BE();
  }

  int64(): bigint {
    return this.take(8).readBigInt64BE();
  }

  list<T>(item: () => T): T[] {
    return Array.from({ length: this.int32() }, item);
  }

  partitions<T>(rest: () => T): (PartitionAnswer & T)[] {
    return this.list(() => {
      const topic = this.take(this.int16()).toString();
      return this.list(() => ({ topic, partition: this.int32(), errorCode: this.int16(), ...rest() }));
    }).flat();
  }
}
