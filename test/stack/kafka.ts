import { randomBytes } from 'node:crypto';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import kafkajs from 'kafkajs';
import { classPathOf, java } from './java.ts';
import { freePort } from './ports.ts';
import { isAlive, kill, launch, run, untilUsable, type Launched } from './processes.ts';
import type { Service } from './service.ts';

export type BrokerProperties = Record<string, string | number | boolean>;

export interface BrokerSecurity {
  /** Beside the plain one: `NAME://host:port`. */
  listeners?: string[];
  /** Users, as `SCRAM-SHA-256=[name=a,password=b]`. */
  scram?: string[];
}

/** A broker that one test owns. It ends with the test's process at the latest. */
export interface PrivateBroker {
  /** `host:port` of the one node. */
  brokers: string[];
  /** Sends SIGKILL and resolves when the process is gone. */
  kill(): Promise<void>;
  /** Starts it again on the same port and data, and resolves when it is usable. */
  start(): Promise<void>;
  /** Ends it and removes its data. Its log stays in the folder. */
  stop(): Promise<void>;
}

export const defaults: BrokerProperties = {
  'process.roles': 'broker,controller',
  'node.id': 1,
  'controller.listener.names': 'CONTROLLER',
  'auto.create.topics.enable': false,

  'offsets.topic.num.partitions': 2,
  'offsets.topic.replication.factor': 1,
  'transaction.state.log.num.partitions': 2,
  'transaction.state.log.replication.factor': 1,
  'transaction.state.log.min.isr': 1,
  'share.coordinator.state.topic.num.partitions': 1,
  'share.coordinator.state.topic.replication.factor': 1,
  'share.coordinator.state.topic.min.isr': 1,

  'group.initial.rebalance.delay.ms': 0,
  'group.min.session.timeout.ms': 1000,
  'transaction.abort.timed.out.transaction.cleanup.interval.ms': 1000,
  'log.initial.task.delay.ms': 1000,
  'log.retention.check.interval.ms': 1000,
  'log.cleaner.backoff.ms': 500,
  'log.segment.delete.delay.ms': 1000,
  // A broker takes no requests before its second or third heartbeat.
  'broker.heartbeat.interval.ms': 250,

  // The defaults take 128 MB of heap for the cleaner and map 20 MB of index for each partition.
  'log.cleaner.dedupe.buffer.size': 16 << 20,
  'log.index.size.max.bytes': 1 << 20,
  'num.network.threads': 2,
  'num.io.threads': 4,
  'background.threads': 4,
};

/** The broker's and the Java client's jars, for `java -cp ... File.java`. */
export function kafkaClassPath(): Promise<string> {
  return classPathOf('kafka');
}

export const kafka: Service = {
  name: 'kafka',
  variables: ['KAFKA_BROKERS'],
  async start(folder) {
    const { address, command } = await prepare(folder, {});
    await untilUsable([await launch(folder, 'broker', command)], () => probe(address));
    return { KAFKA_BROKERS: address };
  },
};

/** Starts an empty broker in the folder, for tests that restart one or need other settings. */
export async function startPrivateBroker(
  folder: string,
  properties: BrokerProperties = {},
  security: BrokerSecurity = {},
): Promise<PrivateBroker> {
  folder = resolve(folder);
  mkdirSync(folder, { recursive: true });
  // A killed broker cannot register again until its old session has run out, which takes 9 s by default.
  const { address, command, data } = await prepare(
    folder,
    { 'broker.session.timeout.ms': 3000, ...properties },
    security,
  );
  let running: Launched | undefined;

  const broker: PrivateBroker = {
    brokers: [address],
    async kill() {
      if (running) await kill(running);
    },
    async start() {
      if (!running || !isAlive(running)) running = await launch(folder, 'broker', command, { detached: false });
      try {
        await untilUsable([running], () => probe(address));
      } catch (error) {
        await broker.kill();
        throw error;
      }
    },
    async stop() {
      await broker.kill();
      rmSync(data, { recursive: true, force: true });
    },
  };
  await broker.start();
  return broker;
}

async function prepare(
  folder: string,
  overrides: BrokerProperties,
  { listeners = [], scram = [] }: BrokerSecurity = {},
) {
  const address = `127.0.0.1:${await freePort()}`;
  const controller = `127.0.0.1:${await freePort()}`;
  const data = join(folder, 'kafka-data');
  const file = join(folder, 'server.properties');
  const properties = {
    ...defaults,
    listeners: [`PLAINTEXT://${address}`, `CONTROLLER://${controller}`, ...listeners].join(),
    'advertised.listeners': [`PLAINTEXT://${address}`, ...listeners].join(),
    'controller.quorum.voters': `1@${controller}`,
    // Relative, because this file is read as Latin-1 and the folder's name may not be.
    'log.dirs': 'kafka-data',
    ...overrides,
  };
  writeProperties(file, properties);
  rmSync(data, { recursive: true, force: true });

  const jvm = kafkaJvm(await kafkaClassPath(), 768);
  const clusterId = `--cluster-id=${randomBytes(16).toString('base64url')}`;
  await run(folder, 'format', [
    ...jvm,
    'kafka.tools.StorageTool',
    'format',
    clusterId,
    '--config',
    file,
    ...scram.map((user) => `--add-scram=${user}`),
  ]);
  return { address, data, command: [...jvm, 'kafka.Kafka', file] };
}

export function writeProperties(file: string, properties: BrokerProperties): void {
  const lines = Object.entries(properties).map(([name, value]) => `${name}=${value}\n`);
  writeFileSync(file, lines.join(''));
}

export function kafkaJvm(classPath: string, heapMegabytes: number): string[] {
  return [
    ...java(classPath, heapMegabytes),
    '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
    '-Dorg.slf4j.simpleLogger.showDateTime=true',
    '-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS',
  ];
}

/** An open port is not enough: both coordinators create and load their topics only when first asked. */
export async function probe(address: string): Promise<void> {
  const retry = { retries: 0 };
  const client = new kafkajs.Kafka({
    brokers: [address],
    logLevel: kafkajs.logLevel.NOTHING,
    requestTimeout: 5000,
    retry,
  });
  const admin = client.admin({ retry });
  const producer = client.producer({
    transactionalId: 'stack-probe',
    createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
    retry: { retries: 1, initialRetryTime: 50 },
  });
  try {
    await admin.connect();
    // kafkajs looks for a coordinator only among the brokers that it has metadata for.
    await admin.listTopics();
    await admin.fetchOffsets({ groupId: 'stack-probe' });
    await producer.connect();
    await producer.transaction();
  } finally {
    await Promise.allSettled([admin.disconnect(), producer.disconnect()]);
  }
}
