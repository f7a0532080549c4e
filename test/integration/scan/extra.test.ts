// verify --extra and --prune.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { COURSES, MOOC_ENTRIES, USERS, writeMooc } from '../../demo/mooc.ts';
import { cli, start, until } from '../../harness/cli.ts';
import { killDaemon, startDaemon } from '../../harness/daemons.ts';
import { createJob } from '../../harness/job.ts';
import { foreignTopic } from '../../harness/producer.ts';
import { createSpace, type SpaceOptions } from '../../harness/space.ts';
import { storagedOf } from '../../harness/storaged.ts';
import { needs } from '../../harness/requirements.ts';

const range = (length: number) => [...Array(length).keys()];

async function spaceOf(definitions: string[], options?: SpaceOptions) {
  const space = await createSpace(definitions, options);
  onTestFinished(() => space.drop().catch(() => undefined));
  return space;
}

const csv = (name: string, more: string) =>
  `{ name: ${name}, type.source: csv, path: in/${name}.csv, header: true, ${more} }`;
/** Files that are complete by their marker. */
const complete = (files: Record<string, string>) => ({
  ...Object.fromEntries(Object.entries(files).map(([name, text]) => [`in/${name}`, text])),
  'in/_SUCCESS': '',
});
const prune = (job: { folder: string }) => ['--repair', '--prune', '--save', path.join(job.folder, 'saved'), '--json'];
const restore = (job: { folder: string }) =>
  cli(['run', path.join(job.folder, 'saved/load.conf'), '--json'], { env: { NEBULA_PASSWORD: 'nebula' } });

test(
  'in the MOOC graph, exactly the planted rows are found and removed, and the saved files bring them back',
  { timeout: 3_600_000 },
  async () => {
    const actions = Number(process.env.MOOC_ACTIONS ?? 6000);
    const action =
      'actionId int, `duration` double, feature0 double, feature1 double, feature2 double, feature3 double, `label` bool';
    const space = await spaceOf(
      ['TAG `user`(userId int)', 'TAG course(courseId int, courseName string)', `EDGE action(${action})`],
      { indexed: false },
    );
    const job = createJob(space, MOOC_ENTRIES);
    await writeMooc(job.folder, { actions });
    job.write('_SUCCESS', '');
    expect((await job.run()).status).toBe(0);
    const stale = {
      users: range(450).map((n) => `${USERS + n}`),
      courses: range(50).map((n) => `hash("Old ${n}")`),
      edges: range(5000).map((n) => `${n}->hash("${COURSES[n % COURSES.length]}")@${n % 2 ? -1 - n : actions + n}`),
    };
    await space.query(`INSERT VERTEX \`user\`(userId) VALUES ${stale.users.map((id) => `${id}:(${id})`)}`);
    await space.query(`INSERT VERTEX course(courseName) VALUES ${stale.courses.map((id) => `${id}:("old")`)}`);
    await space.query(`INSERT EDGE action(feature0) VALUES ${stale.edges.map((key, n) => `${key}:(${n}.5)`)}`);
    const planted = async () =>
      [
        await space.query(`FETCH PROP ON \`user\` ${stale.users} YIELD \`user\`.userId AS v`),
        await space.query(`FETCH PROP ON course ${stale.courses} YIELD course.courseName AS v`),
        await space.query(`FETCH PROP ON action ${stale.edges} YIELD action.feature0 AS v`),
      ].map((rows) => rows.map(({ v }) => String(v)).sort());
    const before = await planted();
    const rows = USERS + COURSES.length + actions;
    const clean = { missing: 0, different: 0, asymmetric: 0, withoutSource: 0, withoutTarget: 0 };

    const plain = await job.command('verify');
    expect([plain.status, plain.stdout]).toEqual([0, expect.stringContaining('add --extra')]);
    const found = await job.command('verify', '--extra', '--json');
    expect([found.status, found.stderr]).toEqual([3, '']);
    expect(found.json).toMatchObject({
      ...clean,
      stored: rows + 5500,
      targets: [{ extra: 450 }, { extra: 50 }, { extra: 5000 }],
    });
    const pruned = await job.command('verify', ...prune(job));
    expect([pruned.status, pruned.json.pruned, await planted()], pruned.stderr).toEqual([0, 5500, [[], [], []]]);
    const after = await job.command('verify', '--extra', '--json');
    expect([after.status, after.json]).toMatchObject([0, { ...clean, stored: rows, checked: rows, extra: 0 }]);
    expect([(await restore(job)).json.written, await planted(), before.map(({ length }) => length)]).toEqual([
      5500,
      before,
      [450, 50, 5000],
    ]);
  },
);

describe('--prune', () => {
  test('removes only that tag, by its exact key, and takes all the entries of a tag together', async () => {
    const space = await spaceOf(['TAG t(n int8)', 'TAG other(n int)', 'EDGE e()'], { vid: 'FIXED_STRING(8)' });
    const tags = [
      csv('t', 'vertex: id, filter: "n < 5"'),
      csv('t', 'vertex { field: id, prefix: x }, filter: "n >= 5"'),
    ];
    const job = createJob(
      space,
      `tags: [${tags}], edges: [${csv('e', 'source: a, target: b, fields: []')}]`,
      complete({ 't.csv': 'id,n\na,1\nb,5\nc,300\nd,2\n', 'e.csv': 'a,b\na,x_b\nd,a\n' }),
    );
    await job.run();
    await space.query(
      'INSERT VERTEX t(n) VALUES " a":(7), "b":(8), "x_c":(9); INSERT VERTEX other(n) VALUES "b":(1); INSERT EDGE e() VALUES "a"->"x_b"@1:(), "a"->"d":()',
    );
    await job.command('verify', '--repair');
    expect(await space.count('tag', 't')).toBe(6);
    const { status, json, stderr } = await job.command('verify', ...prune(job));
    expect([status, json.pruned], stderr).toEqual([0, 4]);
    // The source has x_c, although its value is rejected.
    expect(Object.keys(await space.vertices('t')).sort()).toEqual(['a', 'd', 'x_b', 'x_c']);
    expect([await space.vertices('other'), Object.keys(await space.edges('e')).sort()]).toEqual([
      { b: { n: 1n } },
      ['a->x_b@0', 'd->a@0'],
    ]);
    expect([(await restore(job)).json.written, (await space.vertices('t'))[' a']]).toEqual([4, { n: 7n }]);
  });

  test('removes nothing where it cannot know all the rows, or where too many would go', async () => {
    const space = await spaceOf(['TAG t(n int)']);
    await space.query('INSERT VERTEX t(n) VALUES 1:(1), 2:(2), 3:(3), 9:(9)');
    const { topic } = await foreignTopic([{ value: { id: 9, n: 9 } }]);
    const good = 'id,n\n1,1\n2,2\n3,3\n';
    const cases: [entries: string, files: Record<string, string>, words: string, allows?: string][] = [
      [csv('t', 'vertex: id, filter: "n > 0"'), { 't.csv': good }, 'has a filter', '--complete'],
      [csv('t', 'vertex: id, mode: incremental'), { 't.csv': good }, 'is incremental'],
      [csv('t', 'vertex: id, path: "in/dt=2"'), { 'dt=2/a': good, 'dt=2/_SUCCESS': '' }, 'names dt=2'],
      [csv('t', 'vertex: id'), { 't.csv': `${good}9\n` }, '1 row of the sources could not be read'],
      [
        `${csv('t', 'vertex: id')}, { name: t, type.source: kafka, topic: ${topic}, vertex: id }`,
        { 't.csv': good },
        "another producer's topic",
      ],
      [
        '{ name: t, type.source: hive, exec: "select stack(3, 1, 2, 3) as id", limit: 3, vertex: id }',
        {},
        'limit is set',
      ],
      [csv('t', 'vertex: id'), { 't.csv': 'id,n\n1,1\n' }, '3 rows of 4 is more than maxDeleteFraction'],
    ];
    for (const [entries, files, words] of cases) {
      const job = createJob(space, `tags: [${entries}]`, complete(files));
      const { status, stderr } = await job.command('verify', ...prune(job));
      expect([status, stderr, await space.count('tag', 't')]).toEqual([3, expect.stringContaining(words), 4]);
      expect([stderr.includes('will not be pruned'), fs.existsSync(path.join(job.folder, 'saved'))]).toEqual([
        true,
        false,
      ]);
    }
    const job = createJob(space, `tags: [${cases[0][0]}]`, complete(cases[0][1]));
    expect([
      (await job.command('verify', '--prune')).status,
      (await job.command('verify', '--complete', ...prune(job))).status,
    ]).toEqual([2, 0]);
    expect(await space.count('tag', 't')).toBe(3);
  });

  test('spares rows that are written while it runs, and those that a mirror has yet to delete', async () => {
    const space = await spaceOf(['TAG t(n int)']);
    const file = (ids: number[]) => `id,n\n${ids.map((id) => `${id},0\n`).join('')}`;
    const job = createJob(
      space,
      `tags: [${csv('t', 'vertex: id, mode: mirror')}]`,
      complete({ 't.csv': file([...range(60), 100]) }),
    );
    await job.run();
    job.write('in/t.csv', file(range(60)));
    job.write('in/_SUCCESS', '');
    await space.query('INSERT VERTEX t(n) VALUES 101:(1), 102:(1)');
    const running = start(['verify', job.file, ...prune(job), '--set', 'nebula.scan.rate=10']);
    // The folder is made between the two scans. Even ids are read first, and odd ones seconds later.
    await until(() => expect(fs.existsSync(path.join(job.folder, 'saved'))).toBe(true));
    await space.query('INSERT VERTEX t(n) VALUES 101:(2), 103:(2)');
    const { status, json } = await running.ended;
    expect([status, json.extra, json.pruned]).toEqual([3, 3, 1]);
    expect(Object.keys(await space.vertices('t')).slice(60)).toEqual(['100', '101', '103']);
  });
});

test('--extra reports edges with one direction or no vertex, and check warns of ids that are made unlike any tag', async () => {
  const space = await spaceOf(['TAG t()', 'EDGE e(n int)'], { vid: 'FIXED_STRING(8)' });
  const edge = csv('e', 'source { field: a, prefix: p }, target: b');
  const job = createJob(
    space,
    `tags: [${csv('t', 'vertex { field: id, prefix: p }')}], edges: [${edge}]`,
    complete({ 't.csv': 'id\n1\n2\n', 'e.csv': 'a,b,n\n1,2,0\n2,1,0\n3,p_1,0\n' }),
  );
  const { status, stderr } = await job.command('check');
  expect([status, stderr.match(/warning.*/g)]).toEqual([
    0,
    [expect.stringMatching(/target id has no prefix or policy, but .* prefix "p"/)],
  ]);
  await job.run();
  const dangling = await job.command('verify', '--extra', '--json');
  expect([dangling.status, dangling.json]).toMatchObject([
    0,
    { extra: 0, asymmetric: 0, withoutSource: 1, withoutTarget: 2 },
  ]);
  await (await storagedOf(space)).loseReverse('e', 'p_1', '2');
  expect(await job.command('verify', '--extra')).toMatchObject({
    status: 3,
    stdout: expect.stringContaining('e "p_1"->"2"@0: it is stored only with its source'),
  });
});

needs('daemons').it(
  'on a real server, no row is missed or counted twice when storaged is killed and restarted in mid-scan',
  async () => {
    const space = await spaceOf(['TAG t(n int)'], { indexed: false });
    await space.query(`INSERT VERTEX t(n) VALUES ${range(6000).map((id) => `${id}:(0)`)}`);
    const job = createJob(space, 'nebula.scan { rate: 600, batch: 100 }');
    const staged = path.join(job.folder, 'out/.incomplete/tag-t.jsonl');
    const running = start(['export', job.file, path.join(job.folder, 'out')]);
    await until(() => expect(fs.statSync(staged).size).toBeGreaterThan(10_000));
    await killDaemon('storaged');
    await running.logged(/Waiting for NebulaGraph.*Cannot read partition/).finally(() => startDaemon('storaged'));
    expect((await running.ended).status).toBe(0);
    const lines = fs.readFileSync(staged.replace('.incomplete/', ''), 'utf8').trim().split('\n');
    expect(lines.map((line) => JSON.parse(line)._vid).sort((a, b) => a - b)).toEqual(range(6000));
  },
);
