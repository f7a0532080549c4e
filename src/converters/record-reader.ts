import { type BadRecordError, type Changes, type RowBatch, RowBatchBuilder, type Schema } from '../api/index.ts';
import type { KafkaRecord, RecordRun, TopicPartition } from '../kafka/index.ts';

/** Turns a topic's records into changes for one entry. */
export interface RecordReader {
  /** Waits out an outage of the schema store. A record that cannot be read is part of the result. */
  read(records: readonly KafkaRecord[], signal: AbortSignal, earlier?: Earlier): Promise<Decoded>;
  /** A faster way for the common case: a row to write for each record. Gives `undefined` where `read` is needed. */
  readPlain?(run: RecordRun): RowBatch | undefined;
  /** A reader that has this needs to know where its records are from. Use `readerAt`. */
  at?(place: TopicPartition): RecordReader;
}

export function readerAt(reader: RecordReader, place: TopicPartition): RecordReader {
  return reader.at?.(place) ?? reader;
}

/** Gives some of the records that stand right before a batch in its partition, for a reader that needs them. */
export type Earlier = () => Promise<readonly KafkaRecord[]>;

/**
 * Each record is unreadable, or ignored, or one row of `changes`, or two in a row: an update that moves a row. Each item
 * of a list counts as a record would, except that the bad ones together make their record unreadable once.
 */
export interface Decoded {
  readonly changes: readonly Changes[];
  /** The record behind each row of `changes`. */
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

  /** The builder to add the next row's cells to. Follow with `endRow` or `reject`. With `bytes`, it is one over those. */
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
