import avro from 'avsc';
import protobuf from 'protobufjs';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { until } from '../harness/cli.ts';
import { changeEvents, framed, type Spelling, STAFF_ENCODINGS } from '../harness/debezium.ts';
import { createJob } from '../harness/job.ts';
import { readTopic } from '../harness/kafka.ts';
import { foreignTopic } from '../harness/producer.ts';
import { answer, startRegistryDouble } from '../harness/registry-double.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';
import { needs } from '../harness/requirements.ts';

const REGISTRY = process.env.SCHEMA_REGISTRY_URL;
const BIG = '9007199254740993';
const STAFF = '(name string, born date, seen datetime, hired timestamp, pay double)';
let space: Space;
beforeAll(async () => {
  space = await createSpace([
    ...[0, 1, 2].flatMap((n) => [`TAG staff${n}${STAFF}`, `EDGE boss${n}()`]),
    ...['own', 'referred', 'patient', 'mixed'].map((tag) => `TAG ${tag}(name string)`),
    'TAG stamped(born timestamp, hired datetime, since int)',
  ]);
});
afterAll(() => space.drop());

async function ask(path: string, body?: object, method = body ? 'POST' : 'GET') {
  const headers = { 'content-type': 'application/vnd.schemaregistry.v1+json' };
  const response = await fetch(REGISTRY + path, { method, headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return (await response.json()) as { id: number; schema: string };
}
const register = async (schema: string, references?: object[], subject = unique('subject')) =>
  (await ask(`/subjects/${subject}/versions`, { schema, references })).id;
const useRegistry = (url = REGISTRY) => `kafka.schemaRegistry.url: "${url}"\n`;

describe("a MariaDB table's change events", () => {
  async function load(spelling: Spelling, n: number, top: string, more: string) {
    const events = await changeEvents('maria.shop.staff', spelling, register);
    // The first run ends between a delete and its tombstone.
    const { topic, send } = await foreignTopic(events.slice(0, 8));
    const from = `type.source: kafka, topic: ${topic}, timeZone: UTC, ${more}`;
    const job = createJob(
      space,
      `${top}tags: [{ name: staff${n}, vertex: id, fields: [name, born, seen, hired, pay], filter: "status = 'active'", ${from} }]
       edges: [{ name: boss${n}, source: id, target: boss, fields: [], filter: "boss IS NOT NULL", ${from} }]`,
    );
    const first = await job.run();
    expect([first.status, first.json]).toMatchObject([
      0,
      { read: 17, written: 12, deleted: 4, filtered: 1, rejected: 0 },
    ]);
    await send(events.slice(8));
    expect((await job.run()).json).toMatchObject({ read: 10, written: 2, deleted: 2, filtered: 4, rejected: 2 });

    expect(Object.keys(await space.edges(`boss${n}`)).sort()).toEqual([`2->${BIG}@0`, '4->2@0', `6->${BIG}@0`]);
    const staff = await space.vertices(`staff${n}`);
    expect(Object.keys(staff)).toEqual(['2', '6', BIG]);
    expect(staff[2].pay).toBe(1234.56);
    expect(staff[BIG]).toEqual({
      name: '张三',
      born: '1969-12-31',
      seen: '2018-06-20T06:37:03.123456',
      hired: 1529476623n,
      pay: -123.45,
    });
    expect((await readTopic(job.deadLetterTopic)).map(({ headers }) => headers['nebula-connect.reason'])).toEqual([
      'truncate',
      'truncate',
    ]);
  }

  it('keep a tag and an edge in step, as JSON with schemas', () => load('JSON with schemas', 0, '', ''));
  it('do so as JSON without schemas', () => load('JSON without schemas', 1, '', STAFF_ENCODINGS));
  needs('registry').it('do so as Avro, through a real registry', () => load('Avro', 2, useRegistry(), ''));

  it('stop a job before it starts where they need encodings or a registry that it lacks', async () => {
    const failure = async (spelling: Spelling, fields: string) => {
      const { topic } = await foreignTopic(await changeEvents('maria.shop.staff', spelling, () => 1));
      const { status, stderr } = await createJob(
        space,
        `tags: [{ name: stamped, type.source: kafka, topic: ${topic}, vertex: id, ${fields} }]`,
      ).run();
      expect(status).toBe(2);
      return stderr;
    };
    const counts = await failure('JSON without schemas', 'fields: [hired, born, since]');
    expect(counts.match(/column \w+ holds counts/g)?.sort()).toEqual([
      'column born holds counts',
      'column hired holds counts',
    ]);
    expect(await failure('JSON without schemas', 'fields: [pay], nebula.fields: [since]')).toMatch(
      /column pay looks encoded/,
    );
    expect(await failure('Avro', 'fields: [since]')).toContain('Set kafka.schemaRegistry.url');
    expect(await space.vertices('stamped')).toEqual({});
  });
});

needs('registry').describe('a real schema registry', () => {
  it('serves Protobuf and JSON Schema records, with ids in their keys and of 64 bits', async () => {
    const topic = unique('topic');
    const store = async (side: string, schemaType: string, schema: string) =>
      (await ask(`/subjects/${topic}-${side}/versions`, { schemaType, schema })).id;
    const text = 'syntax = "proto3";\nmessage Person {\n  int64 id = 1;\n  string name = 2;\n}\n';
    const person = protobuf.parse(text).root.lookupType('Person');
    const encoded = person.encode(person.fromObject({ id: BIG, name: 'Ann' })).finish();
    const json = await store('key', 'JSON', '{"$schema":"http://json-schema.org/draft-07/schema#","type":"object"}');
    const records = [
      { value: framed(await store('value', 'PROTOBUF', text), Buffer.concat([Buffer.of(0), encoded])) },
      { key: framed(json, Buffer.from('{"id":9007199254740995}')), value: framed(json, Buffer.from('{"name":"Bo"}')) },
      { value: '[{"id":1,"name":"Cy"},{"id":"x"},7]' },
    ];
    await foreignTopic(records, { topic });
    const entry = `{ name: mixed, type.source: kafka, topic: ${topic}, vertex: id, fields: [name] }`;
    const job = createJob(space, `${useRegistry()}tags: [${entry}]`);
    expect((await job.run()).json).toMatchObject({ read: 4, written: 3, rejected: 1 });
    expect(await space.vertices('mixed')).toEqual({
      1: { name: 'Cy' },
      [BIG]: { name: 'Ann' },
      '9007199254740995': { name: 'Bo' },
    });
    expect(
      (await readTopic(job.deadLetterTopic)).map(({ headers }) => headers['__connect.errors.exception.message']),
    ).toEqual([expect.stringContaining('item 3 of its list')]);
  });

  it("holds the schemas of a job's own records, which avsc can then read, and keeps its compatibility level", async () => {
    const job = createJob(
      space,
      `${useRegistry()}tags: [{ name: own, type.source: csv, path: a.csv, header: true, vertex: id, partition: 1 }]`,
      {
        'a.csv': 'id,name\n1,Ann',
      },
    );
    expect((await job.run()).status).toBe(0);
    expect(await space.vertices('own')).toEqual({ 1: { name: 'Ann' } });
    const subject = `${job.name}.own-value`;
    const [{ value }] = await readTopic(`${job.name}.own`);
    const { id, schema } = await ask(`/subjects/${subject}/versions/1`);
    expect(value!.subarray(0, 5)).toEqual(framed(id, Buffer.of()));
    expect({ ...avro.Type.forSchema(JSON.parse(schema)).fromBuffer(value!.subarray(5)) }).toEqual({
      id: '1',
      name: 'Ann',
    });

    await ask(`/config/${subject}`, { compatibility: 'FULL' }, 'PUT');
    job.write('a.csv', 'id,name,more\n2,Bob,x');
    expect((await job.run()).status).toBe(0);
    expect([await ask(`/subjects/${subject}/versions`), await ask(`/config/${subject}`)]).toEqual([
      [1, 2],
      { compatibilityLevel: 'FULL' },
    ]);
  });

  it('resolves references, and makes a dead letter of a record whose schema it does not have', async () => {
    const [subject, namespace] = [unique('subject'), unique('n')];
    const who = { type: 'record', name: 'Who', namespace, fields: [{ name: 'name', type: 'string' }] };
    const row = (type: unknown) => ({
      type: 'record',
      name: 'Row',
      fields: [
        { name: 'id', type: 'long' },
        { name: 'who', type },
      ],
    });
    await register(JSON.stringify(who), undefined, subject);
    const id = await register(JSON.stringify(row(`${namespace}.Who`)), [
      { name: `${namespace}.Who`, subject, version: 1 },
    ]);
    const data = avro.Type.forSchema(row(who) as never).toBuffer({ id: 1, who: { name: 'Ann' } });
    const { topic } = await foreignTopic([{ value: framed(2_000_000_000, data) }, { value: framed(id, data) }]);
    const entry = `{ name: referred, type.source: kafka, topic: ${topic}, vertex: id, fields: [who.name], nebula.fields: [name] }`;
    expect((await createJob(space, `${useRegistry()}tags: [${entry}]`).run()).json).toMatchObject({
      written: 1,
      rejected: 1,
    });
    expect(await space.vertices('referred')).toEqual({ 1: { name: 'Ann' } });
  });
});

describe('a double of the schema registry', () => {
  it('is tried before the run, and its outage in the run only delays it', async () => {
    const double = await startRegistryDouble({ login: 'ann:sesame' });
    const schema = { type: 'record', name: 'R', fields: [{ name: 'id', type: 'long' }] };
    const id = double.stored.push({ subject: 's', schema: JSON.stringify(schema) });
    const { topic, send } = await foreignTopic();
    const top = `${useRegistry(double.url)}kafka.schemaRegistry { user: ann, password: sesame }`;
    const job = createJob(space, `${top}\ntags: [{ name: patient, type.source: kafka, topic: ${topic}, vertex: id }]`);
    const refused = await job.command('check', '--set', 'kafka.schemaRegistry.password=hunter2');
    expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining('HTTP 401')]);
    expect(refused.stdout + refused.stderr).not.toContain('hunter2');

    const running = job.start('--follow');
    await running.logged(/has started/);
    double.outage = answer(503, '');
    await send([{ value: framed(id, Buffer.of(2)) }]);
    await running.logged(/Waiting for the schema registry; nothing is lost/);
    double.outage = undefined;
    await until(async () => expect(await space.count('tag', 'patient')).toBe(1));
    expect((await running.stop()).json).toMatchObject({ written: 1, rejected: 0 });
  });
});
