import { BadRecordError, type Json } from '../api/index.ts';
import { type Cluster, ensureTopics, RecordAccumulator, send, Table } from '../kafka/index.ts';
import { fingerprinted, type RowSchema } from '../formats/avro/schema.ts';
import { notAvro, type SchemaStore } from './schema-store.ts';

const MARKER = Buffer.of(0xc3, 0x01);

/** Avro's single-object encoding, with each schema in a compacted topic under its fingerprint in hexadecimal. */
export class TopicSchemaStore implements SchemaStore {
  readonly magic = MARKER[0];
  readonly prefixLength = MARKER.length + 8;
  readonly #cluster: Cluster;
  readonly #table: Table;

  constructor(cluster: Cluster, topic: string) {
    this.#cluster = cluster;
    this.#table = new Table(cluster, topic);
  }

  async register(_: string, row: RowSchema, signal: AbortSignal): Promise<Buffer> {
    const { schema, fingerprint } = fingerprinted(row);
    const record = { key: fingerprint.toString('hex'), value: JSON.stringify(schema) };
    await ensureTopics(this.#cluster, [this.#table.spec], signal);
    await send(this.#cluster, new RecordAccumulator().add(this.#table.place, record), signal);
    return Buffer.concat([MARKER, fingerprint]);
  }

  async lookUp(prefix: Buffer, signal: AbortSignal): Promise<Json> {
    if (prefix[1] !== MARKER[1]) throw notAvro();
    const { topic } = this.#table.place;
    const key = prefix.toString('hex', MARKER.length);
    if (this.#table.get(key) === undefined) {
      await ensureTopics(this.#cluster, [this.#table.spec], signal);
      await this.#table.refresh(signal);
    }
    const text = this.#table.get(key);
    if (text === undefined) {
      throw new BadRecordError(
        'unknown schema',
        `its Avro schema ${key} is not in topic ${topic}. Check that kafka.schemaTopic is the one that its source used.`,
      );
    }
    try {
      return JSON.parse(text) as Json;
    } catch {
      throw new BadRecordError(
        'unusable schema',
        `its Avro schema ${key} in topic ${topic} is not JSON. Store it again.`,
      );
    }
  }
}
