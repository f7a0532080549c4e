// Topics that an operator deletes, creates or configures in ways that could lose records or state.
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { configureTopic, ensureTopics, topicIds } from '../../src/kafka/index.ts';
import { cli, until } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { never, openCluster, readTopic, stockKafka } from '../harness/kafka.ts';
import { foreignTopic, messagesOf } from '../harness/producer.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';
import { deleteTopic } from './kafka/scratch-topic.ts';

const TAGS = ['running', 'frozen', 'stopped', 'own', 'latest', 'state', 'old', 'updated'];
let space: Space;
beforeAll(async () => void (space = await createSpace(TAGS.map((tag) => `TAG ${tag}(name string)`))));
afterAll(() => space.drop());

const tagJob = (tag: string, more: string, top = '') =>
  createJob(space, `${top}\ntags: [{ name: ${tag}, type.source: kafka, vertex: id, ${more} }]`);
const people = (...ids: number[]) => ids.map((id) => ({ value: { id, name: `n${id}` } }));
const ids = async (tag: string) => Object.keys(await space.vertices(tag)).map(Number);
const reaches = (tag: string, wanted: number[]) => until(async () => expect(await ids(tag)).toEqual(wanted));
const REPLACED = /warning: Topic \S+ was deleted and created again, and is read from its beginning/g;

async function remove(topic: string) {
  const cluster = openCluster();
  await deleteTopic(cluster, topic);
  await until(async () => expect((await topicIds(cluster, [topic], never)).size).toBe(0));
}

/** Deletes the topic, and creates it again with these records. */
async function replace(topic: string, records: ReturnType<typeof people>) {
  await remove(topic);
  await foreignTopic(records, { topic });
}

describe('a topic that is deleted and created again', () => {
  it('is read from its beginning by a running sink, which does not say that nothing is lost', async () => {
    const { topic } = await foreignTopic(people(1, 2));
    const sink = tagJob('running', `topic: ${topic}`).start('--follow');
    await reaches('running', [1, 2]);
    await remove(topic);
    await sink.logged(/Waiting for Kafka\./);
    await foreignTopic(people(3), { topic });
    await reaches('running', [1, 2, 3]);
    const { status, stderr } = await sink.stop();
    expect([status, stderr.match(REPLACED)?.length]).toEqual([0, 1]);
    expect(stderr).not.toContain('nothing is lost');
  });

  it('is noticed when no request fails, because the new topic already has the old offset', async () => {
    const { topic } = await foreignTopic(people(1, 2));
    const sink = tagJob('frozen', `topic: ${topic}`).start('--follow', '--set', 'kafka.sessionTimeout=30s');
    await reaches('frozen', [1, 2]);
    sink.child.kill('SIGSTOP');
    // The fetch that was under way has been answered by then.
    await new Promise((resolve) => setTimeout(resolve, 2200));
    await replace(topic, people(3, 4, 5));
    sink.child.kill('SIGCONT');
    await reaches('frozen', [1, 2, 3, 4, 5]);
    expect((await sink.stop()).stderr).toMatch(REPLACED);
  });

  it('is read whole by the next run, also with startingOffsets: latest', async () => {
    const { topic } = await foreignTopic(people(1, 2));
    const job = tagJob('stopped', `topic: ${topic}, startingOffsets: latest`);
    await job.run();
    await replace(topic, people(3, 4, 5));
    const [second, third] = [await job.run(), await job.run()];
    expect([await ids('stopped'), second.stderr.match(REPLACED)?.length]).toEqual([[3, 4, 5], 1]);
    expect([third.json.read, third.stderr.match(REPLACED)]).toEqual([0, null]);
  });

  it("is filled again by its source, if it is an entry's own", async () => {
    const entry = 'name: own, type.source: csv, path: in, header: true, vertex: id, mode: incremental';
    const job = createJob(space, `tags: [{ ${entry} }]`, { 'in/a.csv': 'id,name\n1,a\n2,b\n', 'in/_SUCCESS': '' });
    await job.run('--only', 'source');
    await remove(`${job.name}.own`);
    const { status, stderr } = await job.run();
    expect([status, await ids('own')]).toEqual([0, [1, 2]]);
    expect(stderr).toMatch(/warning: own: topic \S+ was deleted and created again, so its source publishes every row/);
    expect((await job.run()).json).toMatchObject({ read: 0 });
  });
});

it("startingOffsets: latest skips nothing after a kill and the expiry of the group's offsets", async () => {
  const { topic, send, admin } = await foreignTopic(people(1));
  const job = tagJob('latest', `topic: ${topic}, startingOffsets: latest`);
  const sink = job.start('--follow');
  await sink.logged(/has started/);
  await send(people(2));
  await reaches('latest', [2]);
  await sink.stop('SIGKILL');
  await send(people(3));
  await until(() => admin.deleteGroups([job.group]));
  expect((await job.run()).status).toBe(0);
  expect(await ids('latest')).toEqual([2, 3]);
});

describe('a topic for state that Kafka would delete from', () => {
  const create = (topic: string, config: Record<string, string>) =>
    ensureTopics(openCluster(), [{ topic, partitions: 1, config }], never);
  const remedy = (topic: string) => `--entity-type topics --entity-name ${topic} --add-config cleanup.policy=compact"`;

  it.each([
    ['checkpoints', 'delete'],
    ['schemas', 'compact,delete'],
  ])('is refused for a new job, and warned of for one that has run: %s, %s', async (kind, policy) => {
    const schemas = unique('schemas');
    const entry = 'name: state, type.source: csv, path: p.csv, header: true, vertex: id';
    const job = createJob(space, `kafka.schemaTopic: ${schemas}, tags: [{ ${entry} }]`, { 'p.csv': 'id,name\n1,a\n' });
    const topic = kind === 'schemas' ? schemas : `${job.name}-checkpoints`;
    const configure = (config: Record<string, string>) => configureTopic(openCluster(), topic, config, never);
    await create(topic, { 'cleanup.policy': policy });
    for (const refused of [await job.command('check'), await job.run()]) {
      expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining(remedy(topic))]);
    }

    // With no limit on its age or size, nothing is deleted.
    await configure({ 'retention.ms': '-1' });
    expect(await job.run()).toMatchObject({ status: 0, stderr: expect.not.stringContaining('warning') });
    await configure({ 'retention.bytes': '1000000000' });
    const { status, stderr } = await job.run();
    expect([status, stderr.split('\n').filter((line) => line.includes('warning'))]).toEqual([
      0,
      [expect.stringContaining(remedy(topic))],
    ]);
  });

  it("is refused for a new cluster's configs", async () => {
    const group = unique('cluster');
    await create(`${group}-configs`, {});
    const { status, stderr } = await cli(['worker'], {
      env: { CONNECT_GROUP_ID: group, CONNECT_API_LISTEN: '127.0.0.1:0' },
    });
    expect([status, stderr]).toEqual([1, expect.stringContaining(`--entity-name ${group}-configs --add-config`)]);
  });
});

it('a bad record that is older or newer than the dead-letter topic allows becomes a dead letter', async () => {
  const { topic, admin } = await foreignTopic();
  const job = tagJob('old', `topic: ${topic}`);
  const limits = process.env.COMPAT_KAFKA === 'kafka-2.8' ? ['difference'] : ['before', 'after'];
  const configEntries = limits.map((which) => ({ name: `message.timestamp.${which}.max.ms`, value: '60000' }));
  await admin.createTopics({ topics: [{ topic: job.deadLetterTopic, configEntries }], waitForLeaders: false });
  const times = [Date.now() - 86_400_000, Date.now() + 600_000].map(String);
  const bad = times.map((timestamp) => ({ value: 'not JSON', timestamp }));
  await (await stockKafka().producer()).send({ topic, messages: [...bad, ...messagesOf(people(1))] });
  expect(await job.run()).toMatchObject({ status: 3, json: { written: 1, rejected: 2 } });
  expect((await readTopic(job.deadLetterTopic)).map(({ headers }) => headers['nebula-connect.timestamp'])).toEqual(
    times,
  );
});

it("an update that is replayed after its key's delete is no dead letter, but one of a missing key still is", async () => {
  await space.query('INSERT VERTEX updated(name) VALUES 1:("a"), 2:("a"), 3:("a")');
  const deleted = (id: number) => ({ key: { id }, value: null });
  const { topic, send, admin } = await foreignTopic(people(1, 2, 3));
  await send([deleted(1)]);
  await send([...people(1), deleted(3)]);
  const job = tagJob('updated', `topic: ${topic}, writeMode: update, batch: 2`);
  expect((await job.run()).json).toMatchObject({ read: 6, written: 3, deleted: 2, rejected: 1 });
  await admin.setOffsets({ groupId: job.group, topic, partitions: [{ partition: 0, offset: '0' }] });
  expect((await job.run()).json).toMatchObject({ read: 6, written: 1, deleted: 2, filtered: 2, rejected: 1 });
  expect(await space.vertices('updated')).toEqual({ 2: { name: 'n2' } });
  expect((await readTopic(job.deadLetterTopic)).map(({ headers }) => headers['__connect.errors.offset'])).toEqual([
    '4',
    '4',
  ]);
});
