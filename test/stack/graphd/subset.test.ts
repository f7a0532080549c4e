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
    await graph.query('USE i; CREATE TAG p(age int); CREATE EDGE e(w int NOT NULL)');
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
});
