// Files as people save them, from the command to the graph.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createJob } from '../harness/job.ts';
import { createSpace, type Space } from '../harness/space.ts';

interface Case {
  /** The tag's properties. */
  readonly of: string;
  readonly file: string | Buffer;
  /** More of the entry. A file that starts with a brace is JSON, and any other is CSV with a header and `vertex: id`. */
  readonly set?: string;
  readonly graph: Record<string, unknown>;
  readonly status?: number;
  /** Said exactly once. Without it, there may be no warning. */
  readonly says?: RegExp;
}

const v = (values: Record<string, unknown>) =>
  Object.fromEntries(Object.entries(values).map(([id, own]) => [id, { v: own }]));
const packed = (name: string): Case => ({
  of: 'name string',
  file: readFileSync(new URL(`../fixtures/text/${name}`, import.meta.url)),
  set: 'filter: "id < 2"',
  graph: { 0: { name: 'name 0' }, 1: { name: 'name 1' } },
});

const CASES: Record<string, Case> = {
  quoted_empty: {
    of: 'v int, s string',
    file: '"id","v","s"\n"1","34","n/a"\n"2","",""\n"3"," n/a ",n/a\n"4","-9",x\n',
    set: 'nullValues: [n/a, -9]',
    graph: { 1: { v: 34n, s: 'n/a' }, 2: { v: null, s: '' }, 3: { v: null, s: null }, 4: { v: null, s: 'x' } },
  },
  empty_json: {
    of: 'v date, b bool',
    file: '{"id":"4","v":"","b":" "}\n{"id":"5","v":"n/a","b":true}\n',
    set: 'nullValues: [n/a]',
    graph: { 4: { v: null, b: null }, 5: { v: null, b: true } },
  },
  by_position: { of: 'key string, v int', file: 'key,v\na,1\n', set: 'vertex: _c0', graph: { a: { key: 'a', v: 1n } } },
  getmerge: {
    of: 'v string',
    file: 'id,v\nu1,a\nid,v\nu2,b\nid,v\n',
    graph: v({ u1: 'a', u2: 'b' }),
    says: /the header is repeated/g,
  },
  catbom: {
    of: 'v string',
    file: '\ufeffu1,a\n\ufeffu2,b\n\ufeffu3,c\n',
    set: 'header: false, vertex: _c0, fields: [_c1], nebula.fields: [v]',
    graph: v({ u1: 'a', u2: 'b', u3: 'c' }),
    says: /byte-order mark is skipped/g,
  },
  rounded_id: {
    of: 'v string',
    file: 'id;v\n1.23457E+15;a\n1,23457E+15;b\n12E3;c\n',
    graph: v({ '12E3': 'c' }),
    status: 3,
    says: /rounded id/g,
  },
  rounded_value: {
    of: 'v int',
    file: '{"id":"a","v":1.23457E+15}\n{"id":"b","v":1.5E+3}\n',
    graph: v({ b: 1500n }),
    status: 3,
    says: /rounded number/g,
  },
  float_id: {
    of: 'v int',
    file: 'id,v\n1.0,1\n2.0,2\n',
    graph: v({ '1.0': 1n, '2.0': 2n }),
    says: /warning: .*spec: "id:int64"/g,
  },
  float_id_cast: {
    of: 'v int',
    file: 'id,v\n1.0,1\n',
    set: 'transforms: [{ type: Cast, spec: "id:int64" }]',
    graph: v({ 1: 1n }),
  },
  german: {
    of: 'v double',
    file: 'id,v\n1,1.234\n2,"2.500,75"\n3,"12,5"\n',
    graph: {},
    status: 2,
    says: /column v has "1.234" and also "2.500,75".* Set decimal/g,
  },
  german_late: {
    of: 'v double',
    file: `id,v\n1,1.234\n${'2,7\n'.repeat(9000)}3,"12,5"\n`,
    set: 'partition: 1',
    graph: v({ 1: 1.234, 2: 7, 3: 12.5 }),
    says: /warning: .*Set decimal/g,
  },
  german_beside: {
    of: 'v double, w double',
    file: '{"id":1,"v":"1.234","w":"0,5"}\n',
    graph: { 1: { v: 1.234, w: 0.5 } },
    says: /warning: .*column w has "0,5"/g,
  },
  points: {
    of: 'v double, w double',
    file: 'id,v,w\n1,1.234,"0,5"\n2,2.5,1\n',
    graph: { 1: { v: 1.234, w: 0.5 }, 2: { v: 2.5, w: 1 } },
  },
  backslash: {
    of: 'v string',
    file: 'id,v\n4,"C:\\\\a,b"\n',
    graph: v({ 4: 'C:\\\\a,b' }),
    says: /warning: .*set escape/g,
  },
  tabs: {
    of: 'v string',
    file: 'id\tv\n1\tPlain\n2\t"Weird Al" Live\n',
    graph: v({ 1: 'Plain', 2: '"Weird Al" Live' }),
  },
  trailing: { of: 'v string', file: 'id,v\n1,a,\n2,b,\n', graph: v({ 1: 'a', 2: 'b' }) },
  not_a_number: { of: 'v double', file: '{"id":1,"v":NaN}\n{"id":2,"v":1.5}\n', graph: v({ 1: NaN, 2: 1.5 }) },
  serial_seconds: {
    of: 'v timestamp',
    file: 'id,v\n6,45331\n',
    graph: v({ 6: 45331n }),
    says: /warning: .*spreadsheet-days/g,
  },
  totals: {
    of: 'v int',
    file: 'id,v\na,1\nTotal,1\n',
    graph: v({ a: 1n, Total: 1n }),
    says: /warning: .*row of totals/g,
  },
  comments: { of: 'v string', file: 'id,v\nc1,Ann\n#c2,Old\n', set: 'comment: "#"', graph: v({ c1: 'Ann' }) },
  bz2: packed('rows.csv.bz2'),
  zst: packed('rows.csv.zst'),
  lz4: packed('rows.csv.lz4'),
};

let space: Space;
beforeAll(async () => {
  const tags = Object.entries(CASES).map(([name, { of }]) => `TAG \`${name}\`(${of})`);
  space = await createSpace([...tags, 'EDGE knows(since datetime)'], { vid: 'FIXED_STRING(16)' });
});
afterAll(() => space.drop());

test.each(Object.entries(CASES))('%s', async (name, { file, set = '', graph, status = 0, says }) => {
  const type = file[0] === '{' ? 'json' : 'csv';
  const entry = `name: ${name}, type.source: ${type}, path: a.${name}, header: true, vertex: id\n${set}`;
  const job = createJob(space, `tags: [{ ${entry} }]`, { [`a.${name}`]: file });
  const run = await job.run();
  expect([run.status, await space.vertices(name)], run.stderr).toEqual([status, graph]);
  if (says === undefined) expect(run.stderr).not.toContain('warning');
  else if (status === 3) expect((await job.command('dlq list')).stdout).toMatch(says);
  else expect(run.stderr.match(says), run.stderr).toHaveLength(1);
});

test("an edge file whose header repeats a name is read by Spark's names", async () => {
  const entry = 'name: knows, type.source: csv, path: a.csv, header: true, source: Person.id0, target: Person.id1';
  const file = 'Person.id|Person.id|since\n1|2|2011-04-05T06:07:08.123+0000\n';
  const { status, stderr } = await createJob(space, `edges: [{ ${entry} }]`, { 'a.csv': file }).run();
  expect([status, Object.keys(await space.edges('knows')), stderr.includes('warning')]).toEqual([0, ['1->2@0'], false]);
});

describe('schema', () => {
  test.each([
    [
      'id,sku,ver,n,price,country\n1,12E3,1.10,"",19.90,NO\n2,45E1,1.1,7,5.25,NO\n',
      'INT64',
      '`sku` string, `ver` string, `n` int64, `price` double, `country` string',
    ],
    [
      '{"id":"1","zip":"10001","ok":"true","n":1,"day":"2024-02-09"}\n',
      'FIXED_STRING(32)',
      '`zip` string, `ok` string, `n` int64, `day` date',
    ],
  ])('gives no type that changes how a code reads: %j', async (file, vid, properties) => {
    const entry = `name: t, type.source: ${file[0] === '{' ? 'json' : 'csv'}, path: a, header: true, vertex: id`;
    const { stdout } = await createJob(space, `tags: [{ ${entry} }]`, { a: file }).command('schema');
    expect(stdout).toContain(`vid_type = ${vid}`);
    expect(stdout).toContain(`\`t\`(${properties})`);
  });
});
