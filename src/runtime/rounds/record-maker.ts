import { BadRecordError, count, type RowBatch, type Schema, type SourceBatch, type Split } from '../../api/index.ts';
import { RecordEncoder } from '../../converters/own-records.ts';
import { MAX_RECORD_BYTES } from '../../kafka/index.ts';
import { requireColumns } from '../columns.ts';
import { blame } from '../dead-letter.ts';
import type { JobServices } from '../job-services.ts';
import { type PublishedEntry, sourceName } from '../plan.ts';
import type { Publisher } from './publisher.ts';

/** Turns an entry's rows into records of its topic, and those that cannot become one into dead letters. */
export class RecordMaker {
  readonly #services: JobServices;
  readonly #entry: PublishedEntry;
  readonly #partitions: number;
  #last: { schema: Schema; text: string; encoder: RecordEncoder } | undefined;

  constructor(services: JobServices, entry: PublishedEntry, partitions: number) {
    this.#services = services;
    this.#entry = entry;
    this.#partitions = partitions;
  }

  /** Stores the schema, if it is new, before any record refers to it. */
  async encoderFor(schema: Schema, split: Split, signal: AbortSignal): Promise<RecordEncoder> {
    if (this.#last?.schema === schema) return this.#last.encoder;
    const text = JSON.stringify(schema);
    let encoder = this.#last?.text === text ? this.#last.encoder : undefined;
    if (encoder === undefined) {
      const { input, mapping } = this.#entry;
      requireColumns(this.#entry, schema, split.name);
      encoder = await RecordEncoder.open(input.topic, schema, mapping.key, this.#services.schemaStores[0], signal);
    }
    this.#last = { schema, text, encoder };
    return encoder;
  }

  /** `encoder` may be missing only if the batch has no rows. */
  add(
    { rows, lines, unreadable }: SourceBatch,
    split: Split,
    encoder: RecordEncoder | undefined,
    publisher: Publisher,
  ): void {
    const { outbox, counts } = publisher.parcel;
    const { id, input, filter } = this.#entry;
    const reject = (line: number, error: BadRecordError, value: Uint8Array): void =>
      publisher.reject({
        connector: sourceName(this.#services.plan, id),
        entry: id,
        stage: 'TASK_POLL',
        topic: input.topic,
        ...blame(`${split.name}:${line}`, error),
        record: { key: null, value },
      });
    counts.read += rows.length + unreadable.length;
    for (const { line, error, raw } of unreadable) reject(line, error, raw);
    if (encoder === undefined) return;
    const { key, value, headers } = encoder;
    const splitName = Buffer.from(split.name);
    const pigeonholes = Array.from({ length: this.#partitions }, (_, partition) =>
      outbox.pigeonhole({ topic: input.topic, partition }),
    );
    const passes = filter?.passes(rows.schema);
    for (let row = 0; row < rows.length; row++) {
      try {
        const verdict = passes === undefined || passes(rows, row);
        if (verdict === false) {
          counts.filtered++;
          continue;
        }
        if (verdict !== true) throw verdict;
        const spread = encoder.encode(rows, row, splitName, lines[row]);
        if (key.length + value.length + headers.length > MAX_RECORD_BYTES) throw tooLarge(value.length);
        pigeonholes[spread % pigeonholes.length].add(key, value, headers, outbox.timestamp);
        counts.published++;
      } catch (error) {
        if (!(error instanceof BadRecordError)) throw error;
        const cells = rows.schema.map(({ name }, column) => [name, cellText(rows, row, column)]);
        reject(lines[row], error, Buffer.from(JSON.stringify(Object.fromEntries(cells))));
      }
    }
  }
}

/** Binary cells are given in base64. */
function cellText(rows: RowBatch, row: number, column: number): string | null {
  const start = rows.start(row, column);
  if (start < 0 || rows.schema[column].type.kind !== 'binary') return rows.text(row, column);
  return rows.bytes.toString('base64', start, rows.end(row, column));
}

function tooLarge(bytes: number): BadRecordError {
  return new BadRecordError(
    'too large',
    `it takes ${count(bytes, 'byte')}, and a record holds at most ${count(MAX_RECORD_BYTES, 'byte')}. Shorten the row.`,
  );
}
