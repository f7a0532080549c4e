// Reads keys and values whose first bytes identify their schema: Avro, Protobuf or JSON Schema.
import { BadRecordError } from '../../api/index.ts';
import { withoutReferences } from '../registry/references.ts';
import type { SchemaStore, TextSchema } from '../schema-store.ts';
import { type WriterSchema, WriterSchemas } from '../writer-schemas.ts';
import type { AvroReadings } from './avro-readings.ts';
import type { Encodings } from './encodings.ts';
import type { JsonMessages } from './json-messages.ts';
import type { Message, Reading } from './message.ts';
import { protobufReading } from './protobuf-reading.ts';

export const NO_REGISTRY = 'no schema registry';

/** Whether the bytes start with the header of the Confluent wire format or of Avro's single-object encoding. */
export function isFramed(bytes: Buffer, start: number, end: number): boolean {
  return end - start >= 5 && (bytes[start] === 0 || (bytes[start] === 0xc3 && bytes[start + 1] === 1));
}

export class FramedMessages {
  readonly #schemas: WriterSchemas<Reading>;
  readonly #hasRegistry: boolean;

  constructor(stores: readonly SchemaStore[], avro: AvroReadings, json: JsonMessages, encodings: Encodings) {
    // A JSON Schema only restricts which JSON is valid. The JSON itself has all that we need, so the schema is not
    // used.
    const other = (schema: TextSchema): Reading =>
      schema.language === 'JSON' ? (...span) => json.readAny(...span) : protobufReading(schema, json, encodings);
    this.#schemas = new WriterSchemas(stores, (type) => avro.of(withoutReferences(type)), other);
    this.#hasRegistry = stores.some(({ magic }) => magic === 0);
  }

  /** Returns a promise only when the schema has to be looked up. */
  read(bytes: Buffer, start: number, end: number, subject: string, signal: AbortSignal): Message | Promise<Message> {
    const decode = ({ prefix, derived }: WriterSchema<Reading>): Message => derived(bytes, start + prefix.length, end);
    const same = this.#schemas.same(bytes, start, end, subject);
    if (same !== undefined) return decode(same);
    if (bytes[start] === 0 && !this.#hasRegistry) {
      throw new BadRecordError(
        NO_REGISTRY,
        'it starts as a record in the Confluent wire format does. Set kafka.schemaRegistry.url to read it.',
      );
    }
    return this.#schemas.find(bytes, start, end, signal, subject).then(decode);
  }
}
