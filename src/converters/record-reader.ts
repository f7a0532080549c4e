import { type BadRecordError, type Changes, type RowBatch, RowBatchBuilder, type Schema } from '../api/index.ts';
import type { KafkaRecord, RecordRun, TopicPartition } from '../kafka/index.ts';

/** Turns a topic's records into changes for one entry. */
export interface RecordReader {
  /** Retries until an outage of the schema store ends. A record that cannot be read is returned in `unreadable`. */
  read(records: readonly KafkaRecord[], signal: AbortSignal, earlier?: Earlier): Promise<Decoded>;
  /**
   * A fast path for the common case, where each record is one row to write. Returns `undefined` if `read` is needed.
   */
  readPlain?(run: RecordRun): RowBatch | undefined;
  /** A reader has this method if it needs to know the partition of its records. Call it through `readerAt`. */
  at?(place: TopicPartition): RecordReader;
}

export function readerAt(reader: RecordReader, place: TopicPartition): RecordReader {
  return reader.at?.(place) ?? reader;
}

/** Returns some of the records that come right before a batch in its partition, for a reader that needs them. */
export type Earlier = () => Promise<readonly KafkaRecord[]>;

/**
 * The result of reading a batch. Each record is unreadable, or is ignored, or gives one row of `changes`, or gives two
 * consecutive rows (an update that changes a row's ids). Each item of a list counts like a record, except that a record
 * with bad items is listed as unreadable only once.
 */
export interface Decoded {
  readonly changes: readonly Changes[];
  /** The record that each row of `changes` came from. */
  readonly records: readonly KafkaRecord[];
  readonly unreadable: readonly { readonly record: KafkaRecord; readonly error: BadRecordError }[];
  /** How many records held no change for this entry. They count as filtered. */
  readonly ignored: number;
}

/** Gathers rows in order, starting a new `Changes` whenever the action or the schema differs from the last row's. */
export class DecodedBuilder {
  readonly #runs: { action: Changes['action']; builder: RowBatchBuilder }[] = [];
  readonly #records: KafkaRecord[] = [];
  readonly #unreadable: { record: KafkaRecord; error: BadRecordError }[] = [];
  #last: { action: Changes['action']; builder: RowBatchBuilder } | undefined;
  #lastBytes: Buffer | undefined;
  ignored = 0;

  /**
   * Returns the builder for the cells of the next row. Call `endRow` or `reject` afterwards. If `bytes` is given, the
   * builder's cells refer to that buffer.
   */
  startRow(action: Changes['action'], schema: Schema, bytes?: Buffer): RowBatchBuilder {
    if (this.#last?.action !== action || this.#last.builder.schema !== schema || this.#lastBytes !== bytes) {
      this.#lastBytes = bytes;
      this.#runs.push((this.#last = { action, builder: new RowBatchBuilder(schema, bytes ?? 256) }));
    }
    return this.#last.builder;
  }

  endRow(record: KafkaRecord): void {
    this.#last?.builder.endRow();
    this.#records.push(record);
  }

  reject(record: KafkaRecord, error: BadRecordError): void {
    this.#last?.builder.dropRow();
    this.#unreadable.push({ record, error });
  }

  build(): Decoded {
    const changes = this.#runs
      .filter(({ builder }) => builder.length > 0)
      .map(({ action, builder }) => ({ action, rows: builder.build() }));
    return { changes, records: this.#records, unreadable: this.#unreadable, ignored: this.ignored };
  }
}
