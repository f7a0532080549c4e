import { afterAll, beforeAll, expect, it } from 'vitest';
import { until } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { stockKafka } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

let space: Space;

beforeAll(async () => {
  space = await createSpace(['TAG item(n int8)']);
});
afterAll(() => space.drop());

it("threads share the partitions as members of the group, and their rows and dead letters count as the process's", async () => {
  const rows = (bad: number) =>
    ['id,n', ...Array.from({ length: 3000 }, (_, id) => `${id},${id < bad ? 300 : 1}`)].join('\n');
  const job = createJob(
    space,
    `threads: 3, kafka.sessionTimeout: 10s, nebula.error.max: 60
     tags: [{ name: item, type.source: csv, path: a.csv, header: true, vertex: id, partition: 6 }]`,
    { 'a.csv': rows(50) },
  );
  const sink = job.start('--only', 'sink', '--follow');
  const admin = await stockKafka().admin();
  await until(async () =>
    expect((await admin.describeGroups([job.group])).groups[0]).toMatchObject({
      state: 'Stable',
      members: { length: 3 },
    }),
  );
  await job.run('--only', 'source');
  await until(async () => expect(await space.count('tag', 'item')).toBe(2950));
  expect(sink.child.exitCode).toBeNull();

  // No thread alone reaches the limit.
  job.write('a.csv', rows(10).split('\n').slice(0, 11).join('\n'));
  await job.run('--only', 'source');
  const { status, json, stderr } = await sink.ended;
  expect(stderr).toMatch(/stops after rejecting 60 rows/);
  expect([status, json]).toMatchObject([1, { read: 3010, written: 2950, rejected: 60 }]);
  expect((await admin.describeGroups([job.group])).groups[0].members).toEqual([]);
});
