import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createJob } from '../harness/job.ts';
import { never, openCluster } from '../harness/kafka.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';
import { until } from '../harness/cli.ts';

const PASSWORD = 'hunter2-Secret';
const ENTRY = 'tags: [{ name: player, type.source: csv, path: a.csv, header: true, vertex: id, fields: [name, age] }]';
const FILES = { 'a.csv': 'id,name,age\n1,Ann,30\n2,Bea,31\n' };
let space: Space;

beforeAll(async () => {
  space = await createSpace([
    'TAG player(name string, age int8)',
    'TAG strict(name string, age int, must int NOT NULL)',
  ]);
});
afterAll(() => space.drop());

async function topicsOf({ name }: { name: string }) {
  const cluster = openCluster();
  return [...(await cluster.retry(() => cluster.partitionCounts('all'), never)).keys()].filter((topic) =>
    topic.startsWith(name),
  );
}

describe('run reports a mistake in one sentence, before anything is published', () => {
  it.each([
    ['a missing file', 'tags.0.path=b.csv', 2, /job\.conf:2: tag player: .*b\.csv/],
    ['a missing column', 'tags.0.fields=[nane, age]', 2, /no column "nane".*Did you mean "name"\?/],
    ['a missing tag', 'tags.0.name=playr', 2, /has no tag "playr"\. Did you mean "player"\?/],
    ['a missing property', 'tags.0.nebula.fields=[name, Age]', 2, /no property "Age".*Did you mean "age"\?/],
    ['an unfilled NOT NULL property', 'tags.0.name=strict', 2, /"must" is NOT NULL and has no default/],
    [
      'a prefix on integer ids',
      'tags.0.vertex={field: id, prefix: p}',
      2,
      /has a prefix, but the ids of this space are INT64/,
    ],
    ['a missing space', 'nebula.space=nowhere', 2, /has no space "nowhere"\..*nebula\.space/],
    ['a wrong password', `nebula.pswd=${PASSWORD}`, 1, /refused the login of user "root".*nebula\.pswd/],
    [
      'a graphd that is down',
      'nebula.address.graph=127.0.0.1:1',
      1,
      /NebulaGraph at 127\.0\.0\.1:1 .*ECONNREFUSED.*nebula\.address\.graph/,
    ],
    ['a Kafka that is down', 'kafka.brokers=127.0.0.1:1', 1, /Kafka at 127\.0\.0\.1:1 .*ECONNREFUSED.*kafka\.brokers/],
    ['an HDFS that is down', 'tags.0.path=hdfs://127.0.0.1:1/a.csv', 1, /127\.0\.0\.1:1.*hdfs\.webhdfs/],
  ])('for %s', async (_, override, expected, message) => {
    const job = createJob(space, `hdfs.webhdfs: ["http://127.0.0.1:1"], ${ENTRY}`, FILES);
    const { status, stdout, stderr } = await job.command('run', '--set', override);
    expect(stderr).toMatch(message);
    expect(stderr).toMatch(/^(error: .*\n){1,2}$/);
    expect(stderr).not.toContain(PASSWORD);
    expect({ status, stdout, topics: await topicsOf(job) }).toEqual({ status: expected, stdout: '', topics: [] });
  });

  it('for a user who may only read', async () => {
    const user = unique('u');
    await space.query(`CREATE USER ${user} WITH PASSWORD "${PASSWORD}"`);
    await space.query(`GRANT ROLE GUEST ON ${space.name} TO ${user}`);
    const job = createJob(space, `nebula { user: ${user}, pswd: ${PASSWORD} }, ${ENTRY}`, FILES);
    await until(async () =>
      expect((await job.command('run')).stderr).toMatch(/No permission to write data.*Grant it the role USER/),
    );
    expect(await topicsOf(job)).toEqual([]);
    await space.query(`DROP USER ${user}`);
  });

  it('for a later file of a folder that lacks a column', async () => {
    const job = createJob(space, ENTRY, { 'd/1.csv': FILES['a.csv'], 'd/2.csv': 'id,name\n3,Cy\n' });
    const { status, stderr } = await job.command('run', '--set', 'tags.0.path=d');
    expect(stderr).toMatch(/2\.csv.*no column "age"/);
    expect({ status, topics: await topicsOf(job) }).toEqual({ status: 2, topics: [] });
  });
});

describe('check', () => {
  it('shows sample nGQL and the rows that would be rejected, and writes nothing', async () => {
    const job = createJob(space, ENTRY, { 'a.csv': `${FILES['a.csv']}3,Cy,300\n` });
    const { status, stdout } = await job.command('check');
    expect(stdout).toContain('INSERT VERTEX `player`(`name`, `age`) VALUES 1:("Ann",30),2:("Bea",31)');
    expect(stdout).toMatch(/would reject a\.csv:4: column age is "300"/);
    expect({ status, topics: await topicsOf(job), graph: await space.vertices('player') }).toEqual({
      status: 3,
      topics: [],
      graph: {},
    });
  });

  it('reports all problems at once', async () => {
    const job = createJob(
      space,
      `kafka.brokers: ["127.0.0.1:1"], tags: [
        { name: player, type.source: csv, path: gone.csv, vertex: _c0, fields: [_c1, _c2], nebula.fields: [nom, alter] }
        { name: coach, type.source: csv, path: a.csv, header: true, vertex: id }]`,
      FILES,
    );
    const { status, stderr } = await job.command('check');
    expect(stderr.trim().split('\n')).toEqual(
      [/Kafka/, /gone\.csv/, /"nom"/, /"alter"/, /"coach"/].map((text) => expect.stringMatching(text)),
    );
    expect(status).toBe(1);
  });
});

describe('schema', () => {
  it('prints the DDL that the sources need, and --apply makes it usable at once', async () => {
    const name = unique('fresh');
    const job = createJob(
      { ...space, name },
      `tags: [{ name: order, type.source: csv, path: a.csv, header: true, vertex: id }]
       edges: [{ name: by, type.source: json, path: b.json, source: from, target: to, fields: [n, ok], nebula.fields: [duration, ok] }]`,
      {
        'a.csv': 'id,zip,price,day\no1,007,1,2024-02-29\no2,123,2.5,\n',
        'b.json': '{"from":"o1","to":5,"n":9007199254740993,"ok":true}\n',
      },
    );
    const ddl = [
      `CREATE SPACE IF NOT EXISTS \`${name}\`(vid_type = FIXED_STRING(32));`,
      `USE \`${name}\`;`,
      'CREATE TAG IF NOT EXISTS `order`(`zip` string, `price` double, `day` date);',
      'CREATE EDGE IF NOT EXISTS `by`(`duration` int64, `ok` bool);\n',
    ].join('\n');
    expect(await job.command('schema', '--set', 'nebula.address.graph=127.0.0.1:1')).toMatchObject({
      status: 0,
      stdout: ddl,
    });
    expect(await job.command('schema', '--apply')).toMatchObject({ status: 0, stdout: ddl });
    expect((await job.run()).json).toMatchObject({ written: 3, rejected: 0 });
    await space.query(`DROP SPACE ${name}`);
  });
});
