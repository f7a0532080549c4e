import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { openEntryTopic, type TopicRecord } from '../harness/entry-topic.ts';
import { createJob } from '../harness/job.ts';
import { openCluster, readTopic } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

let space: Space;

const TARGETS = ['plain', 'absent', 'hasty_absent', 'hasty', 'updated', 'upserted', 'gone', 'other', 'mixed', 'deep'];

beforeAll(async () => {
  const properties = '(n int, kept int DEFAULT 0)';
  space = await createSpace(TARGETS.flatMap((name) => [`TAG ${name}${properties}`, `EDGE ${name}_e${properties}`]));
});
afterAll(() => space.drop());

type Change = readonly [id: number, n: number | null];

/** The edge that stands for an id has that id as its source and its rank. */
const edgeOf = (id: number) => `${id}->-1@${id}`;

const seed = (name: string, ids: number[]) =>
  space.query(
    `INSERT VERTEX ${name}(n, kept) VALUES ${ids.map((id) => `${id}:(0, 7)`)}; ` +
      `INSERT EDGE ${name}_e(n, kept) VALUES ${ids.map((id) => `${edgeOf(id)}:(0, 7)`)}`,
  );

/** Makes the same changes to the tag and to the edge of this name. */
async function load(name: string, settings: string, changes: readonly Change[]) {
  const common = `type.source: csv, path: unread, fields: [n], ${settings}`;
  const job = createJob(
    space,
    `tags: [{ name: ${name}, vertex: id, ${common} }]
     edges: [{ name: ${name}_e, source: id, target: to, ranking: id, ${common} }]`,
  );
  const cluster = openCluster();
  const records = (keyOf: (id: number) => number[]) =>
    changes.map(([id, n]): TopicRecord => ({ key: keyOf(id), row: n === null ? null : { id, to: -1, n } }));
  await (await openEntryTopic(cluster, `${job.name}.${name}`)).send(records((id) => [id]));
  await (await openEntryTopic(cluster, `${job.name}.${name}_e`)).send(records((id) => [id, -1, id]));
  return { job, ...(await job.run('--only', 'sink')) };
}

async function expectBoth(name: string, rows: Record<number, [n: number, kept: number]>) {
  const all = Object.entries(rows).map(([id, [n, kept]]) => [id, { n: BigInt(n), kept: BigInt(kept) }] as const);
  expect(await space.vertices(name)).toEqual(Object.fromEntries(all));
  expect(await space.edges(`${name}_e`)).toEqual(Object.fromEntries(all.map(([id, row]) => [edgeOf(Number(id)), row])));
}

/** Vertex 1 is there beforehand, and -2 is not. */
const TWICE_EACH: Change[] = [1, -2, 1, -2].map((id, at) => [id, at + 1]);

describe('writeMode', () => {
  it('insert replaces the whole tag or edge, and the last row for a key wins', async () => {
    await seed('plain', [1]);
    expect((await load('plain', '', TWICE_EACH)).json).toMatchObject({ read: 8, written: 8 });
    await expectBoth('plain', { 1: [3, 0], [-2]: [4, 0] });
  });

  it.each([
    ['absent', false],
    ['hasty_absent', true],
  ])('insert-if-absent leaves what is there, and the first row wins (%s, ignoreIndex %s)', async (name, ignore) => {
    await seed(name, [1]);
    await load(name, `writeMode: insert-if-absent, ignoreIndex: ${ignore}`, TWICE_EACH);
    await expectBoth(name, { 1: [0, 7], [-2]: [2, 0] });
  });

  it('update sets only its fields, and rejects a row that has nothing to update', async () => {
    await seed('updated', [1]);
    const { job, json, status } = await load('updated', 'writeMode: update', TWICE_EACH);
    expect([status, json]).toMatchObject([3, { read: 8, written: 4, rejected: 4 }]);
    await expectBoth('updated', { 1: [3, 7] });
    const reasons = (await readTopic(job.deadLetterTopic)).map(({ headers }) => headers['nebula-connect.reason']);
    expect(reasons).toEqual(Array(4).fill('nothing to update'));
  });

  it('upsert sets only its fields, and creates what is not there', async () => {
    await seed('upserted', [1]);
    await load('upserted', 'writeMode: upsert', TWICE_EACH);
    await expectBoth('upserted', { 1: [3, 7], [-2]: [4, 0] });
  });

  it('delete removes a whole vertex, and its edges only with deleteEdge', async () => {
    const own = await createSpace(['TAG a(n int)', 'TAG b(n int)', 'EDGE e(n int)']);
    await own.query('INSERT VERTEX a(n), b(n) VALUES 1:(1, 1), 2:(2, 2), 3:(3, 3), 4:(4, 4)');
    await own.query('INSERT EDGE e(n) VALUES 1->4:(0), 2->4:(0), 4->2:(0), 2->2:(0), 3->4:(0), 3->4@1:(0)');
    const entry = (path: string, more: string) => `{ type.source: csv, path: ${path}, writeMode: delete, ${more} }`;
    const job = createJob(
      own,
      `tags: [${entry('a.csv', 'name: a, vertex: _c0')}, ${entry('b.csv', 'name: b, vertex: _c0, deleteEdge: true')}]
       edges: [${entry('e.csv', 'name: e, source: _c0, target: _c1, ranking: _c2')}]`,
      { 'a.csv': '1\n1\n9\n', 'b.csv': '2\n2\n', 'e.csv': '3,4,1\n3,4,1\n' },
    );
    expect((await job.run()).json).toMatchObject({ read: 7, written: 0, deleted: 7 });
    for (const tag of ['a', 'b']) expect(Object.keys(await own.vertices(tag))).toEqual(['3', '4']);
    expect(Object.keys(await own.edges('e')).sort()).toEqual(['1->4@0', '3->4@0']);
    await own.drop();
  });
});

describe('ignoreIndex', () => {
  it('is off by default, and asks the server to skip the old index entries when it is on', async () => {
    const body = 'tags: [{ name: hasty, type.source: csv, path: a.csv, header: true, vertex: id }]';
    const job = createJob(space, body, { 'a.csv': 'id,n\n1,1\n' });
    const on = ['--set', 'tags.0.ignoreIndex=true'];
    expect((await job.command('check')).stdout).toContain('INSERT VERTEX `hasty`');
    expect((await job.command('check', ...on)).stdout).toContain('INSERT VERTEX IGNORE_EXISTED_INDEX `hasty`');
    await seed('hasty', [1]);
    await load('hasty', 'ignoreIndex: true', TWICE_EACH);
    await expectBoth('hasty', { 1: [3, 0], [-2]: [4, 0] });
  });
});

describe('a tombstone', () => {
  it('removes that one tag or edge, and nothing else of the vertex', async () => {
    await seed('gone', [1, 2]);
    await seed('other', [1, 2]);
    await space.query('INSERT EDGE gone_e(n) VALUES 1->-1@5:(5)');
    const { json } = await load(
      'gone',
      '',
      [1, 1, 9].map((id) => [id, null]),
    );
    expect(json).toMatchObject({ read: 6, written: 0, deleted: 6 });
    expect(Object.keys(await space.vertices('gone'))).toEqual(['2']);
    expect(Object.keys(await space.edges('gone_e')).sort()).toEqual(['1->-1@5', edgeOf(2)]);
    await expectBoth('other', { 1: [0, 7], 2: [0, 7] });
  });
});

describe('writes and deletes in one batch', () => {
  async function expectLastWins(name: string, settings: string, changes: Change[]) {
    const deleted = changes.filter(([, n]) => n === null).length;
    const { json } = await load(name, settings, changes);
    expect(json).toMatchObject({ written: 2 * (changes.length - deleted), deleted: 2 * deleted, rejected: 0 });
    const last = [...new Map(changes)].flatMap(([id, n]) => (n === null ? [] : [[id, [n, 0]]]));
    await expectBoth(name, Object.fromEntries(last));
  }

  it('keep their order for each key, over more statements than a plan may have', () =>
    expectLastWins(
      'mixed',
      '',
      Array.from({ length: 1500 }, (_, n) => [(n * n) % 101, n % 3 === 0 ? null : n]),
    ));

  it("stay within the plan's depth when there are thousands of upserts and deletes", () =>
    expectLastWins(
      'deep',
      'writeMode: upsert, batch: 5000',
      Array.from({ length: 2400 }, (_, n) => (n < 1200 ? [n, n] : [n % 1100, n % 400 === 0 ? n : null])),
    ));
});
