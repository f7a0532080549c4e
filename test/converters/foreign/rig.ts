import avro from 'avsc';
import { connectors } from '../../../connectors/index.ts';
import { BadRecordError, type Json } from '../../../src/api/index.ts';
import { readerAt } from '../../../src/converters/record-reader.ts';
import type { SchemaStore, TextSchema } from '../../../src/converters/schema-store.ts';
import { compileJob } from '../../../src/job/compile.ts';
import { parseHocon } from '../../../src/job/hocon/index.ts';
import type { KafkaRecord } from '../../../src/kafka/index.ts';
import { recordReader } from '../../../src/runtime/sink/record-pipeline.ts';
import type { JobServices } from '../../../src/runtime/job-services.ts';
import { framed } from '../../harness/debezium.ts';

export type Part = string | Uint8Array | object | null;
export type Given = { key?: Part; value: Part; header?: string };

const NEBULA = 'nebula { address.graph: ["h:9669"], user: root, pswd: secret, space: s }';

function bytesOf(part: Part = null) {
  if (part === null) return null;
  return Buffer.from(part instanceof Uint8Array ? part : typeof part === 'string' ? part : JSON.stringify(part));
}

function recordsOf(given: Given[]): KafkaRecord[] {
  return given.map(({ key: rawKey, value: rawValue, header }, offset) => {
    const [key, value] = [bytesOf(rawKey), bytesOf(rawValue)];
    const keyEnd = 1 + (key?.length ?? 0);
    // With neighbours, as in a batch, so that a reader which reads past an end is detected.
    const rest = header === undefined ? Buffer.from('"}') : Buffer.of(2, header.length * 2, ...Buffer.from(header), 1);
    const bytes = Buffer.concat([Buffer.from('{'), key ?? Buffer.of(), value ?? Buffer.of(), rest]);
    const [keyStart, valueStart] = [key ? 1 : -1, value ? keyEnd : -1];
    return { bytes, offset, timestamp: 0, keyStart, keyEnd, valueStart, valueEnd: bytes.length - rest.length };
  });
}

/** The reader of an entry with these settings, over a registry in memory. */
export function rig(settings: string, { hasRegistry = true } = {}) {
  const section = settings.includes('target') ? 'edges' : 'tags';
  const text = `${NEBULA}\n${section}: [{ name: person, type.source: kafka, topic: t\n${settings}\n}]`;
  const [entry] = compileJob(parseHocon(text, 'job.conf', { env: {} }), 'job.conf', connectors, {}).plan.entries;
  const schemas: (string | TextSchema)[] = [];
  const registry = {
    magic: 0,
    prefixLength: 5,
    async lookUp(prefix: Buffer): Promise<Json | TextSchema> {
      const schema = schemas[prefix.readUInt32BE(1) - 1];
      if (schema === undefined) throw new BadRecordError('unknown schema', 'not there');
      return typeof schema === 'string' ? JSON.parse(schema) : schema;
    },
  } as unknown as SchemaStore;
  const warnings: string[] = [];
  const log = { info() {}, warn: (message: string) => warnings.push(message) };
  const services = { schemaStores: hasRegistry ? [registry] : [], log } as unknown as JobServices;
  const reader = readerAt(recordReader(services, entry), { topic: 't', partition: 3 });
  const register = (schema: string | TextSchema) => schemas.push(schema);

  /** For each record, its changes with their cells by name, or the reason for rejecting it. */
  async function changes(given: Given[], earlier: Given[] = []) {
    const records = recordsOf(given);
    const decoded = await reader.read(records, new AbortController().signal, async () => recordsOf(earlier));
    const outcomes = records.map(() => [] as { action: string; cells: Record<string, string | null> }[]);
    let index = 0;
    for (const { action, rows } of decoded.changes) {
      for (let row = 0; row < rows.length; row++) {
        const cells = Object.fromEntries(rows.schema.map(({ name }, column) => [name, rows.text(row, column)]));
        outcomes[decoded.records[index++].offset].push({ action, cells });
      }
    }
    for (const { record, error } of decoded.unreadable)
      outcomes[record.offset].push({ action: `rejected: ${error.reason}`, cells: {} });
    if (outcomes.filter((own) => own.length === 0).length !== decoded.ignored)
      throw new Error('A record is not accounted for.');
    return outcomes;
  }

  return {
    warnings,
    register,
    changes,
    /** A value in the Confluent wire format, as avsc encodes it. */
    avro: (schema: object | string, value: unknown) =>
      framed(register(JSON.stringify(schema)), avro.Type.forSchema(schema as never).toBuffer(value)),
    /** The cells of one value's row, or why it has none. */
    async cells(value: Part) {
      const [[{ action, cells }]] = await changes([{ value }]);
      return action === 'write' ? cells : action;
    },
    /** One line for each record: `delete 3 2, write 3 1`. */
    async lines(given: Given[], earlier?: Given[]) {
      const keyOf = ({ action, cells }: { action: string; cells: Record<string, string | null> }) =>
        action === 'tombstone' || action.startsWith('rejected')
          ? Object.values(cells)
          : entry.mapping.key.flatMap(({ columns }) => columns.map((name) => String(cells[name])));
      return (await changes(given, earlier)).map(
        (own) => own.map((change) => [change.action, ...keyOf(change)].join(' ')).join(', ') || 'filtered',
      );
    },
  };
}

/** Connect's envelope for a struct of these fields. */
export function enveloped(fields: Record<string, object>, payload: string) {
  const schema = { type: 'struct', fields: Object.entries(fields).map(([field, type]) => ({ ...type, field })) };
  return `{"schema":${JSON.stringify(schema)},"payload":${payload}}`;
}
