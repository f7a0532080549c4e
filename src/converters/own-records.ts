// The records of an entry's own topic. docs/formats.md describes them.
import {
  BadRecordError,
  type KeyPart,
  type RowBatch,
  RowBatchBuilder,
  type Schema,
  storedKeySchema,
  textSchema,
} from '../api/index.ts';
import { ByteWriter } from '../bytes/index.ts';
import { AvroDecoder } from '../formats/avro/decoder.ts';
import { damagedAvro } from '../formats/avro/input.ts';
import { headersOf, headerText, type KafkaRecord, keyOf, type RecordRun } from '../kafka/index.ts';
import { rowEncoder, type RowEncoder } from '../formats/avro/encoder.ts';
import { rowSchema } from '../formats/avro/schema.ts';
import { decodeKey, keyEncoder, type KeyEncoder, partsIn } from './record-key.ts';
import { type Decoded, DecodedBuilder, type RecordReader } from './record-reader.ts';
import type { SchemaStore } from './schema-store.ts';
import { WriterSchemas } from './writer-schemas.ts';

export const ORIGIN_HEADER = 'origin';
const ORIGIN_NAME = Buffer.from(ORIGIN_HEADER);

/** Where a source found the record's row: `actions.csv:1207`. */
export function originOf(record: Pick<KafkaRecord, 'bytes' | 'valueEnd'>): string | undefined {
  return headerText(headersOf(record), ORIGIN_HEADER);
}

export const NEXT_OWNER_HEADER = 'heir';

/** A tombstone may only hand its key to another entry. This gives that entry's topic. The sink skips such a record. */
export function nextOwnerOf(record: KafkaRecord): string | undefined {
  return headerText(headersOf(record), NEXT_OWNER_HEADER);
}

/** Marks a tombstone whose key has the ids as the target stores them. `verify --prune` cannot reverse a hashed id. */
export const STORED_HEADER = 'stored';

/** Encodes rows of one schema, one at a time, into buffers that the next row reuses. */
export class RecordEncoder {
  readonly key = new ByteWriter();
  readonly value = new ByteWriter();
  readonly headers = new ByteWriter();
  readonly #encodeKey: KeyEncoder;
  readonly #encodeRow: RowEncoder;
  readonly #prefixLength: number;
  #split: Buffer | undefined;
  #digits = 0;
  #line = 0;

  constructor(schema: Schema, key: readonly KeyPart[], prefix: Buffer) {
    this.#encodeKey = keyEncoder(key, schema);
    this.#encodeRow = rowEncoder(schema);
    this.#prefixLength = prefix.length;
    this.value.bytes(prefix);
  }

  static async open(
    topic: string,
    schema: Schema,
    key: readonly KeyPart[],
    store: SchemaStore,
    signal: AbortSignal,
  ): Promise<RecordEncoder> {
    return new RecordEncoder(schema, key, await store.register(topic, rowSchema(schema), signal));
  }

  /** Returns the hash that chooses the partition. Throws a `BadRecordError` if the row has no identity, or a cell is not of its type. */
  encode(rows: RowBatch, row: number, split: Buffer, line: number): number {
    const { key, value, headers } = this;
    value.length = this.#prefixLength;
    this.#encodeRow(rows, row, value);
    const last = headers.length - 1;
    // Usually only the last digit of the line number differs from the previous row's.
    if (line === this.#line + 1 && split === this.#split && headers.buffer[last] < 0x39) headers.buffer[last]++;
    else this.#writeOrigin(split, line);
    this.#line = line;
    key.length = 0;
    return this.#encodeKey(rows, row, key);
  }

  #writeOrigin(split: Buffer, line: number): void {
    const { headers } = this;
    let digits = 1;
    for (let limit = 10; line >= limit; limit *= 10) digits++;
    if (split !== this.#split || digits !== this.#digits) {
      [this.#split, this.#digits, headers.length] = [split, digits, 0];
      headers.varint(1);
      headers.varint(ORIGIN_NAME.length);
      headers.bytes(ORIGIN_NAME);
      headers.varint(split.length + 1 + digits);
      headers.bytes(split);
      headers.text(':'.padEnd(1 + digits));
    }
    const { buffer, length } = headers;
    for (let at = length - 1, rest = line; at >= length - digits; at--) {
      const tens = Math.floor(rest / 10);
      buffer[at] = 0x30 + (rest - tens * 10);
      rest = tens;
    }
  }
}

export class OwnRecordReader implements RecordReader {
  readonly #schemas: WriterSchemas<AvroDecoder>;
  readonly #keySchema: Schema;
  readonly #subject: string;

  constructor(
    topic: string,
    columns: readonly string[] | undefined,
    key: readonly KeyPart[],
    stores: readonly SchemaStore[],
  ) {
    this.#keySchema = textSchema(key.map(({ role }) => role));
    this.#subject = `${topic}-value`;
    this.#schemas = new WriterSchemas(stores, (type) => {
      if (type.kind !== 'record') throw damagedAvro(`it is a ${type.kind}, not a record`);
      return new AvroDecoder(type, columns, `topic ${topic}`);
    });
  }

  readPlain({ bytes, marks, length }: RecordRun): RowBatch | undefined {
    const schemas = this.#schemas;
    const schema = marks[1] < 0 ? undefined : schemas.same(bytes, marks[1], marks[2]);
    if (schema === undefined) return undefined;
    const { prefix, derived: decoder } = schema;
    const { inPlace } = decoder;
    const builder = new RowBatchBuilder(decoder.schema, inPlace ? bytes : marks[marks.length - 1] - marks[0], length);
    try {
      for (let mark = 1; mark < marks.length; mark += 3) {
        const start = marks[mark];
        const end = marks[mark + 1];
        if (start < 0 || schemas.same(bytes, start, end) === undefined) return undefined;
        if ((inPlace ?? decoder).decode(bytes, start + prefix.length, end, builder) !== end) return undefined;
        builder.endRow();
      }
    } catch (error) {
      if (error instanceof BadRecordError) return undefined;
      throw error;
    }
    return builder.build();
  }

  async read(records: readonly KafkaRecord[], signal: AbortSignal): Promise<Decoded> {
    const decoded = new DecodedBuilder();
    for (const record of records) {
      const { bytes, valueStart, valueEnd } = record;
      if (valueStart < 0 && nextOwnerOf(record) !== undefined) {
        decoded.ignored++;
        continue;
      }
      try {
        if (valueStart < 0) {
          const isStored = headersOf(record).some(([name]) => name === STORED_HEADER);
          const schema = (isStored && storedKeySchema(partsIn(keyOf(record)))) || this.#keySchema;
          decodeKey(keyOf(record), decoded.startRow('tombstone', schema));
        } else {
          const { prefix, derived: decoder } =
            this.#schemas.same(bytes, valueStart, valueEnd) ??
            (await this.#schemas.find(bytes, valueStart, valueEnd, signal, this.#subject));
          const { inPlace } = decoder;
          const builder = decoded.startRow('write', decoder.schema, inPlace && bytes);
          if ((inPlace ?? decoder).decode(bytes, valueStart + prefix.length, valueEnd, builder) !== valueEnd) {
            throw damagedAvro('bytes are left over');
          }
        }
        decoded.endRow(record);
      } catch (error) {
        if (!(error instanceof BadRecordError)) throw error;
        decoded.reject(record, error);
      }
    }
    return decoded.build();
  }
}
