import { BadRecordError, type Schema, type SourceBatch, type Split } from '../../api/index.ts';
import { count } from '../../text/index.ts';
import { RecordEncoder } from '../../converters/own-records.ts';
import { rowSchema } from '../../formats/avro/schema.ts';
import { rowAsJson } from '../../formats/row-json.ts';
import { MAX_RECORD_BYTES } from '../../kafka/index.ts';
import { requireColumns } from '../preflight/columns.ts';
import { errorDetails, type DeadLetter } from '../dead-letters/record.ts';
import type { JobServices } from '../job-services.ts';
import { type PublishedEntry, sourceName } from '../plan.ts';
import { SchemaChanges } from './schema-changes.ts';

/** Receives the rows of a batch. Each row goes to exactly one method. `row` is -1 for a row that could not be read. */
export interface RowCollector {
  /** The record in the encoder is valid only until this call returns. */
  record(encoder: RecordEncoder, partition: number, row: number): void;
  filtered(row: number): void;
  rejected(letter: DeadLetter, row: number): void;
}

/** Turns an entry's rows into records for its topic. A row that cannot become a record becomes a dead letter. */
export class RecordBuilder {
  readonly partitions: number;
  readonly #services: JobServices;
  readonly #entry: PublishedEntry;
  readonly #publishing: boolean;
  readonly #schemaChanges: SchemaChanges;
  #last: { schema: Schema; text: string; encoder: RecordEncoder } | undefined;

  /** If `publishing` is false, the records refer to no stored schema, so building them does not need Kafka. */
  constructor(services: JobServices, entry: PublishedEntry, partitions: number, publishing = true) {
    this.#publishing = publishing;
    this.#services = services;
    this.#entry = entry;
    this.#schemaChanges = new SchemaChanges(services, entry);
    this.partitions = partitions;
  }

  /** Stores the batch's schema, if it is new, before any record refers to it. A batch with no rows needs no encoder. */
  async encoderFor({ rows }: SourceBatch, split: Split, signal: AbortSignal): Promise<RecordEncoder | undefined> {
    const { schema } = rows;
    if (rows.length === 0) return undefined;
    if (this.#last?.schema === schema) return this.#last.encoder;
    const text = JSON.stringify(schema);
    let encoder = this.#last?.text === text ? this.#last.encoder : undefined;
    if (encoder === undefined) {
      const { input, mapping } = this.#entry;
      requireColumns(this.#entry, schema, split.name);
      if (this.#publishing) {
        encoder = await RecordEncoder.open(input.topic, schema, mapping.key, this.#services.schemaStores[0], signal);
        await this.#schemaChanges.record(rowSchema(schema), signal);
      } else {
        encoder = new RecordEncoder(schema, mapping.key, Buffer.alloc(0));
      }
    }
    this.#last = { schema, text, encoder };
    return encoder;
  }

  make(
    { rows, lines, unreadable }: SourceBatch,
    split: Split,
    encoder: RecordEncoder | undefined,
    collector: RowCollector,
  ): void {
    const { id, input, filter } = this.#entry;
    const letter = (line: number, error: BadRecordError, value: Uint8Array): DeadLetter => ({
      connector: sourceName(this.#services.plan, id),
      entry: id,
      stage: 'TASK_POLL',
      topic: input.topic,
      ...errorDetails(`${split.name}:${line}`, error),
      record: { key: null, value },
    });
    for (const { line, error, raw } of unreadable) collector.rejected(letter(line, error, raw), -1);
    if (encoder === undefined) return;
    const { key, value, headers } = encoder;
    const splitName = Buffer.from(split.name);
    const passes = filter?.passes(rows.schema);
    for (let row = 0; row < rows.length; row++) {
      try {
        const filterResult = passes === undefined || passes(rows, row);
        if (filterResult === false) {
          collector.filtered(row);
          continue;
        }
        if (filterResult !== true) throw filterResult;
        const spread = encoder.encode(rows, row, splitName, lines[row]);
        if (key.length + value.length + headers.length > MAX_RECORD_BYTES) throw tooLarge(value.length);
        collector.record(encoder, spread % this.partitions, row);
      } catch (error) {
        if (!(error instanceof BadRecordError)) throw error;
        collector.rejected(letter(lines[row], error, rowAsJson(rows, row)), row);
      }
    }
  }
}

function tooLarge(bytes: number): BadRecordError {
  return new BadRecordError(
    'too large',
    `it takes ${count(bytes, 'byte')}, and a record holds at most ${count(MAX_RECORD_BYTES, 'byte')}. Shorten the row.`,
  );
}
