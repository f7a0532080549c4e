import { ByteWriter } from '../bytes/index.ts';
import { partitionName, type TopicPartition } from './cluster.ts';
import { BatchWriter, encodeHeaders, type Header, type KafkaRecord } from './record-batch.ts';
import { MAX_MESSAGE_BYTES } from './topic-creation.ts';

/** Half of a broker's default limit, so that batches also fit in a topic that somebody else created. */
const BATCH_BYTES = 512 * 1024;

/** The maximum total size of the key, value and headers of one record. */
export const MAX_RECORD_BYTES = MAX_MESSAGE_BYTES - 1024;

export interface PlainRecord {
  readonly key: Uint8Array | string | null;
  readonly value: Uint8Array | string | null;
  readonly headers?: readonly Header[];
  /** Milliseconds since 1970. If it is omitted or is not a safe integer, the accumulator's timestamp is used. */
  readonly timestamp?: number;
}

/** The records waiting for one partition, in order. */
export class PartitionQueue implements TopicPartition {
  readonly topic: string;
  readonly partition: number;
  readonly batches: BatchWriter[] = [];

  readonly #reusable: BatchWriter[];
  #last: BatchWriter | undefined;

  /** `reusable` lists batches that are no longer needed. The queue removes batches from it to reuse their buffers. */
  constructor({ topic, partition }: TopicPartition, reusable: BatchWriter[] = []) {
    this.#reusable = reusable;
    this.topic = topic;
    this.partition = partition;
  }

  /** The parts are copied. `headers` holds what `encodeHeaders` writes. */
  add(key: ByteWriter | null, value: ByteWriter | null, headers: ByteWriter, timestamp: number): void {
    const size = (key?.length ?? 0) + (value?.length ?? 0) + headers.length;
    let batch = this.#last;
    if (batch === undefined || batch.size + size > BATCH_BYTES) {
      this.batches.push((this.#last = batch = new BatchWriter(timestamp, this.#reusable.pop())));
    }
    batch.add(key, value, headers, timestamp);
  }
}

/** Collects the records for one `send`. It has no size limit, so the caller must check `size`. */
export class RecordAccumulator {
  readonly #partitionQueues = new Map<string, PartitionQueue>();
  /** The timestamp for records that have none of their own. */
  readonly timestamp = Date.now();

  partitionQueue(place: TopicPartition, reusable?: BatchWriter[]): PartitionQueue {
    let queue = this.#partitionQueues.get(partitionName(place));
    if (queue === undefined)
      this.#partitionQueues.set(partitionName(place), (queue = new PartitionQueue(place, reusable)));
    return queue;
  }

  add(place: TopicPartition, { key, value, headers = [], timestamp = this.timestamp }: PlainRecord): this {
    const encoded = new ByteWriter(64);
    encodeHeaders(headers, encoded);
    const time = Number.isSafeInteger(timestamp) ? timestamp : this.timestamp;
    this.partitionQueue(place).add(writerOf(key), writerOf(value), encoded, time);
    return this;
  }

  /** The queues that are not empty. */
  get partitionQueues(): PartitionQueue[] {
    return [...this.#partitionQueues.values()].filter(({ batches }) => batches.length > 0);
  }

  get size(): number {
    return this.partitionQueues.flatMap(({ batches }) => batches).reduce((total, { size }) => total + size, 0);
  }
}

/** Builds a record as a consumer would read it from the given offset. */
export function recordOf({ key, value, headers = [], timestamp = -1 }: PlainRecord, offset: number): KafkaRecord {
  const out = new ByteWriter();
  const [keyStart, keyEnd, valueStart, valueEnd] = [key, value].flatMap((part) => {
    const start = part === null ? -1 : out.length;
    if (part !== null) out.bytes(Buffer.from(part));
    return [start, out.length];
  });
  encodeHeaders(headers, out);
  return { bytes: out.view(), offset, timestamp, keyStart, keyEnd, valueStart, valueEnd };
}

function writerOf(content: Uint8Array | string | null): ByteWriter | null {
  if (content === null) return null;
  const writer = new ByteWriter(content.length);
  if (typeof content === 'string') writer.text(content);
  else writer.bytes(content);
  return writer;
}
