import kafkajs from 'kafkajs';
import { expect, onTestFinished, test } from 'vitest';
import { textSchema } from '../../../src/api/index.ts';
import { fingerprinted, rowSchema } from '../../../src/formats/avro/schema.ts';
import { TopicSchemaStore } from '../../../src/converters/topic-schema-store.ts';
import {
  ensureTopics,
  listOffsets,
  RecordAccumulator,
  send,
  Table,
  TransactionalProducer,
} from '../../../src/kafka/index.ts';
import { until } from '../../harness/cli.ts';
import { never, openCluster, stockKafka } from '../../harness/kafka.ts';
import { unique } from '../../harness/space.ts';
import { deleteTopic, accumulatorOf, scratchTopic } from './scratch-topic.ts';

test('processes that create one topic at once all get it, with its settings, and it is then left as it is', async () => {
  const [topic, cluster] = [unique('wire'), openCluster()];
  onTestFinished(() => deleteTopic(cluster, topic));
  const spec = { topic, partitions: 3, config: { 'retention.ms': '-1' } };
  const counts = await Promise.all([1, 2, 3].map(() => ensureTopics(openCluster(), [spec], never)));
  counts.push(await ensureTopics(cluster, [{ topic, partitions: 9 }], never));
  expect(counts.map((own) => own.get(topic))).toEqual([3, 3, 3, 3]);
  const admin = await stockKafka().admin();
  const [{ partitions }] = (await admin.fetchTopicMetadata({ topics: [topic] })).topics;
  expect(partitions.map(({ replicas }) => replicas.length)).toEqual([1, 1, 1]);
  const resource = { type: kafkajs.ConfigResourceTypes.TOPIC, name: topic };
  const [{ configEntries }] = (await admin.describeConfigs({ resources: [resource], includeSynonyms: false }))
    .resources;
  expect(Object.fromEntries(configEntries.map((entry) => [entry.configName, entry.configValue]))).toMatchObject({
    'retention.ms': '-1',
    'max.message.bytes': '8388608',
    'min.insync.replicas': '1',
  });
});

test('a replication factor above the number of brokers is refused with its remedy', async () => {
  const cluster = openCluster(undefined, { 'kafka.replicationFactor': 3 });
  const creating = ensureTopics(cluster, [{ topic: unique('wire'), partitions: 1 }], never);
  await expect(creating).rejects.toThrow(/could not create topic wire_.*Lower kafka.replicationFactor/);
});

test("a name that Kafka takes for another topic's is refused with its cause", async () => {
  const { cluster, topic } = await scratchTopic();
  const twin = { topic: topic.replace('_', '.'), partitions: 1 };
  await expect(ensureTopics(cluster, [twin], never)).rejects.toThrow(
    new RegExp(`collides with existing topics?: ${topic}`),
  );
});

test('the stable end stops at an open transaction, and the end does not', async () => {
  const { cluster, topic, place } = await scratchTopic();
  await send(cluster, accumulatorOf(place, 'a'), never);
  await (await TransactionalProducer.open(cluster, topic, never)).send(accumulatorOf(place, 'b'), never);
  const listed = (['first', 'stable', 'end'] as const).map((which) => listOffsets(cluster, [place], which, never));
  expect((await Promise.all(listed)).map((offsets) => offsets.get(`${topic}/0`))).toEqual([0, 1, 2]);
});

test('a table holds the last value of each key, under overlapping refreshes and after its topic is created again', async () => {
  const { cluster, topic, place } = await scratchTopic();
  const table = new Table(cluster, topic);
  const put = (key: string, value: string | null) =>
    send(cluster, new RecordAccumulator().add(place, { key, value }), never);
  const refreshes = [];
  for (const [key, value] of [
    ['a', '1'],
    ['b', '2'],
    ['a', '3'],
    ['b', null],
    ['c', ''],
  ] as const) {
    await put(key, value);
    refreshes.push(table.refresh(never));
  }
  await Promise.all(refreshes);
  expect(Object.fromEntries(table.entries())).toEqual({ a: '3', c: '' });
  await deleteTopic(cluster, topic);
  await until(async () => expect((await cluster.partitionCounts([topic])).size).toBe(0));
  await ensureTopics(cluster, [table.spec], never);
  await put('d', '4');
  await table.refresh(never);
  expect(Object.fromEntries(table.entries())).toEqual({ d: '4' });
});

test('a schema that one process stores is found by another, and a prefix with no schema is a bad record', async () => {
  const { cluster, topic, place } = await scratchTopic();
  const [writer, reader] = [new TopicSchemaStore(cluster, topic), new TopicSchemaStore(openCluster(), topic)];
  for (const name of ['a', '名']) {
    const schema = rowSchema(textSchema([name]));
    expect(await reader.lookUp(await writer.register('t', schema, never), never)).toEqual(fingerprinted(schema).schema);
  }
  await send(cluster, new RecordAccumulator().add(place, { key: '11'.repeat(8), value: '{' }), never);
  for (const [prefix, reason] of [
    [`c301${'00'.repeat(8)}`, 'unknown schema'],
    [`c301${'11'.repeat(8)}`, 'unusable schema'],
    [Buffer.from('éléphant').toString('hex'), 'not Avro'],
  ]) {
    await expect(reader.lookUp(Buffer.from(prefix, 'hex'), never)).rejects.toMatchObject({ reason });
  }
});
