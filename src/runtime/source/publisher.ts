import type { ByteWriter } from '../../bytes/index.ts';
import { Bell, reportIfSlow } from '../../timers/index.ts';
import { type BatchWriter, Outbox, type Pigeonhole, type TransactionalProducer } from '../../kafka/index.ts';
import type { Checkpoint } from '../state/checkpoints.ts';
import type { DeadLetter } from '../dead-letters/record.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import { Tally } from '../entry-counters.ts';
import type { RecordParts } from './modes/sort-record.ts';
import type { RowOutlet } from './record-builder.ts';

/** Readers see nothing of a transaction until it commits, and each commit costs a marker in every partition. */
const COMMIT_MILLISECONDS = 250;

/** What the records of one outbox, or of one transaction, stand for. */
class Parcel {
  readonly outbox = new Outbox();
  readonly pigeonholes: Pigeonhole[] = [];
  readonly letters: DeadLetter[] = [];
  readonly counts = new Tally().source;
}

/**
 * Sends an entry's records while its source reads on, and commits them together with the checkpoint that follows them.
 * The source fills `parcel` and then calls `advance`, with no `await` in between.
 */
export class Publisher implements RowOutlet {
  parcel = new Parcel();
  readonly #services: JobServices;
  readonly #entry: PublishedEntry;
  readonly #slot: number;
  readonly #producer: TransactionalProducer;
  readonly #work = new Bell();
  readonly #room = new Bell();
  #checkpoint: Checkpoint | undefined;
  #commitAt = Infinity;
  /** The batches of the last parcel that Kafka has stored. New ones use their buffers again. */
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
    const { outbox, pigeonholes, counts } = this.parcel;
    pigeonholes[partition] ??= outbox.pigeonhole({ topic: this.#entry.input.topic, partition }, this.#spent);
    pigeonholes[partition].add(key, value, headers, outbox.timestamp);
    counts.published++;
  }

  filtered(): void {
    this.parcel.counts.filtered++;
  }

  /** Counts rows that a round has sorted and does not publish. */
  passedOver(filtered: number, unchanged = 0): void {
    this.parcel.counts.filtered += filtered;
    this.parcel.counts.unchanged += unchanged;
  }

  rejected(letter: DeadLetter): void {
    this.#services.deadLetters.post(this.parcel.outbox, letter);
    this.parcel.letters.push(letter);
    this.parcel.counts.rejected++;
  }

  /** Whether the parcel holds records or letters. */
  get hasUnsent(): boolean {
    return this.parcel.outbox.size > 0;
  }

  /** Says that `checkpoint` accounts for everything in the parcel, and waits until there is room for more. */
  async advance(checkpoint: Checkpoint, signal: AbortSignal): Promise<void> {
    this.#checkpoint = checkpoint;
    this.#uncommitted = true;
    this.#commitAt = Math.min(this.#commitAt, performance.now() + COMMIT_MILLISECONDS);
    this.#work.ring();
    while (this.parcel.outbox.size > 2 * this.#producer.sendBytes) await this.#room.wait(signal);
  }

  /** Resolves once all that was accounted for is committed. */
  async flush(signal: AbortSignal): Promise<void> {
    if (this.#checkpoint !== undefined) this.#commitAt = 0;
    this.#work.ring();
    while (this.#uncommitted) await this.#room.wait(signal);
  }

  /** Makes `run` commit what it has, and end. */
  close(): void {
    this.#closed = true;
    this.#work.ring();
  }

  /** Makes `run` abort the open transaction, and end: the parcel holds records that no checkpoint accounts for. */
  spoil(): void {
    this.#checkpoint = undefined;
    this.close();
  }

  async run(signal: AbortSignal): Promise<void> {
    const { checkpoints, deadLetters } = this.#services;
    let sent: Pick<Parcel, 'letters' | 'counts'>[] = [];
    for (;;) {
      const checkpoint = this.#checkpoint;
      const due = this.#closed || performance.now() >= this.#commitAt || this.parcel.letters.length > 1000;
      if (checkpoint === undefined && this.#closed) return this.#producer.abort(signal);
      if (checkpoint === undefined || (!due && this.parcel.outbox.size < this.#producer.sendBytes)) {
        await this.#work.wait(signal, checkpoint && this.#commitAt - performance.now());
        continue;
      }
      const { outbox, pigeonholes, letters, counts } = this.parcel;
      this.parcel = new Parcel();
      this.#room.ring();
      sent.push({ letters, counts });
      if (due) {
        checkpoints.putSource(outbox, this.#entry.input.topic, checkpoint, this.#slot);
        this.#checkpoint = undefined;
        this.#commitAt = Infinity;
      }
      await this.#stored(this.#producer.send(outbox, signal));
      this.#spent.splice(0, Infinity, ...pigeonholes.flatMap(({ batches }) => batches));
      if (!due) continue;
      await this.#stored(this.#producer.commit(signal));
      const total = this.#services.tally(this.#entry).source;
      for (const parcel of sent) {
        for (const key of Object.keys(total) as (keyof typeof total)[]) total[key] += parcel.counts[key];
        deadLetters.stored(parcel.letters);
      }
      sent = [];
      this.#uncommitted = this.#checkpoint !== undefined;
      this.#room.ring();
      deadLetters.enforceLimit();
    }
  }

  #stored(request: Promise<void>): Promise<void> {
    const { topic } = this.#entry.input;
    return reportIfSlow(request, this.#services.log, 'kafka', () => `Kafka to store records in topic ${topic}`);
  }
}
