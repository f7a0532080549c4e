import { BadRecordError, type Schema, type SourceBatch, type Split } from '../../api/index.ts';
import { count } from '../../text/index.ts';
import { RecordEncoder } from '../../converters/own-records.ts';
import { rowAsJson } from '../../formats/row-json.ts';
import { MAX_RECORD_BYTES } from '../../kafka/index.ts';
import { requireColumns } from '../preflight/columns.ts';
import { errorDetails, type DeadLetter } from '../dead-letters/record.ts';
import type { JobServices } from '../job-services.ts';
import { type PublishedEntry, sourceName } from '../plan.ts';

/** Where the rows of a batch go. Each goes to exactly one of these. `row` is -1 for one that could not be read. */
export interface RowCollector {
  /** The encoder holds the record until this returns. */
  record(encoder: RecordEncoder, partition: number, row: number): void;
  filtered(row: number): void;
  rejected(letter: DeadLetter, row: number): void;
}

/** Turns an entry's rows into records of its topic, and those that cannot become one into dead letters. */
export class RecordBuilder {
  readonly partitions: number;
  readonly #services: JobServices;
  readonly #entry: PublishedEntry;
  readonly #publishing: boolean;
  #last: { schema: Schema; text: string; encoder: RecordEncoder } | undefined;

  /** Records that are not for `publishing` refer to no stored schema, and take no Kafka to make. */
  constructor(services: JobServices, entry: PublishedEntry, partitions: number, publishing = true) {
    this.#publishing = publishing;
    this.#services = services;
    this.#entry = entry;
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
      encoder = this.#publishing
        ? await RecordEncoder.open(input.topic, schema, mapping.key, this.#services.schemaStores[0], signal)
        : new RecordEncoder(schema, mapping.key, Buffer.alloc(0));
    }
    this.#last = { schema, text, encoder };
    return encoder;
  }

  make(
    { rows, lines, unreadable }: SourceBatch,
    split: Split,
    encoder: RecordEncoder | undefined,
    outlet: RowCollector,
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
    for (const { line, error, raw } of unreadable) outlet.rejected(letter(line, error, raw), -1);
    if (encoder === undefined) return;
    const { key, value, headers } = encoder;
    const splitName = Buffer.from(split.name);
    const passes = filter?.passes(rows.schema);
    for (let row = 0; row < rows.length; row++) {
      try {
        const verdict = passes === undefined || passes(rows, row);
        if (verdict === false) {
          outlet.filtered(row);
          continue;
        }
        if (verdict !== true) throw verdict;
        const spread = encoder.encode(rows, row, splitName, lines[row]);
        if (key.length + value.length + headers.length > MAX_RECORD_BYTES) throw tooLarge(value.length);
        outlet.record(encoder, spread % this.partitions, row);
      } catch (error) {
        if (!(error instanceof BadRecordError)) throw error;
        outlet.rejected(letter(lines[row], error, rowAsJson(rows, row)), row);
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
