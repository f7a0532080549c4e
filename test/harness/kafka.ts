import { Kafka, logLevel } from 'kafkajs';
import { onTestFinished } from 'vitest';
import { settings } from '../../src/api/index.ts';
import { Cluster, headersOf, kafkaSettings, keyOf, partitionsOf, scan, valueOf } from '../../src/kafka/index.ts';

export const never = new AbortController().signal;
export const quiet = { info() {}, warn() {} };

const stackBrokers = () => (process.env.KAFKA_BROKERS as string).split(',');

/** Our own client. It is closed when the test ends. */
export function openCluster(brokers?: string[], overrides = {}) {
  const cluster = newCluster(brokers, overrides);
  onTestFinished(() => cluster.close());
  return cluster;
}

/** The same, for a caller that closes it. */
export function newCluster(brokers = stackBrokers(), overrides = {}) {
  const defaults = Object.entries(kafkaSettings).map(([key, { format, default: raw }]) => [
    key,
    raw && format.parse(raw),
  ]);
  const config = {
    ...Object.fromEntries(defaults),
    'kafka.brokers': brokers.map((broker) => settings.address.parse(broker)),
    ...overrides,
  };
  return new Cluster(config, quiet);
}

/** Stock kafkajs, for what a test does as an operator or as another producer would. */
export function stockKafka(brokers = stackBrokers()) {
  process.env.KAFKAJS_NO_PARTITIONER_WARNING = '1';
  const kafka = new Kafka({ brokers, logLevel: logLevel.NOTHING, connectionTimeout: 10_000 });
  const connected = async <T extends { connect(): Promise<void>; disconnect(): Promise<void> }>(client: T) => {
    await client.connect();
    onTestFinished(() => client.disconnect());
    return client;
  };
  return { admin: () => connected(kafka.admin()), producer: (options = {}) => connected(kafka.producer(options)) };
}

/** The committed records of a topic, partition after partition. A topic that does not exist has none. */
export async function readTopic(topic: string, brokers?: string[]) {
  const cluster = openCluster(brokers);
  const all = [];
  for (const place of partitionsOf(await cluster.retry(() => cluster.partitionCounts([topic]), never))) {
    for await (const records of scan(cluster, place, never)) {
      for (const record of records) {
        const headers = Object.fromEntries(headersOf(record).map(([name, value]) => [name, String(value)]));
        all.push({
          partition: place.partition,
          offset: record.offset,
          key: keyOf(record),
          value: valueOf(record),
          headers,
        });
      }
    }
  }
  return all;
}
