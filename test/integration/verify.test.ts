import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createJob } from '../harness/job.ts';
import { createSpace, type Space } from '../harness/space.ts';

const TYPES = {
  b: 'bool',
  f: 'float',
  d: 'double',
  s: 'string',
  dt: 'date',
  tm: 'time',
  dtm: 'datetime',
  du: 'duration',
  g: 'geography',
};
let space: Space;

beforeAll(async () => {
  const typed = Object.entries(TYPES).map(([name, type]) => `${name} ${type}`);
  const definitions = [
    'TAG person(name string, age int8)',
    'EDGE knows(w double)',
    `TAG typed(${typed})`,
    'TAG bare()',
    'TAG many(n int)',
  ];
  space = await createSpace(definitions, { vid: 'FIXED_STRING(16)' });
});
afterAll(() => space.drop());

const CSV = 'type.source: csv, header: true, partition: 2';

describe('verify', () => {
  it('finds what was altered or removed by hand, counts rows that overwrite each other, and --repair fixes it', async () => {
    const job = createJob(
      space,
      `tags: [{ name: person, ${CSV}, path: p.csv, vertex: id }, { name: bare, ${CSV}, path: p.csv, vertex: id, fields: [] }]
       edges: [{ name: knows, ${CSV}, path: k.csv, source: a, target: b }]`,
      {
        'p.csv': 'id,name,age\na,Ann,30\n"b""\\",Bea,\n名,Cy,5\na,Ann,300\n',
        'k.csv': 'a,b,w\na,名,1\na,名,2\n名,a,0.5\n',
      },
    );
    await job.run();
    const clean = await job.command('verify', '--set', 'kafka.brokers=127.0.0.1:1');
    expect(clean).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/knows: 1 row had the same key as another.*ranking[^]*has every row/),
    });

    await space.query(
      'UPDATE VERTEX ON person "a" SET age = 31; DELETE TAG person FROM "名"; DELETE TAG bare FROM "a"',
    );
    await space.query('UPDATE EDGE ON knows "a"->"名" SET w = 1.0; DELETE EDGE knows "名"->"a"');
    const { status, json } = await job.command('verify', '--json');
    expect(status).toBe(3);
    expect(json).toMatchObject({ read: 11, rejected: 1, overwritten: 2, checked: 8, missing: 3, different: 2 });
    expect(json.entries[0].examples).toEqual([
      { kind: 'different', key: '"a"', origin: 'p.csv:2', detail: 'age is 31 in the graph, and 30 in the source' },
      { kind: 'missing', key: '"名"', origin: 'p.csv:4', detail: 'it is not in the graph' },
    ]);
    expect(await job.command('verify', '--repair', '--json')).toMatchObject({ status: 0, json: { republished: 5 } });
    expect((await job.command('verify', '--json')).json).toMatchObject({ checked: 8, missing: 0, different: 0 });
    expect(await space.edges('knows')).toEqual({ 'a->名@0': { w: 2 }, '名->a@0': { w: 0.5 } });
  });

  it('compares values of every type', async () => {
    const rows = [
      'yes|0.1|1e21|"a\\b\nc"|2024/2/9|12:00:00.5+01:00|2024-02-29 02:34:56.000001|P1Y2DT3S|POINT(116.4 39.9)',
      'no|NaN|-0.0|" "|2024-02-10|12:00:00.6|2024-02-29 02:34:56|P1Y|LINESTRING(0 1, 1 2)',
    ];
    const file = (order: string[]) =>
      [`id|${Object.keys(TYPES).join('|')}`, ...order.map((row, id) => `${id}|${row}`)].join('\n');
    const job = createJob(space, `tags: [{ name: typed, ${CSV}, path: a.csv, separator: "|", vertex: id }]`, {
      'a.csv': file(rows),
    });
    expect((await job.run()).json.written).toBe(2);
    expect((await job.command('verify', '--json')).json).toMatchObject({ checked: 2, missing: 0, different: 0 });
    job.write('a.csv', file(rows.toReversed()));
    const { examples } = (await job.command('verify', '--json')).json.entries[0];
    expect(examples.map(({ detail }) => detail.split('; ').map((part) => part.split(' ')[0]))).toEqual([
      Object.keys(TYPES),
      Object.keys(TYPES),
    ]);
  });

  it('checks a share of the keys with --sample', async () => {
    const rows = Array.from({ length: 4000 }, (_, n) => `${n},${n}`);
    const job = createJob(space, `tags: [{ name: many, ${CSV}, path: a.csv, vertex: id }]`, {
      'a.csv': ['id,n', ...rows].join('\n'),
    });
    const { json } = await job.command('verify', '--sample', '50%', '--json');
    expect(json).toMatchObject({ read: 4000, missing: json.checked });
    expect(Math.abs(json.checked - 2000)).toBeLessThan(300);
    expect((await job.command('verify', '--sample', '2')).status).toBe(2);
  });
});
