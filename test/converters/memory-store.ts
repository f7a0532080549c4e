import { BadRecordError, type Json } from '../../src/api/index.ts';
import { fingerprinted, type RowSchema } from '../../src/formats/avro/schema.ts';
import type { SchemaStore } from '../../src/converters/schema-store.ts';

/** A double for the schema topic, with the same prefixes. */
export class MemoryStore implements SchemaStore {
  readonly magic = 0xc3;
  readonly prefixLength = 10;
  readonly schemas = new Map<string, Json>();
  lookUps = 0;

  async register(_: string, row: RowSchema) {
    const { schema, fingerprint } = fingerprinted(row);
    this.schemas.set(fingerprint.toString('hex'), schema);
    return Buffer.of(0xc3, 1, ...fingerprint);
  }

  async lookUp(prefix: Buffer) {
    this.lookUps++;
    const schema = this.schemas.get(prefix.toString('hex', 2));
    if (schema === undefined) throw new BadRecordError('unknown schema', 'it is not in the store.');
    return schema;
  }
}
