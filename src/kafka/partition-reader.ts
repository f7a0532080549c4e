import { FatalError, messageOf } from '../api/index.ts';
import { Notifier } from '../timers/index.ts';
import type { TopicPartition } from './cluster.ts';
import type { FetchAnswer } from './data-requests.ts';
import {
  type KafkaRecord,
  NO_RECORDS,
  openBatch,
  type RecordRun,
  splitBatches,
  type StoredBatch,
} from './record-batch.ts';

/**
 * If a partition's bytes are less than 1/12 of the fetch answer, they are copied. Otherwise a slow partition would keep
 * the whole answer in memory.
 */
const LEAST_SHARE = 12;

/** Where a reader starts. If `topicId` is given, the offset belongs to the topic with that id. */
export type ReadStart = TopicPartition & { readonly offset: number; readonly topicId?: string };

/**
 * A queue of the committed records of one partition, in order. A `Fetcher` creates it and fills it through `receive`.
 * The consumer calls `next` or `take`, and waits on `arrival` when no batch is ready. Taking a batch tells the fetcher
 * that there is room for more. The reader needs no closing. A corrupt batch causes a `FatalError`, and is never
 * skipped.
 */
export class PartitionReader implements TopicPartition {
  readonly topic: string;
  readonly partition: number;
  /** Notified when batches arrive. */
  readonly arrival = new Notifier();
  /** Every record before this offset has been taken. It also advances past transaction markers and aborted records. */
  position: number;
  /** The offset to fetch next. */
  offset: number;
  /** The partition's last stable offset, as of the last fetch. */
  end = Infinity;
  buffered = 0;
  topicId: string | undefined;
  /** The epoch of the leader that the partition is fetched from. */
  epoch = -1;
  /** The time (as `performance.now()`) since which an open transaction has blocked the next record. */
  blockedSince: number | undefined;
  readonly #batches: StoredBatch[] = [];
  readonly #room: Notifier;

  constructor({ topic, partition, offset, topicId }: ReadStart, room: Notifier) {
    this.topicId = topicId;
    this.topic = topic;
    this.partition = partition;
    this.position = this.offset = offset;
    this.#room = room;
  }

  /** Appends the records of the next batch to `records`. Returns false if no batch is waiting. */
  take(records: KafkaRecord[]): boolean {
    const run = this.next();
    run?.appendTo(records);
    return run !== undefined;
  }

  /**
   * Returns the records of the next batch, which may be empty, or `undefined` if no batch is waiting. If the batch is
   * corrupt, it throws a `FatalError` and leaves the batch in the queue.
   */
  next(): RecordRun | undefined {
    const batch = this.#batches.at(0);
    if (batch === undefined) return undefined;
    let run: RecordRun;
    try {
      run = batch.committed ? openBatch(batch.bytes, this.position) : NO_RECORDS;
    } catch (error) {
      throw this.#damaged(this.position, messageOf(error));
    }
    this.#batches.shift();
    this.position = batch.next;
    this.buffered -= batch.bytes.length;
    this.#room.notify();
    return run;
  }

  receive({ bytes, aborted, end, stableEnd }: FetchAnswer): void {
    this.blockedSince = bytes.length === 0 && stableEnd < end ? (this.blockedSince ?? performance.now()) : undefined;
    this.end = stableEnd;
    if (bytes.length === 0) return this.arrival.notify();
    let batches: StoredBatch[];
    try {
      batches = splitBatches(
        bytes.length * LEAST_SHARE < bytes.buffer.byteLength ? Buffer.from(bytes) : bytes,
        aborted,
      );
    } catch (error) {
      throw this.#damaged(this.offset, messageOf(error));
    }
    // A broker sends the first batch whole or not at all, so a retry would return the same bytes forever.
    if (batches.length === 0) throw this.#damaged(this.offset, 'it is cut short');
    for (const batch of batches) {
      if (batch.next <= this.offset) continue;
      this.#batches.push(batch);
      this.buffered += batch.bytes.length;
      this.offset = batch.next;
    }
    this.arrival.notify();
  }

  #damaged(offset: number, cause: string): FatalError {
    return new FatalError(
      `The batch at offset ${offset} in partition ${this.partition} of topic ${this.topic} cannot be read: ${cause}. ` +
        "Check the broker's disk, or move the group's offset past the batch.",
    );
  }
}
