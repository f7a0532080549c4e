// Holds the stand-in's scans to the answers of a real storaged. To record them: npm test -- FILE --update, against one.
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../../harness/cli.ts';
import { createSpace } from '../../harness/space.ts';
import { storagedOf } from '../../harness/storaged.ts';
import type { Struct } from '../../stack/graphd/thrift.ts';

test.each([
  ['integer', 'INT64', [1, -2, 256, 3, 4, 5]],
  ['string', 'FIXED_STRING(8)', ['"a"', '"b"', '"ab"', '"12345678"', '"c"', '"d"']],
])('storaged gives the recorded pages for %s ids', async (kind, vid, ids) => {
  const properties = 'n int8, f float, s fixed_string(4), d datetime, u duration, g geography(point), stamp timestamp';
  const space = await createSpace([`TAG t(${properties})`, 'TAG bare()', 'EDGE e(n int)'], { vid, indexed: false });
  onTestFinished(() => space.drop());
  const values =
    '-1, 0.1, "x", datetime("2024-02-29T01:02:03.5+00:00"), duration({months: 1}), ST_GeogFromText("POINT(1 2)"), 7';
  await space.query(`INSERT VERTEX t(n, f, s, d, u, g, stamp) VALUES ${ids[0]}:(${values})`);
  await space.query(`INSERT VERTEX t() VALUES ${ids.slice(1).map((id) => `${id}:()`)}`);
  await space.query(`INSERT VERTEX bare() VALUES ${ids[2]}:()`);
  await space.query(`INSERT EDGE e(n) VALUES ${ids.map((id, at) => `${ids[at % 2]}->${id}@${2 - at}:(${at})`)}`);
  await space.query('ALTER TAG t ADD (later int DEFAULT 9)');
  await until(() => space.query(`INSERT VERTEX t(later) VALUES ${ids[5]}:(1)`));

  const storaged = await storagedOf(space);
  const [t, bare, e] = ['t', 'bare', 'e'].map(storaged.idOf);
  const edge = ['_src', '_dst', '_rank', 'n'];
  const scans: [title: string, method: string, id: number, names: string[]][] = [
    ['a tag', 'scanVertex', t, ['_vid', 'n', 'f', 's', 'd', 'u', 'g', 'stamp', 'later']],
    ['a tag with no properties', 'scanVertex', bare, ['_vid']],
    ['an unknown tag', 'scanVertex', 999_999, ['_vid']],
    ['an unknown property of a tag', 'scanVertex', t, ['_vid', 'nope']],
    ['edges', 'scanEdge', e, edge],
    ['their reverse copies', 'scanEdge', -e, edge],
    ['an unknown edge type', 'scanEdge', 999_999, edge],
    ['an unknown property of an edge', 'scanEdge', e, ['_src', 'nope']],
  ];
  const json = (value: unknown) => JSON.stringify(value, (_, own) => (typeof own === 'bigint' ? `${own}n` : own));
  const lines: string[] = [];
  for (const [title, method, id, names] of scans) {
    for (const partition of [1, 2]) {
      lines.push(`# ${title}, partition ${partition}`);
      let cursor: string | undefined;
      do {
        const answer = await storaged.scan(method, { id, names, partition, cursor, limit: 2 });
        const failures = (answer[1] as Struct)[1] as Struct[];
        const { 1: columns, 2: rows } = (answer[2] as { 1: string[]; 2: Struct[] }) ?? {};
        cursor = (answer[3] as [number, Struct][] | undefined)?.[0]?.[1][1] as string | undefined;
        if (failures.length > 0) lines.push(`code ${failures[0][1]}`);
        else lines.push(columns.join(), ...rows.map((row) => json(row[1])), cursor ? 'more' : 'end');
      } while (cursor);
    }
  }
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot(`../../fixtures/nebula/scan-${kind}-ids.txt`);
});
