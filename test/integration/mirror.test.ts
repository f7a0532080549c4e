import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createJob } from '../harness/job.ts';
import { readTopic, stockKafka } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

let space: Space;

beforeAll(async () => {
  const tags = ['kept', 'guarded', 'damaged', 'away', 'other'].map((tag) => `TAG ${tag}(n int)`);
  space = await createSpace([...tags, 'EDGE link(n int)']);
});
afterAll(() => space.drop());

const COMMON = 'type.source: csv, path: a.csv, header: true, mode: mirror, quietPeriod: 0, partition: 2';

function mirrorOf(tag: string, more = '') {
  const job = createJob(space, `tags: [{ name: ${tag}, ${COMMON}, vertex: id, ${more} }]`);
  const round = (rows: string, ...args: string[]) => {
    job.write('a.csv', `id,n\n${rows.replaceAll(' ', '\n')}\n`);
    return job.run(...args);
  };
  const graph = async () =>
    Object.entries(await space.vertices(tag))
      .map(([id, { n }]) => `${id},${n}`)
      .join(' ');
  return { job, round, graph };
}

describe('a mirror round', () => {
  it('publishes the rows that changed and tombstones for those that went, and nothing else', async () => {
    const { job, round, graph } = mirrorOf('kept', 'filter: "n < 100"');
    await round('1,1 2,2 3,3 4,4 5,5 6,6');
    await space.query('INSERT VERTEX other(n) VALUES 3:(3)');
    expect((await round('6,6 5,5 1,1 2,20 4,400 7,7')).json).toMatchObject({
      read: 8,
      written: 2,
      deleted: 2,
      filtered: 1,
      unchanged: 3,
    });
    expect(await graph()).toBe('1,1 2,20 5,5 6,6 7,7');
    expect(await space.vertices('other')).toEqual({ 3: { n: 3n } });
    expect((await round('1,1 2,20 5,5 6,6 7,7')).json).toMatchObject({ read: 5, published: 0, unchanged: 5 });
    expect(await readTopic(`${job.name}.kept`)).toHaveLength(10);

    // Another spelling of one id, and then one of two spellings gone.
    await round('001,10 2,20 5,5 05,50 6,6 7,7');
    expect(await graph()).toBe('1,10 2,20 5,50 6,6 7,7');
    await round('001,10 2,20 5,5 6,6 7,7');
    expect(await graph()).toBe('1,10 2,20 5,5 6,6 7,7');

    const admin = await stockKafka().admin();
    const configNames = ['cleanup.policy', 'max.message.bytes'];
    const { resources } = await admin.describeConfigs({
      resources: [{ type: 2, name: `${job.name}.kept`, configNames }],
      includeSynonyms: false,
    });
    expect(resources[0].configEntries.map(({ configValue }) => configValue).sort()).toEqual(['8388608', 'compact']);
  });

  it('deletes edges by their source, target and rank, and publishes everything when the mapping changes', async () => {
    const job = createJob(
      space,
      `edges: [{ name: link, ${COMMON}, source: a, target { field: b, policy: hash }, ranking: n, fields: [n] }]`,
    );
    job.write('a.csv', 'a,b,n\n1,a,1\n1,a,2\n2,a,1\n');
    await job.run();
    job.write('b.csv', 'a,b,n\n1,a,2\n2,a,1\n');
    expect((await job.run('--set', 'edges.0.path=b.csv')).json).toMatchObject({ written: 0, deleted: 1, unchanged: 2 });
    expect(Object.keys(await space.edges('link')).sort()).toEqual([
      '1->4993892634952068459@2',
      '2->4993892634952068459@1',
    ]);
    expect((await job.run('--set', 'edges.0.path=b.csv', '--set', 'edges.0.writeMode=upsert')).json).toMatchObject({
      written: 2,
    });
  });

  it('that would delete over half the rows stops and explains, and one whose source fails deletes nothing', async () => {
    const { round, graph } = mirrorOf('guarded');
    await round('1,1 2,2 3,3');
    const refused = await round('1,10');
    expect(refused.stderr).toMatch(/would delete 2 rows of 3.*maxDeleteFraction/);
    const overlong = `${Array.from({ length: 40_000 }, () => '1,10').join(' ')} 2,2 9,${'9'.repeat(100)} 3,3`;
    const failed = await round(overlong, '--set', 'tags.0.maxRowBytes=50');
    expect([refused.status, failed.status, await graph()]).toEqual([1, 1, '1,1 2,2 3,3']);
    expect((await round('1,10', '--set', 'tags.0.maxDeleteFraction=1')).status).toBe(0);
    expect(await graph()).toBe('1,10');
  });

  it('does not take an unreadable row for a deleted one, yet is not held up by one that always was', async () => {
    const { round, graph } = mirrorOf('damaged');
    await round('junk 1,1 2,2 3,3 4,4 5,5');
    for (const n of [10, 11]) {
      const { status, stderr } = await round(`junk 1,${n} 2;2 3,x 4,4 5,5`);
      expect(stderr).toMatch(/1 row of the last round cannot be found.*deletes nothing/);
      expect([status, await graph()]).toEqual([3, `1,${n} 2,2 3,3 4,4 5,5`]);
    }
    await round('junk 1,1 2,2 3,3 4,4');
    expect(await graph()).toBe('1,1 2,2 3,3 4,4');
  });
});

describe("a mirror's sink", () => {
  it('that was down for longer than tombstones are kept says so', async () => {
    const { job, round } = mirrorOf('away');
    await round('1,1 2,2 3,3');
    await round('1,1 2,2', '--only', 'source');
    const late = await job.run('--only', 'sink', '--set', 'tags.0.tombstoneRetention=1ms');
    expect(late.stderr).toMatch(/has not yet written the deletions that away published on .*--reset-offsets/);
    expect(late.status).toBe(1);
  });
});
