import assert from 'node:assert';
import { until } from './cli.ts';
import { stockKafka } from './kafka.ts';
import { unique } from './space.ts';

type Part = string | Buffer | object | null;
export type Produced = { key?: Part; value: Part; partition?: number };

const spelt = (part: Part = null) =>
  part === null || typeof part === 'string' || Buffer.isBuffer(part) ? part : JSON.stringify(part);

export const messagesOf = (records: Produced[]) =>
  records.map(({ key, value, partition }) => ({ key: spelt(key), value: spelt(value), partition }));

/** A topic of another producer, which is stock kafkajs. */
export async function foreignTopic(records: Produced[] = [], { topic = unique('topic'), partitions = 1 } = {}) {
  const kafka = stockKafka();
  const [admin, producer] = [await kafka.admin(), await kafka.producer()];
  // With ZooKeeper, a topic that was deleted a moment ago cannot be created yet.
  await until(async () => {
    await admin.createTopics({ topics: [{ topic, numPartitions: partitions }], waitForLeaders: false });
    assert((await admin.listTopics()).includes(topic));
  });
  await until(() => admin.fetchTopicOffsets(topic));
  const send = async (more: Produced[]) => void (await producer.send({ topic, messages: messagesOf(more) }));
  if (records.length > 0) await send(records);
  return { topic, send, admin };
}
