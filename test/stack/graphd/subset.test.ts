import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { connect, type Graph } from './client.ts';
import { OUTSIDE_SUBSET } from './errors.ts';
import { type StandIn, startStandIn } from './server.ts';

describe('the stand-in, beyond the recorded statements', () => {
  let standIn: StandIn;
  let graph: Graph;

  beforeAll(async () => {
    standIn = await startStandIn({ schemaDelayMs: 0 });
    graph = await connect(standIn.address);
    await graph.query('CREATE SPACE i(vid_type=INT64)');
    await graph.query('USE i; CREATE TAG p(age int); CREATE EDGE e(w int NOT NULL); CREATE EDGE INDEX every_e ON e()');
  });

  afterAll(() => standIn.close());

  it.each([
    'MATCH (v) RETURN v',
    'SHOW HOSTS',
    'YIELD sqrt(4)',
    'GO 2 STEPS FROM 1 OVER e YIELD dst(edge)',
    'FETCH PROP ON * 1 YIELD id(vertex)',
    'FETCH PROP ON p 1 YIELD vertex AS v',
    'LOOKUP ON e WHERE e.w > 1 YIELD e.w',
    'UPDATE VERTEX ON p 1 SET age = age + 1',
    'CREATE TAG brief(born int) TTL_DURATION = 1, TTL_COL = "born"',
  ])('says that %s is outside its subset', async (ngql) => {
    await expect(graph.query(ngql)).rejects.toThrow(OUTSIDE_SUBSET);
  });

  it('gives every type to the client as a plain value', async () => {
    const [row] = await graph.query(String.raw`YIELD 1 AS i, 1.5 AS f, "é" AS s, "\377" AS raw, NULL AS n, true AS b,
      date({year: 2024, month: 2, day: 29}) AS d, time({hour: 1, millisecond: 2, microsecond: 3}) AS t,
      datetime({year: 99, second: 59}) AS dt, duration({years: 1, seconds: 2, microseconds: 3}) AS du,
      ST_Point(1, 2.5) AS pt, ST_GeogFromText("POLYGON((0 0, 1 0, 1 1, 0 0))") AS pg, {a: 1} AS m`);
    expect(row).toEqual({
      i: 1n,
      f: 1.5,
      s: 'é',
      raw: Buffer.from([255]),
      n: null,
      b: true,
      d: '2024-02-29',
      t: '01:00:00.002003',
      dt: '0099-01-01T00:00:59.000000',
      du: { months: 12, seconds: 2n, microseconds: 3 },
      pt: 'POINT(1 2.5)',
      pg: 'POLYGON((0 0, 1 0, 1 1, 0 0))',
      m: { a: 1n },
    });
  });

  it('looks up only through an index, which lacks older rows until it is rebuilt', async () => {
    const lookup = 'LOOKUP ON p YIELD id(vertex) AS id';
    await graph.query('INSERT VERTEX p(age) VALUES 1:(1)');
    await expect(graph.query(lookup)).rejects.toThrow('no index');
    await graph.query('CREATE TAG INDEX IF NOT EXISTS every_p ON p()');
    await graph.query('INSERT VERTEX p(age) VALUES toInteger("-9223372036854775808"):(2)');
    expect(await graph.query(lookup)).toEqual([{ id: -(2n ** 63n) }]);
    await graph.query('REBUILD TAG INDEX every_p');
    expect(await graph.query(`${lookup} | YIELD count(*) AS n`)).toEqual([{ n: 2n }]);
    expect(await graph.query(`${lookup} | LIMIT 1`)).toHaveLength(1);
  });

  it('validates a statement under EXPLAIN and does not execute it', async () => {
    await graph.query('EXPLAIN INSERT EDGE e(w) VALUES 7->8:(1)');
    await expect(graph.query('EXPLAIN INSERT EDGE e(x) VALUES 7->8:(1)')).rejects.toThrow("Unknown column `x'");
    expect(await graph.query('GO FROM 7 OVER e YIELD e.w')).toEqual([]);
  });

  it('refuses a NULL in a NOT NULL property of an edge before it writes any row', async () => {
    const { code } = await graph.execute('INSERT EDGE e(w) VALUES 5->6:(1), 6->5:(NULL)');
    expect([code, await graph.query('GO FROM 5 OVER e YIELD e.w')]).toEqual([-1009, []]);
  });

  it('reads older rows through an altered schema', async () => {
    await graph.query('CREATE TAG grown(a int8, b int)');
    await graph.query('INSERT VERTEX grown(a, b) VALUES 1:(1, 2)');
    await graph.query('ALTER TAG grown ADD (c string DEFAULT "x"), CHANGE (a int64), DROP (b)');
    expect(await graph.query('FETCH PROP ON grown 1 YIELD properties(vertex) AS p')).toEqual([
      { p: { a: 1n, c: 'x' } },
    ]);
    await expect(graph.query('ALTER TAG grown CHANGE (a int8)')).rejects.toThrow('Unsupported!');
  });

  it('forgets the rows of a dropped tag, and a dropped space', async () => {
    await graph.query('CREATE TAG gone(); CREATE SPACE gone(vid_type=INT64)');
    await graph.query('INSERT VERTEX gone() VALUES 9:()');
    await graph.query('DROP TAG gone; DROP TAG IF EXISTS gone; CREATE TAG gone(); DROP SPACE gone');
    expect(await graph.query('FETCH PROP ON gone 9 YIELD id(vertex)')).toEqual([]);
    expect(await graph.query('SHOW SPACES')).toEqual([{ Name: 'i' }]);
  });
});
