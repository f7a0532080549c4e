import type { BadRecordError, Changes, Lease, SinkWriter, WriteResult } from '../../api/index.ts';
import { LOOK_BACK } from '../../converters/foreign/history.ts';
import { ForeignRecordReader } from '../../converters/foreign/reader.ts';
import { originOf, OwnRecordReader } from '../../converters/own-records.ts';
import {
  type KafkaRecord,
  RecordAccumulator,
  partitionName,
  type RecordRun,
  scan,
  send,
  type TopicPartition,
} from '../../kafka/index.ts';
import { type Decoded, readerAt, type RecordReader } from '../../converters/record-reader.ts';
import { TransformedReader } from '../../converters/transformed-reader.ts';
import { errorDetails, type DeadLetter, plainRecord } from '../dead-letters/record.ts';
import type { JobServices } from '../job-services.ts';
import { LaterDeletes } from './later-deletes.ts';
import { type EntryPlan, isPublished, type SubscribedEntry } from '../plan.ts';

export function recordReader(services: JobServices, entry: EntryPlan): RecordReader {
  const reader = plainReader(services, entry);
  return entry.operation?.reader(reader) ?? reader;
}

function plainReader(services: JobServices, entry: EntryPlan): RecordReader {
  if (!isPublished(entry)) return foreignReader(services, entry as SubscribedEntry);
  const reader = new OwnRecordReader(entry.input.topic, entry.columns, entry.mapping.key, services.schemaStores);
  return entry.transforms?.late ? new TransformedReader(reader, entry.transforms.late) : reader;
}

export function foreignReader({ schemaStores, log }: JobServices, entry: SubscribedEntry): ForeignRecordReader {
  const { target, needs, columns, mapping, filter, input } = entry;
  const selection = { named: needs, all: columns === undefined };
  const written = mapping.fields === 'all' ? [] : mapping.fields.flatMap((field) => field.columns);
  const foreign = { place: target.place, selection, written, key: mapping.key, filter, encodings: input.encodings };
  return new ForeignRecordReader(
    { ...foreign, transforms: entry.transforms, hasOperations: entry.operation !== undefined },
    schemaStores,
    log,
  );
}

export function originIn(place: TopicPartition, record: KafkaRecord): string {
  return originOf(record) ?? `${partitionName(place)}@${record.offset}`;
}

function recordsOf(runs: readonly RecordRun[]): KafkaRecord[] {
  const records: KafkaRecord[] = [];
  for (const run of runs) run.appendTo(records);
  return records;
}

/**
 * Decodes one partition's records for one entry, writes them to the sink, and sends bad ones to the dead-letter topic.
 *
 * `SinkAssignment` creates one for each partition and entry. Bulk loads and dead-letter replays create their own. The
 * owner calls `deliver` or `deliverRuns` with one batch at a time, in offset order. Each call decodes, writes, stores
 * the dead letters and then updates the counters. The pipeline never commits offsets and needs no closing. During an
 * outage, a call waits while its write is retried. It throws if the lease ends or an error is fatal. The batch may then
 * be partly written, and its offsets must not be committed.
 */
export class RecordPipeline {
  readonly entry: EntryPlan;
  readonly writer: SinkWriter;
  readonly #services: JobServices;
  readonly #reader: RecordReader;
  readonly #place: TopicPartition;
  readonly #lease: Lease;
  readonly #laterDeletes: LaterDeletes;
  /** The last few records of the previous batch. A reader of another producer's topic may need to look back at them. */
  #tail: readonly KafkaRecord[] = [];

  /** A bulk load passes its own `writer`. The default is the sink's online writer. */
  constructor(
    services: JobServices,
    entry: EntryPlan,
    reader: RecordReader,
    place: TopicPartition,
    lease: Lease,
    writer = services.sinkOf(entry).writer?.(entry.target, lease) as SinkWriter,
  ) {
    this.entry = entry;
    this.writer = writer;
    this.#services = services;
    this.#reader = readerAt(reader, place);
    this.#place = place;
    this.#lease = lease;
    this.#laterDeletes = new LaterDeletes(services, entry, this.#reader, place);
  }

  /** Resolves when every record is acknowledged, by the sink or by the dead-letter topic. */
  async deliver(records: readonly KafkaRecord[]): Promise<void> {
    const decoded = await this.#reader.read(records, this.#lease.ending, () => this.#earlier(records[0]));
    if (!isPublished(this.entry)) this.#tail = records.slice(-LOOK_BACK);
    await this.#account(decoded, await this.writer.write(decoded.changes));
  }

  /**
   * Like `deliver`, but faster: it creates no object for each record, as long as all records are plain, valid writes.
   */
  async deliverRuns(runs: readonly RecordRun[]): Promise<void> {
    const changes: Changes[] = [];
    for (const run of runs) {
      const rows = this.#reader.readPlain?.(run);
      if (rows === undefined) return this.deliver(recordsOf(runs));
      changes.push({ action: 'write', rows });
    }
    const result = await this.writer.write(changes);
    const records = result.rejected.length > 0 ? recordsOf(runs) : [];
    await this.#account({ changes, records, unreadable: [], ignored: 0 }, result);
  }

  /** Stores the dead letters, and counts the outcome of each row. */
  async #account(decoded: Decoded, result: WriteResult): Promise<void> {
    const { deadLetters, cluster } = this.#services;
    const rejected = await this.#laterDeletes.without(result.rejected, decoded, this.#lease.ending);
    // A record becomes one dead letter, however many of its rows are bad. The dead letter names the first error.
    const faults = new Map<KafkaRecord, DeadLetter>();
    for (const { record, error } of decoded.unreadable)
      faults.set(record, this.#deadLetter('VALUE_CONVERTER', record, error));
    for (const { index, error } of rejected) {
      const record = decoded.records[index];
      if (!faults.has(record)) faults.set(record, this.#deadLetter('TASK_PUT', record, error));
    }
    const letters = [...faults.values()].sort((a, b) => Number(a.offset) - Number(b.offset));
    if (letters.length > 0) {
      const accumulator = new RecordAccumulator();
      for (const letter of letters) deadLetters.post(accumulator, letter);
      await send(cluster, accumulator, this.#lease.ended);
      deadLetters.stored(letters);
    }
    const { sink: counts, topics } = this.#services.counters(this.entry);
    topics.add(this.#place.topic);
    const obsolete = result.rejected.length - rejected.length;
    const rows = decoded.changes.reduce((sum, { rows: own }) => sum + own.length, 0);
    // The rows of one dead letter count as one.
    counts.read += rows + decoded.ignored - rejected.length + letters.length;
    counts.written += result.written;
    counts.deleted += result.deleted;
    counts.filtered += decoded.ignored + obsolete;
    counts.rejected += letters.length;
  }

  async #earlier({ offset }: KafkaRecord): Promise<readonly KafkaRecord[]> {
    // A gap of 2 is allowed, because a transaction marker between the two batches takes one offset.
    const gap = offset - (this.#tail.at(-1)?.offset ?? -Infinity);
    if (gap === 1 || gap === 2) return this.#tail;
    const { topic, partition } = this.#place;
    const range = { topic, partition, from: offset - LOOK_BACK, to: offset };
    const records: KafkaRecord[] = [];
    for await (const some of scan(this.#services.cluster, range, this.#lease.ending)) records.push(...some);
    return records;
  }

  #deadLetter(stage: DeadLetter['stage'], record: KafkaRecord, error: BadRecordError): DeadLetter {
    // Another producer's `origin` header means something else.
    const origin = isPublished(this.entry)
      ? originIn(this.#place, record)
      : `${partitionName(this.#place)}@${record.offset}`;
    return {
      connector: this.entry.sink.name,
      entry: this.entry.id,
      stage,
      topic: this.#place.topic,
      partition: this.#place.partition,
      offset: record.offset,
      ...errorDetails(origin, error),
      record: plainRecord(record),
    };
  }
}
