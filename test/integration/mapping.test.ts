// Operations from a column, defaults for empty cells, digests as ids, and unknown keys.
import { createHash } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createJob } from '../harness/job.ts';
import { foreignTopic } from '../harness/producer.ts';
import { createSpace, type Space } from '../harness/space.ts';

const TAGS = ['file', 'mirrored', 'arriving', 'streamed', 'digested', 'queried', 'lenient'];
let space: Space;
beforeAll(async () => {
  const filled = 'TAG filled(age int, nick string, level int NOT NULL DEFAULT 3, origin string)';
  const edges = ['EDGE link(name string)', 'EDGE cites()'];
  space = await createSpace([...TAGS.map((tag) => `TAG ${tag}(name string)`), filled, ...edges], {
    vid: 'FIXED_STRING(24)',
  });
});
afterAll(() => space.drop());

const names = async (tag: string) =>
  Object.fromEntries(Object.entries(await space.vertices(tag)).map(([id, { name }]) => [id, name]));
const csv = (name: string, more: string) => `{ name: ${name}, type.source: csv, path: in, header: true, ${more} }`;
const OPERATION = 'operation { field: op, delete: [D, "-"] }';

describe('an operation column', () => {
  test('keeps the order of each key in a file, and verify holds the graph to it', async () => {
    const file = 'op,id,name\n+,lb1,a\n+,lb2,b\n-,lb1,a\n-,lb3,c\n+,lb3,c2\n d ,lb4,\n';
    const link = csv('link', `source: id, target: id, ${OPERATION}`);
    const job = createJob(space, `tags: [${csv('file', `vertex: id, ${OPERATION}`)}], edges: [${link}]`, { in: file });
    const run = await job.run();
    expect([run.status, run.stderr.includes('warning'), run.json]).toMatchObject([
      0,
      false,
      { read: 12, written: 6, deleted: 6 },
    ]);
    expect([await names('file'), Object.keys(await space.edges('link')).sort()]).toEqual([
      { lb2: 'b', lb3: 'c2' },
      ['lb2->lb2@0', 'lb3->lb3@0'],
    ]);
    expect((await job.command('verify')).status).toBe(0);
    expect((await job.command('schema')).stdout).toContain('`file`(`name` string)');

    await space.query('INSERT VERTEX file(name) VALUES "lb1":("back")');
    expect(await job.command('verify')).toMatchObject({
      status: 3,
      stdout: expect.stringContaining('still in the graph'),
    });
    await job.command('verify', '--repair');
    expect(await names('file')).toEqual({ lb2: 'b', lb3: 'c2' });
  });

  test.each([
    ['mirrored', 'mirror'],
    ['arriving', 'incremental'],
  ])('is not undone by an earlier partition that comes late: %s', async (tag, mode) => {
    const job = createJob(space, `tags: [${csv(tag, `vertex: id, mode: ${mode}, ${OPERATION}`)}]`);
    const arrive = async (day: number, rows: string) => {
      job.write(`in/dt=${day}/part`, `op,id,name\n${rows}`);
      job.write(`in/dt=${day}/_SUCCESS`, '');
      expect((await job.run('--set', 'tags.0.fields=[name]')).status).toBe(0);
    };
    await arrive(1, 'I,1,a\nI,2,b\nI,4,d\n');
    await arrive(3, 'D,1,\n');
    await arrive(2, 'U,1,late\nI,3,c\nD,2,\n');
    expect(await names(tag)).toEqual({ 3: 'c', 4: 'd' });
  });

  test("works on another producer's topic, and warns where its keys do not keep the order", async () => {
    const records = [
      ['I', 1],
      ['I', 2],
      ['D', 1],
      ['X', 2],
    ].map(([op, id]) => ({ key: `${id}`, value: { op, id, name: `${op}` }, partition: 1 }));
    const { topic, send } = await foreignTopic(records, { partitions: 2 });
    const job = createJob(
      space,
      `tags: [{ name: streamed, type.source: kafka, topic: ${topic}, vertex: id, ${OPERATION}, operation.write: [I] }]`,
    );
    const first = await job.run();
    expect([first.json, await names('streamed')]).toMatchObject([{ written: 2, deleted: 1, rejected: 1 }, { 2: 'I' }]);
    expect(first.stderr).not.toContain('wrong order');
    await send([{ value: { op: 'D', id: 2 }, partition: 1 }]);
    const fresh = await job.run('--set', `name=${job.name}-2`, '--set', 'tags.0.filter="op = \'D\' AND id = 2"');
    expect([fresh.stderr, await names('streamed')]).toEqual([expect.stringContaining('wrong order'), {}]);
  });

  test.each([
    ['operation: op', 'needs both field and delete'],
    [`${OPERATION}, tasks: 2`, 'Remove tasks'],
    [`${OPERATION}, writeMode: delete`, 'every row is a delete'],
    [`${OPERATION}, operation.write: [d]`, 'is in both'],
    ['operation { field: nope, delete: [D] }', 'there is no column "nope"'],
  ])('is refused with %s', async (more, words) => {
    const job = createJob(space, `tags: [${csv('file', `vertex: id, ${more}`)}]`, { in: 'op,id,name\nI,1,a\n' });
    expect(await job.command('check')).toMatchObject({ status: 2, stderr: expect.stringContaining(words) });
  });
});

describe('defaults', () => {
  const file = 'id,age,nick,level,name\n1,40,Al,9,Alan\n2,"","",,Bea\n3,,,\\N,\n1,41,,,Alan\n';
  const jobWith = (more: string) => createJob(space, `tags: [${csv('filled', `vertex: id, ${more}`)}]`, { in: file });

  test("fill an empty cell with a value, another column or the property's own DEFAULT", async () => {
    const job = jobWith(
      'defaults { age: 0, nick { column: name, value: "\\"?\\"" }, level.schemaDefault: true, origin: csv }',
    );
    const run = await job.run();
    expect([run.status, run.stderr.includes('warning')]).toEqual([0, false]);
    expect(await space.vertices('filled')).toEqual({
      1: { age: 41n, nick: 'Alan', level: 3n, origin: 'csv' },
      2: { age: 0n, nick: 'Bea', level: 3n, origin: 'csv' },
      3: { age: 0n, nick: '"?"', level: 3n, origin: 'csv' },
    });
    expect((await job.command('verify')).status).toBe(0);
  });

  test.each([
    ['defaults { age: old }', '"old" does not fit "age"'],
    ['defaults { aeg: 1 }', 'there is no property "aeg"'],
    ['defaults { age.schemaDefault: true }', 'has no DEFAULT'],
    ['defaults { age.column: nope }', 'there is no column "nope"'],
    ['defaults { age.colum: x }', 'is not a value, a column or schemaDefault'],
    ['defaults { level.schemaDefault: true }, writeMode: upsert', 'give the value itself'],
    ['defaults { age: 1 }, fields: [nick]', 'which the entry does not write'],
  ])('are refused as %s', async (more, words) => {
    expect(await jobWith(more).command('check')).toMatchObject({ status: 2, stderr: expect.stringContaining(words) });
  });
});

test('policy digest gives the start of the SHA-256 of an id with its prefix, in tags and edges alike', async () => {
  const url = `https://example.com/${'é'.repeat(100)}`;
  const id = (end: string) => `${end} { field: id, prefix: page, policy: digest }`;
  const body = `tags: [${csv('digested', `${id('vertex')}, mode: mirror`)}], edges: [${csv('cites', `${id('source')}, ${id('target')}, fields: []`)}]`;
  const job = createJob(space, body, { 'in/a': `id,name\n ${url} ,a\nb,b\n`, 'in/_SUCCESS': '' });
  const digest = createHash('sha256').update(`page_${url}`).digest('hex').slice(0, 24);
  expect([(await job.run()).status, (await job.command('verify')).status]).toEqual([0, 0]);
  expect(await space.edges('cites')).toHaveProperty([`${digest}->${digest}@0`]);
  job.write('in/a', `id,name\n${url},a\n`);
  job.write('in/_SUCCESS', '');
  await job.run();
  expect(await names('digested')).toEqual({ [digest]: 'a' });
});

test('Hive computes the same digest as the docs say, and its rows can be operations', async () => {
  const rows = "select stack(3, 'I', ' é ', 'I', 'b', 'D', 'b') as (op, id)";
  const exec = `select op, id, substr(sha2(trim(id), 256), 1, 24) as name from (${rows}) t`;
  const entry = `name: queried, type.source: hive, exec: "${exec}", vertex { field: id, policy: digest }, ${OPERATION}`;
  const { json } = await createJob(space, `tags: [{ ${entry} }]`).run();
  const stored = Object.entries(await names('queried'));
  expect([json, stored.length, stored[0][1]]).toMatchObject([{ written: 2, deleted: 1 }, 1, stored[0][0]]);
});

test('an unknown key is an error that offers a flag, which makes it a warning', async () => {
  const job = createJob(space, `tags1: [{ name: off }], tags: [${csv('lenient', 'vertex: id, colour: red')}]`, {
    in: 'id,name\n1,a\n',
  });
  expect(await job.run()).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/"tags1" is not a setting.*--allow-unknown-keys/),
  });
  const { status, stderr } = await job.run('--allow-unknown-keys');
  expect([
    status,
    stderr.match(/warning: .*"(tags1|colour)" is not a setting/g)?.length,
    await names('lenient'),
  ]).toEqual([0, 2, { 1: 'a' }]);
});
