// What only a cluster of several brokers, with ACLs and quotas, can show.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import kafkajs from 'kafkajs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fetchPartitions } from '../../../src/kafka/data-requests.ts';
import { ensureTopics, send, topicConfig } from '../../../src/kafka/index.ts';
import { until } from '../../harness/cli.ts';
import { createJob } from '../../harness/job.ts';
import { allInSync, moveLeader, replicasOf, setQuotas } from '../../harness/kafka-admin.ts';
import { never, openCluster, readTopic, stockKafka } from '../../harness/kafka.ts';
import { createSpace, type Space, unique } from '../../harness/space.ts';
import { type KafkaCluster, startKafkaCluster, testedRelease } from '../../stack/kafka-cluster.ts';
import { accumulatorOf } from './scratch-topic.ts';

const USERS = ['least', 'literal', 'writer', 'reader'];
const FENCED_LEADER_EPOCH = 74;
const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-'));
let kafka: KafkaCluster;
let space: Space;

beforeAll(async () => {
  const tags = ['moved', 'created', ...USERS].map((tag) => `TAG ${tag}(name string)`);
  const properties = { 'message.max.bytes': 9_000_000 };
  [kafka, space] = await Promise.all([startKafkaCluster(folder, { users: USERS, properties }), createSpace(tags)]);
}, 300_000);
afterAll(async () => {
  await Promise.all([kafka?.stop(), space?.drop()]);
  fs.rmSync(folder, { recursive: true, force: true });
});

const people = (count: number, width = 1) =>
  `id,name\n${Array.from({ length: count }, (_, id) => `${id},${'x'.repeat(width)}\n`).join('')}`;

/** A job that loads p.csv into the tag that is named after its Kafka user. */
function jobOf(user: string, entry = '', rows = people(20)) {
  const schemaTopic = unique('schemas');
  const job = createJob(
    space,
    `kafka { brokers: "${kafka.logins}", schemaTopic: ${schemaTopic}, sasl { user: ${user}, password: sesame } }
     tags: [{ name: ${user}, type.source: csv, path: p.csv, header: true, vertex: id\n${entry} }]`,
    { 'p.csv': rows },
  );
  return { ...job, schemaTopic };
}

type Grant = [resource: 'TOPIC' | 'GROUP' | 'TRANSACTIONAL_ID', name: string, operations: string[]];

/** A name that ends in `*` is a prefix. Resolves when every broker has the ACLs. */
async function grant(user: string, grants: Grant[]) {
  const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } = kafkajs;
  const acl = grants.flatMap(([resource, name, operations]) =>
    operations.map((operation) => ({
      resourceType: AclResourceTypes[resource],
      resourceName: name.replace(/\*$/, ''),
      resourcePatternType: ResourcePatternTypes[name.endsWith('*') ? 'PREFIXED' : 'LITERAL'],
      principal: `User:${user}`,
      host: '*',
      operation: AclOperationTypes[operation as 'READ'],
      permissionType: AclPermissionTypes.ALLOW,
    })),
  );
  await (await stockKafka(kafka.brokers).admin()).createAcls({ acl });
  const cluster = openCluster(kafka.brokers);
  await cluster.metadata([]);
  for (const id of kafka.brokers.keys()) {
    await until(async () => {
      const { resources } = await cluster
        .node(id)
        .request<{ resources: unknown[] }>('DescribeAcls', acl.at(-1)!, 'list');
      expect(resources).toHaveLength(1);
    });
  }
}

const OWN = ['CREATE', 'READ', 'WRITE'];
/** The ACLs that docs/how-to/security.md lists as needed. */
const documented = ({ name, schemaTopic }: { name: string; schemaTopic: string }): Grant[] => [
  ['TOPIC', `${name}*`, OWN],
  ['TOPIC', schemaTopic, OWN],
  ['GROUP', `connect-${name}*`, ['READ']],
  ['TRANSACTIONAL_ID', `connect-${name}*`, ['WRITE']],
];

describe('a user with least privilege', () => {
  test('runs a job with the documented ACLs, and check names what a mirror needs beyond them', async () => {
    const job = jobOf('least');
    await grant('least', documented(job));
    expect(await job.command('check')).toMatchObject({ status: 0, stderr: '' });
    const run = await job.run();
    expect([run.status, run.json.written]).toEqual([0, 20]);
    expect((await job.run()).stderr + run.stderr).not.toContain('warning');
    expect((await replicasOf(openCluster(kafka.brokers), `${job.name}-checkpoints`))[0].replicas).toHaveLength(3);

    const text = fs.readFileSync(job.file, 'utf8');
    job.write('job.conf', text.replace('vertex: id', 'vertex: id, mode: mirror'));
    const topic = `${job.name}.least`;
    for (const [operation, name] of [
      ['DESCRIBE_CONFIGS', 'DescribeConfigs'],
      ['ALTER_CONFIGS', 'AlterConfigs'],
    ]) {
      const check = await job.command('check');
      expect([check.status, check.stderr]).toEqual([
        1,
        expect.stringContaining(`no ACL for ${name} on topic ${topic}.`),
      ]);
      await grant('least', [['TOPIC', topic, [operation]]]);
    }
    expect((await job.command('check')).status).toBe(0);
    expect((await job.run()).status).toBe(0);
  });

  test('is told of each missing ACL by check, and needs none on a topic that the job does not use', async () => {
    const job = jobOf('literal');
    const { name, schemaTopic } = job;
    await grant('literal', [
      ['TOPIC', `${name}-dead-letters`, OWN],
      ['TOPIC', `${name}-checkpoints`, ['CREATE', 'READ']],
      ['TOPIC', `${name}.literal`, ['WRITE']],
      ['GROUP', `connect-${name}-sources`, ['READ']],
    ]);
    const check = await job.command('check');
    expect(check.status).toBe(1);
    expect([...check.stderr.matchAll(/no ACL for (.*?)\. Grant/g)].map(([, what]) => what).sort()).toEqual([
      `Create, Read on topic ${name}.literal`,
      `Create, Read, Write on topic ${schemaTopic}`,
      `Read on group connect-${name}-sink`,
      `Write on topic ${name}-checkpoints`,
      `Write on transactional-id connect-${name}.literal`,
    ]);
    expect(check.stderr).toContain(`--allow-principal User:literal --operation Read --group connect-${name}-sink"`);

    await grant('literal', [
      ['TOPIC', `${name}.literal`, ['CREATE', 'READ']],
      ['TOPIC', schemaTopic, OWN],
      ['GROUP', `connect-${name}-sink`, ['READ']],
      ['TOPIC', `${name}-checkpoints`, ['WRITE']],
      ['TRANSACTIONAL_ID', `connect-${name}.literal`, ['WRITE']],
    ]);
    expect((await job.command('check')).status).toBe(0);
    expect((await job.run()).json).toMatchObject({ status: 'done', written: 20 });
  });
});

describe('under a quota', () => {
  // The longer load is more than the quota lets through in a transaction's time.
  const rows = process.env.COMPAT_KAFKA ? 20_000 : 4000;

  test('a source slows down, says so, and publishes each row once', { timeout: 400_000 }, async () => {
    const job = jobOf('writer', 'partition: 1', people(rows, 130));
    await grant('writer', documented(job));
    await setQuotas(openCluster(kafka.brokers), ['user', 'writer'], { producer_byte_rate: 30_000 }, never);
    const { status, stderr, json } = await job.run();
    expect([status, json.written]).toEqual([0, rows]);
    expect(stderr).toMatch(/Kafka is throttling this job.*producer_byte_rate/);
    expect(stderr).not.toMatch(/Waiting for Kafka|last checkpoint/);
    expect(await readTopic(`${job.name}.writer`, kafka.brokers)).toHaveLength(rows);
  });

  test('a sink slows down, and does not take it for an outage', async () => {
    const job = jobOf('reader', 'partition: 1', people(9000, 130));
    await grant('reader', documented(job));
    await setQuotas(openCluster(kafka.brokers), ['user', 'reader'], { consumer_byte_rate: 100_000 }, never);
    const { status, stderr, json } = await job.run();
    expect([status, json.written]).toEqual([0, 9000]);
    expect(stderr).toMatch(/Kafka is throttling this job.*consumer_byte_rate/);
    expect(stderr).not.toContain('Waiting for Kafka');
  });
});

test('a sink follows its partition to a new leader, and goes on when the old one freezes', async () => {
  const cluster = openCluster(kafka.brokers);
  const place = { topic: unique('moved'), partition: 0 };
  await ensureTopics(cluster, [{ topic: place.topic, partitions: 1 }], never);
  const publish = async (id: number) => {
    await send(cluster, accumulatorOf(place, JSON.stringify({ id, name: 'a' })), never);
    await until(async () => expect(await space.count('tag', 'moved')).toBe(id));
  };
  const job = createJob(
    space,
    `kafka.brokers: "${kafka.brokers}", tags: [{ name: moved, type.source: kafka, topic: ${place.topic}, vertex: id }]`,
  );
  const sink = job.start('--follow');
  await publish(1);
  const old = cluster.route(place)!;
  await moveLeader(cluster, place, (old.leader + 1) % 3, never);
  const errorAtOldLeader = async (epoch: number) => {
    const limits = { waitMilliseconds: 0, partitionBytes: 1000 };
    const answers = await fetchPartitions(cluster.node(old.leader), [{ ...place, offset: 0, epoch }], limits);
    return answers !== 'throttled' && answers[0].errorCode;
  };
  // This is why the epoch is sent: without it, a follower answers as a leader would.
  await until(async () =>
    expect([await errorAtOldLeader(old.epoch), await errorAtOldLeader(-1)]).toEqual([FENCED_LEADER_EPOCH, 0]),
  );
  await publish(2);
  kafka.pause(old.leader);
  await publish(3).finally(() => kafka.resume(old.leader));
  expect((await sink.stop()).status).toBe(0);
  await allInSync(cluster, [place.topic, '__consumer_offsets', '__transaction_state'], never);
});

test("topics that are created while a broker is down have no less than the cluster's defaults", async () => {
  const cluster = openCluster(kafka.brokers);
  await kafka.kill(2);
  await until(async () => {
    await cluster.metadata([]);
    expect(cluster.brokerCount).toBe(2);
  });
  const job = createJob(
    space,
    `kafka.brokers: "${kafka.brokers}", tags: [{ name: created, type.source: csv, path: p.csv, header: true, vertex: id }]`,
    { 'p.csv': people(20) },
  );
  const run = job.start();
  // Only KRaft gives replicas to a broker that is down.
  if (testedRelease === 'kafka-2.8') {
    await run.logged(/Too few Kafka brokers are up to give topic .* set kafka\.replicationFactor/);
    await kafka.start(2);
  }
  expect((await run.ended).json).toMatchObject({ status: 'done', written: 20 });
  for (const topic of ['.created', '-checkpoints', '-dead-letters'].map((end) => job.name + end)) {
    const config = await topicConfig(cluster, topic);
    const [{ replicas }] = await replicasOf(cluster, topic);
    expect([replicas.length, config.get('min.insync.replicas'), config.get('max.message.bytes')]).toEqual([
      3,
      '2',
      '9000000',
    ]);
  }
});
