import type { ByteWriter } from '../../bytes/index.ts';
import { Notifier, reportIfSlow } from '../../timers/index.ts';
import {
  type BatchWriter,
  RecordAccumulator,
  type PartitionQueue,
  type TransactionalProducer,
} from '../../kafka/index.ts';
import type { Checkpoint } from '../state/checkpoints.ts';
import type { DeadLetter } from '../dead-letters/record.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import { EntryCounters } from '../entry-counters.ts';
import type { RecordParts } from './modes/sort-record.ts';
import type { RowCollector } from './record-builder.ts';

/**
 * The commit interval is a trade-off. Consumers see nothing of a transaction until it commits, but each commit writes a
 * marker to every partition.
 */
const COMMIT_MILLISECONDS = 250;

/** The records that are waiting to be sent together, with their dead letters and row counts. */
class PendingBatch {
  readonly accumulator = new RecordAccumulator();
  readonly partitionQueues: PartitionQueue[] = [];
  readonly letters: DeadLetter[] = [];
  readonly counts = new EntryCounters().source;
}

/**
 * Sends an entry's records while its source keeps reading, and commits them in one transaction with their checkpoint.
 *
 * `TaskRound` creates one for each round and keeps `run` active in the background. The source adds records to
 * `pendingBatch` and then calls `advance`, with no `await` in between, so that a commit never includes records that its
 * checkpoint does not cover. `run` sends full batches, and commits about every 250 ms or on `flush`. Rows are counted
 * only after their commit. `close` makes `run` commit and end, and `abort` makes it abort the transaction and end. If a
 * send or a commit fails, `run` throws, and the task later resumes from the last committed checkpoint.
 */
export class Publisher implements RowCollector {
  pendingBatch = new PendingBatch();
  readonly #services: JobServices;
  readonly #entry: PublishedEntry;
  readonly #slot: number;
  readonly #producer: TransactionalProducer;
  readonly #work = new Notifier();
  readonly #room = new Notifier();
  #checkpoint: Checkpoint | undefined;
  #commitAt = Infinity;
  /** The record batches of the last send, which Kafka has stored. New batches reuse their buffers. */
  readonly #spent: BatchWriter[] = [];
  #closed = false;
  #uncommitted = false;

  constructor(services: JobServices, entry: PublishedEntry, slot: number, producer: TransactionalProducer) {
    this.#slot = slot;
    this.#services = services;
    this.#entry = entry;
    this.#producer = producer;
  }

  record({ key, value, headers }: Omit<RecordParts, 'value'> & { value: ByteWriter | null }, partition: number): void {
    const { accumulator, partitionQueues, counts } = this.pendingBatch;
    partitionQueues[partition] ??= accumulator.partitionQueue(
      { topic: this.#entry.input.topic, partition },
      this.#spent,
    );
    partitionQueues[partition].add(key, value, headers, accumulator.timestamp);
    counts.published++;
  }

  filtered(): void {
    this.pendingBatch.counts.filtered++;
  }

  /** Counts rows that a round has sorted and does not publish. */
  countUnpublished(filtered: number, unchanged = 0): void {
    this.pendingBatch.counts.filtered += filtered;
    this.pendingBatch.counts.unchanged += unchanged;
  }

  rejected(letter: DeadLetter): void {
    this.#services.deadLetters.post(this.pendingBatch.accumulator, letter);
    this.pendingBatch.letters.push(letter);
    this.pendingBatch.counts.rejected++;
  }

  /** Whether the pending batch holds records or dead letters. */
  get hasUnsent(): boolean {
    return this.pendingBatch.accumulator.size > 0;
  }

  /** Declares that `checkpoint` covers everything in the pending batch, and waits until there is room for more. */
  async advance(checkpoint: Checkpoint, signal: AbortSignal): Promise<void> {
    this.#checkpoint = checkpoint;
    this.#uncommitted = true;
    this.#commitAt = Math.min(this.#commitAt, performance.now() + COMMIT_MILLISECONDS);
    this.#work.notify();
    while (this.pendingBatch.accumulator.size > 2 * this.#producer.sendBytes) await this.#room.wait(signal);
  }

  /** Resolves once everything that was passed to `advance` is committed. */
  async flush(signal: AbortSignal): Promise<void> {
    if (this.#checkpoint !== undefined) this.#commitAt = 0;
    this.#work.notify();
    while (this.#uncommitted) await this.#room.wait(signal);
  }

  /** Makes `run` commit what it has, and end. */
  close(): void {
    this.#closed = true;
    this.#work.notify();
  }

  /**
   * Makes `run` abort the open transaction and end. Use it if the pending batch has records that no checkpoint covers.
   */
  abort(): void {
    this.#checkpoint = undefined;
    this.close();
  }

  async run(signal: AbortSignal): Promise<void> {
    const { checkpoints, deadLetters } = this.#services;
    let sent: Pick<PendingBatch, 'letters' | 'counts'>[] = [];
    for (;;) {
      const checkpoint = this.#checkpoint;
      const due = this.#closed || performance.now() >= this.#commitAt || this.pendingBatch.letters.length > 1000;
      if (checkpoint === undefined && this.#closed) return this.#producer.abort(signal);
      if (checkpoint === undefined || (!due && this.pendingBatch.accumulator.size < this.#producer.sendBytes)) {
        await this.#work.wait(signal, checkpoint && this.#commitAt - performance.now());
        continue;
      }
      const { accumulator, partitionQueues, letters, counts } = this.pendingBatch;
      this.pendingBatch = new PendingBatch();
      this.#room.notify();
      sent.push({ letters, counts });
      if (due) {
        checkpoints.putSource(accumulator, this.#entry.input.topic, checkpoint, this.#slot);
        this.#checkpoint = undefined;
        this.#commitAt = Infinity;
      }
      await this.#stored(this.#producer.send(accumulator, signal));
      this.#spent.splice(0, Infinity, ...partitionQueues.flatMap(({ batches }) => batches));
      if (!due) continue;
      await this.#stored(this.#producer.commit(signal));
      const total = this.#services.counters(this.#entry).source;
      for (const pendingBatch of sent) {
        for (const key of Object.keys(total) as (keyof typeof total)[]) total[key] += pendingBatch.counts[key];
        deadLetters.stored(pendingBatch.letters);
      }
      sent = [];
      this.#uncommitted = this.#checkpoint !== undefined;
      this.#room.notify();
      deadLetters.enforceLimit();
    }
  }

  #stored(request: Promise<void>): Promise<void> {
    const { topic } = this.#entry.input;
    return reportIfSlow(request, this.#services.log, 'kafka', () => `Kafka to store records in topic ${topic}`);
  }
}
