import { BadRecordError, type Json } from '../api/index.ts';
import type { RowSchema } from './avro-schema.ts';

/** Where Avro schemas are kept, and how a record's first bytes point to one. Both calls wait out an outage. */
export interface SchemaStore {
  /** The first byte of the values that refer to this store. */
  readonly magic: number;
  /** How many bytes stand before the Avro data. */
  readonly prefixLength: number;
  /** Stores the schema for good, and returns the prefix of the values that use it. */
  register(topic: string, schema: RowSchema, signal: AbortSignal): Promise<Buffer>;
  /** The schema that a prefix refers to. Throws a `BadRecordError` if the store does not have it. */
  lookUp(prefix: Buffer, signal: AbortSignal): Promise<Json>;
}

/** For a value that has no store's prefix. */
export function notAvro(): BadRecordError {
  return new BadRecordError('not Avro', 'it does not start as an Avro record does. Check what wrote it.');
}
