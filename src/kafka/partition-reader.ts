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

/** A smaller part of an answer than one in this many is copied, so that a slow partition does not keep the rest alive. */
const LEAST_SHARE = 12;

/** Where a feed starts. The offset is one of the topic with this id, if that is given. */
export type ReadStart = TopicPartition & { readonly offset: number; readonly topicId?: string };

/** The committed records of one partition, in order. */
export class PartitionReader implements TopicPartition {
  readonly topic: string;
  readonly partition: number;
  /** Rings when batches arrive. */
  readonly arrival = new Notifier();
  /** Every record before this offset has been taken. It also passes markers and aborted records. */
  position: number;
  /** The offset to fetch next. */
  offset: number;
  /** The partition's stable end, as of the last fetch. */
  end = Infinity;
  buffered = 0;
  topicId: string | undefined;
  /** The epoch of the leader that it is fetched from. */
  epoch = -1;
  /** Since when an open transaction has held back the next record, as `performance.now()`. */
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

  /** Appends what `next` gives to `records`. Returns false if no batch is waiting. */
  take(records: KafkaRecord[]): boolean {
    const run = this.next();
    run?.appendTo(records);
    return run !== undefined;
  }

  /**
   * The records of the next batch, which may be none, or `undefined` if no batch is waiting. Throws a `FatalError`,
   * having taken nothing, if the batch is damaged.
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
    // A broker sends the first batch whole or not at all, so asking again would bring the same bytes for ever.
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
