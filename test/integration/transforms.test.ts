import { afterAll, beforeAll, expect, it } from 'vitest';
import { createJob } from '../harness/job.ts';
import { readTopic } from '../harness/kafka.ts';
import { foreignTopic } from '../harness/producer.ts';
import { createSpace, type Space } from '../harness/space.ts';

let space: Space;
beforeAll(async () => {
  space = await createSpace(['TAG person(age int, card string, origin string)', 'TAG buyer(city string, n int)']);
});
afterAll(() => space.drop());

const stages = async (topic: string) =>
  (await readTopic(topic)).map(
    ({ headers }) => `${headers['__connect.errors.stage']} ${headers['__connect.errors.class.name']}`,
  );

it('a mirror is transformed in its source and in its sink, and every command sees the same rows', async () => {
  const csv = (...rows: string[]) => ['uid,years,card,born', ...rows].join('\n');
  const job = createJob(
    space,
    `tags: [{ name: person, type.source: csv, path: a.csv, header: true, mode: mirror, quietPeriod: 0, partition: 2
      vertex: id, fields: [age, card, origin], filter: "id < 100"
      transforms: [
        { type: ReplaceField, renames: "uid:id" }, { type: Cast, spec: "id:int64" }
        { type: MaskField, fields: card, replacement: "****" }, { type: RegexRouter, regex: "(.*)[.]person", replacement: "$1-routed" }
      ]
      sinkTransforms: [
        { type: ReplaceField, renames: "years:age" }, { type: Cast, spec: "age:int8" }, { type: InsertField, topic.field: origin }
      ] }]`,
    { 'a.csv': csv('01,30,4111,', '2,40,4111,', 'x,50,4111,', '3,300,4111,', '100,1,4111,') },
  );
  const [check, schema] = await Promise.all([job.command('check'), job.command('schema')]);
  expect(check.stdout + check.stderr).toMatch(/a.csv:5: column age is "300"/);
  expect(schema.stdout).toMatch(/`age` int.*`origin` string/);

  const first = await job.run();
  expect([first.status, first.json]).toMatchObject([3, { read: 5, written: 2, filtered: 1, rejected: 2 }]);
  const origin = `${job.name}-routed`;
  expect(await space.vertices('person')).toEqual({
    1: { age: 30n, card: '****', origin },
    2: { age: 40n, card: '****', origin },
  });
  expect(await stages(job.deadLetterTopic)).toEqual([
    'TRANSFORMATION nebula-connect.source',
    'TRANSFORMATION nebula-connect.sink',
  ]);
  const stored = [...(await readTopic(origin)), ...(await readTopic(job.deadLetterTopic))];
  expect(
    stored.map(({ value }) => String(value)).filter((text) => text.includes('****') && !text.includes('4111')),
  ).toHaveLength(5);
  const verified = await job.command('verify');
  expect([verified.status, verified.stdout]).toEqual([0, expect.stringMatching(/person +5 +1 +2 +0 +2 +0 +0/)]);

  job.write('a.csv', csv('1,30,4222,', 'x,50,4111,', '3,33,4111,'));
  expect((await job.run()).json).toMatchObject({ unchanged: 1, written: 1, deleted: 1, rejected: 1 });
  expect(Object.keys(await space.vertices('person'))).toEqual(['1', '3']);
});

it("another producer's records are transformed, and one that was rejected is replayed once the transform is fixed", async () => {
  const buyer = (id: number, n: number) => ({ key: `${id}`, value: { id, home: { city: 'Oslo' }, n } });
  const { topic } = await foreignTopic([buyer(1, 1), buyer(2, 300), { key: '1', value: null }]);
  const body = (
    type: string,
    field = 'home_city',
  ) => `tags: [{ name: buyer, type.source: kafka, topic: ${topic}, vertex: id
    transforms: [{ type: Flatten, delimiter: _ }, { type: ReplaceField, renames: "${field}:city" }, { type: Cast, spec: "n:${type}" }]
    sinkTransforms: [{ type: Filter, predicate { type: RecordIsTombstone } }], fields: [city, n] }]`;
  const job = createJob(space, body('int8', 'home_cty'));
  const misspelt = await job.run();
  expect([misspelt.status, misspelt.stderr]).toEqual([
    2,
    expect.stringContaining('no sampled row has the field "home_cty"'),
  ]);

  job.rewrite(body('int8'));
  expect((await job.run()).json).toMatchObject({ read: 3, written: 1, filtered: 1, rejected: 1 });
  expect(await stages(job.deadLetterTopic)).toEqual(['TRANSFORMATION nebula-connect.sink']);
  job.rewrite(body('int16'));
  expect((await job.command('dlq replay')).status).toBe(0);
  expect(await space.vertices('buyer')).toEqual({ 1: { city: 'Oslo', n: 1n }, 2: { city: 'Oslo', n: 300n } });
});

it('a Filter in a source counts every row as filtered, whatever it holds', async () => {
  const transforms =
    '{ type: Filter, predicate { type: TopicNameMatches, pattern: ".*person" } }, { type: Cast, spec: "age:int8" }';
  const entry = `{ name: person, type.source: csv, path: a.csv, header: true, vertex: id, fields: [age], partition: 1, transforms: [${transforms}] }`;
  const { status, json } = await createJob(space, `tags: [${entry}]`, { 'a.csv': 'id,age\n8,1\n9,x' }).run();
  expect([status, json]).toMatchObject([0, { read: 2, filtered: 2, published: 0 }]);
});
