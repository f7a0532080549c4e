import { BadRecordError, JobError } from '../../api/index.ts';
import type { SchemaStore } from '../schema-store.ts';
import { AvroReadings } from './avro-readings.ts';
import type { Encodings } from './encodings.ts';
import { FramedMessages, isFramed } from './framed-messages.ts';
import { JsonMessages } from './json-messages.ts';
import { JsonRows } from './json-rows.ts';
import { FieldsInRecords, type Message, type Row, type Selection } from './message.ts';

/** Reads keys or values in whichever format each is. */
export class Messages {
  readonly #met: FieldsInRecords;
  readonly #rows: JsonRows;
  readonly #json: JsonMessages;
  readonly #framed: FramedMessages;

  constructor(selection: Selection, encodings: Encodings, stores: readonly SchemaStore[]) {
    this.#met = new FieldsInRecords(selection);
    this.#rows = new JsonRows(selection, encodings, this.#met);
    this.#json = new JsonMessages(this.#rows);
    this.#framed = new FramedMessages(
      stores,
      new AvroReadings(selection, this.#met, this.#rows),
      this.#json,
      encodings,
    );
  }

  /**
   * Gives a promise only when it has to look for a schema. What it throws is to go through `badRecord`. `subject` is
   * `<topic>-key` or `<topic>-value`.
   */
  read(bytes: Buffer, start: number, end: number, subject: string, signal: AbortSignal): Message | Promise<Message> {
    if (isFramed(bytes, start, end)) return this.#framed.read(bytes, start, end, subject, signal);
    return this.#json.read(bytes, start, end);
  }

  /** A MongoDB document, from its Extended JSON. */
  readDocument(text: string): Row {
    return this.#rows.readDocument(text);
  }

  fieldsMet(): FieldsInRecords {
    this.#rows.noteFields();
    return this.#met;
  }
}

/** What a record is rejected for. A schema that does not fit the entry is the fault of its own records alone. */
export function badRecord(thrown: unknown): BadRecordError {
  if (thrown instanceof BadRecordError) return thrown;
  if (thrown instanceof JobError) return new BadRecordError('does not fit the entry', thrown.message);
  throw thrown;
}

/** Gives `undefined` where the record is at fault. */
export async function unlessBad<T>(read: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    badRecord(error);
    return undefined;
  }
}
