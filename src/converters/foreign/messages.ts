import { BadRecordError, JobError } from '../../api/index.ts';
import type { SchemaStore } from '../schema-store.ts';
import { AvroReadings } from './avro-readings.ts';
import type { Encodings } from './encodings.ts';
import { FramedMessages, isFramed } from './framed-messages.ts';
import { JsonMessages } from './json-messages.ts';
import { JsonRows } from './json-rows.ts';
import { FieldsInRecords, type Message, type Row, type Selection } from './message.ts';

/** Detects the format of each key or value, and reads it. */
export class Messages {
  readonly #fieldsSeen: FieldsInRecords;
  readonly #rows: JsonRows;
  readonly #json: JsonMessages;
  readonly #framed: FramedMessages;

  constructor(selection: Selection, encodings: Encodings, stores: readonly SchemaStore[]) {
    this.#fieldsSeen = new FieldsInRecords(selection);
    this.#rows = new JsonRows(selection, encodings, this.#fieldsSeen);
    this.#json = new JsonMessages(this.#rows);
    this.#framed = new FramedMessages(
      stores,
      new AvroReadings(selection, this.#fieldsSeen, this.#rows),
      this.#json,
      encodings,
    );
  }

  /**
   * Returns a promise only when a schema has to be looked up. The caller must pass any error to `badRecord`. `subject`
   * is `<topic>-key` or `<topic>-value`.
   */
  read(bytes: Buffer, start: number, end: number, subject: string, signal: AbortSignal): Message | Promise<Message> {
    if (isFramed(bytes, start, end)) return this.#framed.read(bytes, start, end, subject, signal);
    return this.#json.read(bytes, start, end);
  }

  /** Reads a MongoDB document from its Extended JSON. */
  readDocument(text: string): Row {
    return this.#rows.readDocument(text);
  }

  fieldsSeen(): FieldsInRecords {
    this.#rows.noteFields();
    return this.#fieldsSeen;
  }
}

/**
 * Returns the error with which a record is rejected, and rethrows any other error. A schema that does not fit the entry
 * rejects only the records that use that schema.
 */
export function badRecord(thrown: unknown): BadRecordError {
  if (thrown instanceof BadRecordError) return thrown;
  if (thrown instanceof JobError) return new BadRecordError('does not fit the entry', thrown.message);
  throw thrown;
}

/** Runs `read`, and returns `undefined` if it fails because the record is bad. */
export async function unlessBad<T>(read: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    badRecord(error);
    return undefined;
  }
}
