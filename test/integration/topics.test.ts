import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { until } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { readTopic, stockKafka } from '../harness/kafka.ts';
import { foreignTopic, messagesOf } from '../harness/producer.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';

const TAGS = ['buyer', 'odd', 'late', 'matched', 'trimmed', 'settled', 'copy', 'origin', 'sampled'];
let space: Space;
beforeAll(async () => {
  space = await createSpace([...TAGS.map((tag) => `TAG ${tag}(name string)`), 'EDGE bought(n int)']);
});
afterAll(() => space.drop());

const tagJob = (tag: string, more: string) =>
  createJob(space, `tags: [{ name: ${tag}, type.source: kafka, vertex: id, ${more} }]`);
const people = (...ids: number[]) => ids.map((id) => ({ value: { id, name: `n${id}` } }));
const ids = async (tag: string) => Object.keys(await space.vertices(tag)).map(Number);

describe("another producer's topic", () => {
  it('feeds a tag and an edge, gives dead letters for what cannot be read, and is gone on with by the next run', async () => {
    const order = (item: number) => `{"user":{"id":9007199254740993,"name":"张三"},"item":${item},"n":${item}}`;
    const values = [order(1), 'not JSON', Buffer.of(0, 0, 0, 0, 1, 2), order(2)];
    const { topic, send } = await foreignTopic(
      values.map((value) => ({ value })),
      { partitions: 3 },
    );
    const job = createJob(
      space,
      `tags: [{ name: buyer, type.source: kafka, topic: ${topic}, vertex: user.id, fields: [user.name], nebula.fields: [name], filter: "item = 1" }]
       edges: [{ name: bought, type.source: kafka, topic: ${topic}, source: user.id, target: item, fields: [n] }]`,
    );
    const first = await job.run();
    expect([first.status, first.json]).toMatchObject([3, { read: 8, written: 3, filtered: 1, rejected: 4 }]);
    expect(await space.vertices('buyer')).toEqual({ '9007199254740993': { name: '张三' } });
    const letters = await readTopic(job.deadLetterTopic);
    expect(
      letters.filter(({ value }) => String(value) === 'not JSON').map(({ headers }) => headers['nebula-connect.entry']),
    ).toEqual(['buyer', 'bought']);

    await send([{ key: '{"user":{"id":9007199254740993},"item":2}', value: null }]);
    const second = await job.run();
    expect([second.status, second.json]).toMatchObject([0, { read: 2, deleted: 1, filtered: 1 }]);
    expect(Object.keys(await space.edges('bought'))).toEqual(['9007199254740993->1@0']);
    expect(await ids('buyer')).toHaveLength(1);
  });

  it('needs no fields, whatever else its records hold', async () => {
    const { topic } = await foreignTopic(
      [{ id: 1, NAME: 'a' }, { id: 2, other: 1 }, { other: 1 }].map((value) => ({ value })),
    );
    expect((await tagJob('odd', `topic: ${topic}`).run()).json).toMatchObject({ written: 2, rejected: 1 });
    expect(await space.vertices('odd')).toEqual({ 1: { name: 'a' }, 2: { name: null } });
  });

  it('is started at its end by startingOffsets: latest only once, and a new partition never is', async () => {
    const { topic, send, admin } = await foreignTopic(people(1));
    const job = tagJob('late', `topic: ${topic}, startingOffsets: latest`);
    expect((await job.run()).json).toMatchObject({ status: 'done', read: 0 });
    await send(people(2));
    await admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] });
    await until(async () => expect(await admin.fetchTopicOffsets(topic)).toHaveLength(2));
    await (await stockKafka().producer()).send({ topic, messages: messagesOf([{ ...people(3)[0], partition: 1 }]) });
    await job.run();
    expect(await ids('late')).toEqual([2, 3]);

    await admin.deleteGroups([job.group]);
    await send([{ ...people(4)[0], partition: 0 }]);
    expect((await job.run()).json).toMatchObject({ read: 1, written: 1 });
  });

  it("is picked up by a pattern when it appears, while the job's own topics and another's are not", async () => {
    const stem = unique('shop');
    const job = tagJob('matched', `topicPattern: "${stem}.*", startingOffsets: latest`);
    expect((await job.run()).stderr).toMatch(/there are no topics matching shop.*--follow/);
    const running = job.start('--follow', '--set', `name=${stem}`);
    await running.logged(/has started/);
    await foreignTopic(people(8), { topic: `x${stem}` });
    await foreignTopic([], { topic: `${stem}2-checkpoints` });
    await foreignTopic(people(9), { topic: `${stem}2-dead-letters` });
    const { send } = await foreignTopic([{ value: 'bad' }, ...people(1)], { topic: `${stem}.a` });
    await until(async () => expect(await ids('matched')).toEqual([1]));
    await foreignTopic(people(2), { topic: `${stem}.b` });
    await send(people(3));
    await until(async () => expect(await ids('matched')).toEqual([1, 2, 3]));
    expect((await running.stop()).json).toMatchObject({ read: 4, written: 3, rejected: 1 });
  });

  it('may have lost its start before the first run, but not records after our offset', async () => {
    const { topic, send, admin } = await foreignTopic(people(1, 2));
    const trim = (offset: string) => admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset }] });
    const job = tagJob('trimmed', `topic: ${topic}`);
    await trim('1');
    expect((await job.run()).status).toBe(0);
    await send(people(3, 4));
    await trim('3');
    const { status, stderr } = await job.run();
    expect([status, stderr]).toEqual([1, expect.stringContaining('Retention removed up to 1 record')]);
    expect(await ids('trimmed')).toEqual([2]);
  });

  it('is read up to a transaction that is still open, without waiting for it or taking an aborted one', async () => {
    const { topic } = await foreignTopic(people(1));
    const producer = await stockKafka().producer({ transactionalId: topic });
    const aborted = await producer.transaction();
    await aborted.send({ topic, messages: messagesOf(people(2)) });
    await aborted.abort();
    const open = await until(() => producer.transaction());
    await until(() => open.send({ topic, messages: messagesOf(people(3)) }));
    const job = tagJob('settled', `topic: ${topic}`);
    expect((await job.run()).json).toMatchObject({ status: 'done', read: 1 });
    await open.commit();
    await until(async () => expect(await readTopic(topic)).toHaveLength(2));
    await job.run();
    expect(await ids('settled')).toEqual([1, 3]);
  });

  it("may be another job's, and gives --only source nothing to do", async () => {
    const origin = createJob(
      space,
      'tags: [{ name: origin, type.source: csv, path: a.csv, header: true, vertex: id, partition: 2 }]',
      {
        'a.csv': 'id,name\n1,a\n2,b',
      },
    );
    await origin.run('--only', 'source');
    const job = tagJob('copy', `topic: "${origin.name}.origin"`);
    const idle = await job.run('--only', 'source');
    expect([idle.status, idle.json.read, await ids('copy')]).toEqual([0, 0, []]);
    await job.run('--only', 'sink');
    expect(await space.vertices('copy')).toEqual({ 1: { name: 'a' }, 2: { name: 'b' } });
  });
});

describe('before a run', () => {
  it('a missing topic is a mistake in the job, and is not created', async () => {
    const { topic, admin } = await foreignTopic();
    const { status, stderr } = await tagJob('sampled', `topic: ${topic}s`).run();
    expect([status, stderr]).toEqual([
      2,
      expect.stringContaining(`there is no topic "${topic}s". Did you mean "${topic}"?`),
    ]);
    expect(await admin.listTopics()).not.toContain(`${topic}s`);
  });

  it('two entries that write the same ids from one topic are warned of', async () => {
    const { topic } = await foreignTopic();
    const entry = (more: string) => `{ name: sampled, type.source: kafka, topic: ${topic}, ${more} }`;
    const entries = ['vertex: id', 'vertex: other', 'vertex: id, writeMode: delete, filter: gone'].map(entry);
    const { status, stderr } = await createJob(space, `tags: [${entries.join('\n')}]`).command('check');
    expect([status, stderr.match(/conf:\d: tag sampled writes the same ids/g)]).toEqual([
      0,
      ['conf:4: tag sampled writes the same ids'],
    ]);
  });

  it('check and schema sample both ends of a topic, and catch a field that no record has', async () => {
    const old = Array.from({ length: 3000 }, (_, id) => ({ value: { id } }));
    const { topic } = await foreignTopic([...old, { value: { id: 1, nick: 5 } }]);
    const job = tagJob('sampled', `topic: ${topic}, fields: [nick], nebula.fields: [name]`);
    const misspelt = ['--set', 'tags.0.fields=nik'];
    const [check, schema, wrong, allowed] = await Promise.all([
      job.command('check'),
      job.command('schema'),
      job.command('check', ...misspelt),
      job.command('check', ...misspelt, '--set', 'tags.0.optionalFields=nik'),
    ]);
    expect([check.status, check.stdout]).toEqual([
      0,
      expect.stringMatching(/1 partition, 1,000 rows sampled[^]*INSERT VERTEX/),
    ]);
    expect(schema.stdout).toContain('`sampled`(`name` int');
    expect([wrong.status, wrong.stderr]).toEqual([2, expect.stringMatching(/has a field "nik".*Did you mean "nick"/)]);
    expect(allowed.status).toBe(0);
  });
});
