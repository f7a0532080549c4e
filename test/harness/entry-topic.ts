import avro from 'avsc';
import { rabin } from '../../src/formats/avro/schema.ts';
import { type Cluster, ensureTopics, RecordAccumulator, send } from '../../src/kafka/index.ts';

const SCHEMA_TOPIC = 'nebula-connect-schemas';
const never = new AbortController().signal;

export interface TopicRecord {
  /** An id, or a source, a target and perhaps a rank. */
  readonly key: readonly (string | number)[];
  /** Text columns; bytes, which are sent as they are; or `null` for a tombstone. */
  readonly row: Readonly<Record<string, string | number>> | Buffer | null;
  readonly partition?: number;
}

export type EntryTopic = Awaited<ReturnType<typeof openEntryTopic>>;

/** Creates an entry's topic, and fills it as a source would, though with avsc and outside any transaction. */
export async function openEntryTopic(
  cluster: Cluster,
  topic: string,
  partitions = 1,
  store = (accumulator: RecordAccumulator) => send(cluster, accumulator, never),
) {
  const schemas = { topic: SCHEMA_TOPIC, partitions: 1, config: { 'cleanup.policy': 'compact' } };
  await ensureTopics(cluster, [{ topic, partitions }, schemas], never);
  const encoders = new Map<string, (row: object) => Buffer>();

  async function register(columns: string[]) {
    const fields = columns.map((name) => ({ name, type: ['null', 'string'] }));
    // This is also the schema's canonical form.
    const text = JSON.stringify({ name: 'tests.Row', type: 'record', fields });
    const fingerprint = rabin(Buffer.from(text));
    const record = { key: fingerprint.toString('hex'), value: text };
    await send(cluster, new RecordAccumulator().add({ topic: SCHEMA_TOPIC, partition: 0 }, record), never);
    const type = avro.Type.forSchema(JSON.parse(text));
    const encode = (row: object) => {
      const cells = Object.fromEntries(Object.entries(row).map(([name, cell]) => [name, String(cell)]));
      return Buffer.concat([Buffer.of(0xc3, 0x01), fingerprint, type.toBuffer(cells)]);
    };
    encoders.set(columns.join(), encode);
    return encode;
  }

  async function valueOf(row: TopicRecord['row']) {
    if (row === null || Buffer.isBuffer(row)) return row;
    return (encoders.get(Object.keys(row).join()) ?? (await register(Object.keys(row))))(row);
  }

  return {
    topic,
    async send(records: readonly TopicRecord[]): Promise<void> {
      const accumulator = new RecordAccumulator();
      for (const { key, row, partition = 0 } of records) {
        accumulator.add({ topic, partition }, { key: JSON.stringify(key.map(String)), value: await valueOf(row) });
      }
      await store(accumulator);
    },
  };
}
