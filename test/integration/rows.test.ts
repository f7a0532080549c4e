import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { hostileText } from '../connectors/shared/nebula/values/cells.ts';
import { createJob } from '../harness/job.ts';
import { readTopic } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

const ODD_PROPERTY = 'x) VALUES "a":(1); DROP TAG ids; #';
let strings: Space;
let integers: Space;

beforeAll(async () => {
  [strings, integers] = await Promise.all([
    createSpace(
      [
        `TAG hostile(\`${ODD_PROPERTY}\` string)`,
        'TAG json_text(v string)',
        'TAG ids(joined string)',
        'TAG nulls(s string, n int)',
        'TAG strict(n int8, code fixed_string(3), must string NOT NULL)',
        'TAG typed(b bool, f float, d double, dt date, tm time, dtm datetime, ts timestamp, du duration, g geography)',
        'TAG wide(s string)',
        'EDGE link(n int)',
      ],
      { vid: 'FIXED_STRING(16)' },
    ),
    createSpace(['TAG number(n int)', 'TAG hashed(n int)', 'EDGE link(n int)']),
  ]);
});
afterAll(() => Promise.all([strings.drop(), integers.drop()]));

const quoted = (cell: string) => `"${cell.replaceAll('"', '""')}"`;

describe('values', () => {
  it('arrive byte for byte from CSV and JSON, whatever the cell, the column and the property are called', async () => {
    const texts = fc.sample(hostileText, { seed: 7, numRuns: 1500 }).filter((text) => text.isWellFormed());
    const column = '名 "x"`); --';
    const csv = [`id,${quoted(column)}`, ...texts.map((text, id) => `${id},${quoted(text)}`)].join('\n');
    const json = texts.map((v, id) => JSON.stringify({ id, v })).join('\n');
    const job = createJob(
      strings,
      `tags: [
        { name: hostile, type.source: csv, path: a.csv, header: true, vertex: id, fields: [${JSON.stringify(column)}], nebula.fields: [${JSON.stringify(ODD_PROPERTY)}] }
        { name: json_text, type.source: json, path: a.json, vertex: id, fields: [v] }
      ]`,
      { 'a.csv': csv, 'a.json': json },
    );
    expect((await job.run()).json).toMatchObject({ written: texts.length * 2, rejected: 0 });
    expect(await strings.vertices('hostile')).toEqual({ ...texts.map((text) => ({ [ODD_PROPERTY]: text })) });
    expect(await strings.vertices('json_text')).toEqual({ ...texts.map((v) => ({ v })) });
  });

  it('are NULL for an empty cell and \\N, and text when quoted', async () => {
    const job = createJob(strings, 'tags: [{ name: nulls, type.source: csv, path: a.csv, header: true, vertex: id }]', {
      'a.csv': 'id,s,n\na,,\nb,"",007\nc,\\N,\\N\nd,"\\N",9223372036854775807\ne, x ,-1\n',
    });
    expect((await job.run()).status).toBe(0);
    expect(await strings.vertices('nulls')).toEqual({
      a: { s: null, n: null },
      b: { s: '', n: 7n },
      c: { s: null, n: null },
      d: { s: '\\N', n: 9223372036854775807n },
      e: { s: ' x ', n: -1n },
    });
  });

  it('are converted by the type of their property, and times are read in timeZone', async () => {
    const job = createJob(
      strings,
      'tags: [{ name: typed, type.source: csv, path: a.csv, header: true, vertex: id, separator: "|", timeZone: Asia/Shanghai }]',
      {
        'a.csv':
          'id|b|f|d|dt|tm|dtm|ts|du|g\nv|TRUE|0.5|1e21|2024-02-29|12:00:00+01:00|2024-02-29 02:34:56.5|2022-08-04 16:40:15|P1Y2DT3S|POINT(116.4 39.9)\n',
      },
    );
    expect((await job.run()).status).toBe(0);
    expect((await strings.vertices('typed')).v).toEqual({
      b: true,
      f: 0.5,
      d: 1e21,
      dt: '2024-02-29',
      tm: '11:00:00.000000',
      dtm: '2024-02-28T18:34:56.500000',
      ts: 1659602415n,
      du: { months: 12, seconds: 172803n, microseconds: 0 },
      g: 'POINT(116.4 39.9)',
    });
  });

  it('of 700 kB each load, in requests that stay within the limit of size', async () => {
    const cell = 'x'.repeat(700_000);
    const job = createJob(
      strings,
      'tags: [{ name: wide, type.source: csv, path: a.csv, header: true, vertex: id, partition: 1 }]',
      {
        'a.csv': ['id,s', ...Array.from({ length: 8 }, (_, id) => `${id},${cell}`)].join('\n'),
      },
    );
    expect((await job.run()).json).toMatchObject({ written: 8, rejected: 0 });
    expect(Object.values(await strings.vertices('wide')).map(({ s }) => s === cell)).toEqual(Array(8).fill(true));
  });
});

describe('ids', () => {
  it('are joined, trimmed and prefixed as Exchange does it, in a space of strings', async () => {
    const job = createJob(
      strings,
      `tags: [{ name: ids, type.source: csv, path: a.csv, fields: [both], nebula.fields: [joined]
                vertex { field: both, prefix: p, udf { separator: "-", oldColNames: [_c0, _c1], newColName: both } } }]
       edges: [{ name: link, type.source: csv, path: b.csv, source: _c0, target { field: _c1, prefix: t }, ranking: _c2, fields: [_c2], nebula.fields: [n] }]`,
      { 'a.csv': ' a,b \n,only\n007,7\n', 'b.csv': '\t007 ,x,-02\n' },
    );
    expect((await job.run()).status).toBe(0);
    expect(await strings.vertices('ids')).toEqual({
      'p_a-b': { joined: ' a-b ' },
      p_only: { joined: 'only' },
      'p_007-7': { joined: '007-7' },
    });
    expect(await strings.edges('link')).toEqual({ '007->t_x@-2': { n: -2n } });
  });

  it('are decimal or hashed in a space of integers, and the last spelling of one id wins', async () => {
    const spellings = Array.from({ length: 200 }, (_, n) => `${'0'.repeat(n % 9)}10,${n}`);
    const job = createJob(
      integers,
      `tags: [
        { name: number, type.source: csv, path: a.csv, vertex: _c0, fields: [_c1], nebula.fields: [n], batch: 3 }
        { name: hashed, type.source: csv, path: b.csv, vertex { field: _c0, policy: hash }, fields: [_c1], nebula.fields: [n] }
      ]
      edges: [{ name: link, type.source: csv, path: c.csv, source { field: _c0, prefix: Tim, policy: hash }, target: _c1, fields: [] }]`,
      {
        'a.csv': [...spellings, '9007199254740993,1'].join('\n'),
        'b.csv': ' Tim Duncan ,1\n123,2\n测试,3\n',
        'c.csv': 'x,-5\n',
      },
    );
    expect((await job.run()).status).toBe(0);
    expect(await integers.vertices('number')).toEqual({ '10': { n: 199n }, '9007199254740993': { n: 1n } });
    expect(await integers.vertices('hashed')).toEqual({
      '5662213458193308137': { n: 1n },
      '-8357662079376970253': { n: 2n },
      '3910350369378044466': { n: 3n },
    });
    const [{ id }] = await integers.query('YIELD hash("Tim_x") AS id');
    expect(await integers.edges('link')).toEqual({ [`${id}->-5@0`]: { n: null } });
  });
});

describe('a row that does not fit', () => {
  it('goes to the dead-letter topic with its file, line, column, value and reason, while the others load', async () => {
    const rows = [
      'id,n,code,must',
      'ok1,1,abc,x',
      'a,128,abc,x',
      'b,1.5,abc,x',
      'c,1,abcd,x',
      'd,1,abc,',
      ',1,abc,x',
      'e,1',
      `${'i'.repeat(17)},1,abc,x`,
      'f,n/a,abc,x',
      'ok2,-128,é,y',
    ];
    const job = createJob(
      strings,
      'tags: [{ name: strict, type.source: csv, path: a.csv, header: true, vertex: id }]',
      { 'a.csv': rows.join('\n') },
    );
    const { status, json, stderr } = await job.run();
    expect(status).toBe(3);
    expect(json).toMatchObject({ status: 'done', read: 10, written: 2, deleted: 0, filtered: 0, rejected: 8 });
    expect(Object.keys(await strings.vertices('strict')).sort()).toEqual(['ok1', 'ok2']);
    expect(stderr).toContain(
      'a.csv:10: column n is "n/a", but strict.n is an int8. Add "n/a" to nullValues or fix the row.',
    );

    const letters = await readTopic(job.deadLetterTopic);
    const byOrigin = Object.fromEntries(
      letters.map(({ headers }) => [
        headers['nebula-connect.origin'],
        ['column', 'value', 'reason'].map((name) => headers[`nebula-connect.${name}`]),
      ]),
    );
    expect(byOrigin).toEqual({
      'a.csv:3': ['n', '128', 'out of range'],
      'a.csv:4': ['n', '1.5', expect.stringMatching(/fraction|whole/)],
      'a.csv:5': ['code', 'abcd', 'too long'],
      'a.csv:6': ['must', undefined, 'null not allowed'],
      'a.csv:7': ['id', undefined, 'missing id'],
      'a.csv:8': [undefined, undefined, 'wrong number of columns'],
      'a.csv:9': ['id', 'i'.repeat(17), expect.stringMatching(/too long/)],
      'a.csv:10': ['n', 'n/a', expect.stringMatching(/^not a/)],
    });
    expect(String(letters.find(({ headers }) => headers['nebula-connect.origin'] === 'a.csv:8')?.value)).toBe('e,1');
  });
});
