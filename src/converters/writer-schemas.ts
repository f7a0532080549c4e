import { BadRecordError, FatalError, type Json } from '../api/index.ts';
import { FORMAT_VERSION, type AvroType, parseAvroSchema } from '../formats/avro/types.ts';
import { RECORD_FORMAT } from '../formats/avro/schema.ts';
import { notAvro, type SchemaStore, TextSchema } from './schema-store.ts';

const MAX_SCHEMAS = 1000;
/** A schema that was not found is not looked up again for this long, so that many such records do not slow the sink. */
const MISS_MILLISECONDS = 1000;

export interface WriterSchema<T> {
  /** The bytes before the Avro data. */
  readonly prefix: Buffer;
  /** One prefix can mean different schemas in the subjects of different contexts. */
  readonly subject: string | undefined;
  readonly derived: T;
}

/** Finds the schema that an Avro value's prefix names, and caches the result of `derive` for it. */
export class WriterSchemas<T> {
  readonly #stores: readonly SchemaStore[];
  readonly #derive: (type: AvroType) => T;
  readonly #deriveOther: (schema: TextSchema) => T;
  readonly #known = new Map<string, WriterSchema<T> | { error: BadRecordError; until: number }>();
  #last: WriterSchema<T> | undefined;

  constructor(
    stores: readonly SchemaStore[],
    derive: (type: AvroType) => T,
    deriveOther: (schema: TextSchema) => T = refuse,
  ) {
    this.#stores = stores;
    this.#derive = derive;
    this.#deriveOther = deriveOther;
  }

  /** Gives the schema of the previous value, if this value has the same prefix. */
  same(bytes: Buffer, start: number, end: number, subject = this.#last?.subject): WriterSchema<T> | undefined {
    const prefix = this.#last?.prefix;
    if (prefix === undefined || end - start < prefix.length || subject !== this.#last?.subject) return undefined;
    for (let i = 0; i < prefix.length; i++) if (bytes[start + i] !== prefix[i]) return undefined;
    return this.#last;
  }

  /** Throws a `BadRecordError` if the value names no schema that can be used. */
  async find(
    bytes: Buffer,
    start: number,
    end: number,
    signal: AbortSignal,
    subject?: string,
  ): Promise<WriterSchema<T>> {
    const store = this.#stores.find(({ magic, prefixLength }) => magic === bytes[start] && prefixLength <= end - start);
    if (store === undefined) {
      if (end - start >= 5 && bytes[start] === 0 && bytes[start + 1] === 0) {
        throw new FatalError('A record is Avro in the Confluent wire format. Set kafka.schemaRegistry.url to read it.');
      }
      throw notAvro();
    }
    const prefix = Buffer.from(bytes.subarray(start, start + store.prefixLength));
    const name = `${prefix.toString('hex')} ${subject}`;
    let known = this.#known.get(name);
    if (known === undefined || ('error' in known && known.until < performance.now())) {
      try {
        const schema = await store.lookUp(prefix, signal, subject);
        known = {
          prefix,
          subject,
          derived: schema instanceof TextSchema ? this.#deriveOther(schema) : this.#derive(usable(schema)),
        };
      } catch (error) {
        if (!(error instanceof BadRecordError)) throw error;
        known = { error, until: performance.now() + MISS_MILLISECONDS };
      }
      if (this.#known.size >= MAX_SCHEMAS) this.#known.clear();
      this.#known.set(name, known);
    }
    if ('error' in known) throw known.error;
    return (this.#last = known);
  }
}

function refuse({ language }: TextSchema): never {
  throw new BadRecordError('unusable schema', `its schema is ${language}, not Avro. Check what wrote it.`);
}

function usable(schema: Json): AvroType {
  const version = (schema as Record<string, unknown> | null)?.[FORMAT_VERSION];
  if (typeof version === 'number' && version > RECORD_FORMAT) {
    throw new FatalError(`A record is in format ${version}, which a later release wrote. Upgrade nebula-connect.`);
  }
  try {
    return parseAvroSchema(schema);
  } catch (error) {
    throw error instanceof FatalError ? new BadRecordError('unusable schema', `${error.message}.`) : error;
  }
}
