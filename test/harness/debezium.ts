import fs from 'node:fs';

export type Spelling = 'JSON with schemas' | 'JSON without schemas' | 'Avro';
export const SPELLINGS: Spelling[] = ['JSON with schemas', 'JSON without schemas', 'Avro'];

type Part = { json: string; connectSchema: number; avro: string; avroSchema: number } | null;

const linesOf = (name: string) =>
  fs
    .readFileSync(new URL(`../fixtures/debezium/${name}`, import.meta.url), 'utf8')
    .trimEnd()
    .split('\n');
const schemas = linesOf('schemas.jsonl');
const events: { topic: string; key: Part; value: Part }[] = linesOf('events.jsonl').map((line) => JSON.parse(line));

/** The Confluent wire format. */
export function framed(id: number, avro: Uint8Array): Buffer {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(id, 1);
  return Buffer.concat([prefix, avro]);
}

/** The recorded events of one table. `register` gives the id of an Avro schema. */
export async function changeEvents(
  table: string,
  spelling: Spelling,
  register: (schema: string) => number | Promise<number>,
) {
  const ids = new Map<number, number>();
  const spell = async (part: Part) => {
    if (part === null) return null;
    if (spelling === 'JSON without schemas') return Buffer.from(part.json);
    if (spelling !== 'Avro') return Buffer.from(`{"schema":${schemas[part.connectSchema]},"payload":${part.json}}`);
    if (!ids.has(part.avroSchema)) ids.set(part.avroSchema, await register(schemas[part.avroSchema]));
    return framed(ids.get(part.avroSchema)!, Buffer.from(part.avro, 'base64'));
  };
  const records = [];
  for (const { key, value } of events.filter(({ topic }) => topic === table)) {
    records.push({ key: await spell(key), value: await spell(value) });
  }
  return records;
}

/** What `maria.shop.staff` needs where there are no schemas. */
export const STAFF_ENCODINGS = `encodings {
  born: days, wakes: time-micros, hired: datetime-millis, seen: datetime-micros, pay: "decimal(10,2)", photo: base64
}`;
