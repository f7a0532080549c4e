import { BadRecordError, JobError } from '../../api/index.ts';
import type { SchemaStore } from '../schema-store.ts';
import { AvroMessages, isAvro } from './avro-messages.ts';
import type { Encodings } from './encodings.ts';
import { JsonMessages } from './json-messages.ts';
import { JsonRows } from './json-rows.ts';
import { FieldsMet, type Message, type Selection } from './message.ts';

/** Reads keys or values in whichever format each is. */
export class Messages {
  readonly #met: FieldsMet;
  readonly #rows: JsonRows;
  readonly #json: JsonMessages;
  readonly #avro: AvroMessages;

  constructor(selection: Selection, encodings: Encodings, stores: readonly SchemaStore[]) {
    this.#met = new FieldsMet(selection);
    this.#rows = new JsonRows(selection, encodings, this.#met);
    this.#json = new JsonMessages(this.#rows);
    this.#avro = new AvroMessages(selection, stores, this.#met);
  }

  /** Gives a promise only when it has to look for a schema. What it throws is to go through `badRecord`. */
  read(bytes: Buffer, start: number, end: number, signal: AbortSignal): Message | Promise<Message> {
    return isAvro(bytes, start, end) ? this.#avro.read(bytes, start, end, signal) : this.#json.read(bytes, start, end);
  }

  fieldsMet(): FieldsMet {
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
