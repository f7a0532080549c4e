import { BadRecordError, type Json } from '../api/index.ts';
import type { RowSchema } from '../formats/avro/schema.ts';

/** A schema in a language other than Avro's, with the texts of those that it refers to. */
export class TextSchema {
  readonly language: 'PROTOBUF' | 'JSON';
  readonly text: string;
  readonly references: readonly string[];

  constructor(language: TextSchema['language'], text: string, references: readonly string[]) {
    this.language = language;
    this.text = text;
    this.references = references;
  }
}

/** Stores Avro schemas, and finds the one that a record's first bytes name. Both calls retry during an outage. */
export interface SchemaStore {
  /** The first byte of the values that refer to this store. */
  readonly magic: number;
  /** The number of bytes before the Avro data. */
  readonly prefixLength: number;
  /** Stores the schema permanently, and returns the prefix of the values that use it. */
  register(topic: string, schema: RowSchema, signal: AbortSignal): Promise<Buffer>;
  /**
   * The schema that a prefix refers to, which is JSON if it is Avro's. Throws a `BadRecordError` if the store does not
   * have it. `subject` is `<topic>-key` or `<topic>-value`.
   */
  lookUp(prefix: Buffer, signal: AbortSignal, subject?: string): Promise<Json | TextSchema>;
}

/** For a value that has no store's prefix. */
export function notAvro(): BadRecordError {
  return new BadRecordError('not Avro', 'it does not start as an Avro record does. Check what wrote it.');
}
