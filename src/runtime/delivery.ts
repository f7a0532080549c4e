import type { BadRecordError, Lease, SinkWriter } from '../api/index.ts';
import { originOf, OwnRecordReader } from '../converters/own-records.ts';
import type { RecordReader } from '../converters/record-reader.ts';
import { type KafkaRecord, Outbox, partitionName, send, type TopicPartition } from '../kafka/index.ts';
import { blame, type DeadLetter, plainRecord } from './dead-letter.ts';
import type { JobServices } from './job-services.ts';
import { type EntryPlan, isPublished, sinkName } from './plan.ts';

export function recordReader({ schemaStores }: JobServices, entry: EntryPlan): RecordReader {
  return new OwnRecordReader(
    isPublished(entry) ? entry.input.topic : entry.id,
    entry.columns,
    entry.mapping.key,
    schemaStores,
  );
}

export function originIn(place: TopicPartition, record: KafkaRecord): string {
  return originOf(record) ?? `${partitionName(place)}@${record.offset}`;
}

/** Takes the records of one partition to the sink, for one entry. */
export class Delivery {
  readonly entry: EntryPlan;
  readonly writer: SinkWriter;
  readonly #services: JobServices;
  readonly #reader: RecordReader;
  readonly #place: TopicPartition;
  readonly #lease: Lease;

  constructor(services: JobServices, entry: EntryPlan, reader: RecordReader, place: TopicPartition, lease: Lease) {
    this.entry = entry;
    this.writer = services.sink.writer(entry.target, lease);
    this.#services = services;
    this.#reader = reader;
    this.#place = place;
    this.#lease = lease;
  }

  /** Resolves when every record is acknowledged, by the sink or by the dead-letter topic. */
  async deliver(records: readonly KafkaRecord[]): Promise<void> {
    const { deadLetters, cluster } = this.#services;
    const decoded = await this.#reader.read(records, this.#lease.ending);
    const result = await this.writer.write(decoded.changes);
    const letters = [
      ...decoded.unreadable.map(({ record, error }) => this.#letter('VALUE_CONVERTER', record, error)),
      ...result.rejected.map(({ index, error }) => this.#letter('TASK_PUT', decoded.records[index], error)),
    ].sort((a, b) => Number(a.offset) - Number(b.offset));
    if (letters.length > 0) {
      const outbox = new Outbox();
      for (const letter of letters) deadLetters.post(outbox, letter);
      await send(cluster, outbox, this.#lease.ended);
      deadLetters.stored(letters);
    }
    const counts = this.#services.tally(this.entry).sink;
    counts.read += records.length;
    counts.written += result.written;
    counts.deleted += result.deleted;
    counts.filtered += decoded.ignored;
    counts.rejected += letters.length;
  }

  #letter(stage: DeadLetter['stage'], record: KafkaRecord, error: BadRecordError): DeadLetter {
    return {
      connector: sinkName(this.#services.plan),
      entry: this.entry.id,
      stage,
      topic: this.#place.topic,
      partition: this.#place.partition,
      offset: record.offset,
      ...blame(originIn(this.#place, record), error),
      record: plainRecord(record),
    };
  }
}
