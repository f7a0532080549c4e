// A Kafka cluster of several brokers that one test owns, in any of the releases that we test against.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { classPathOf } from './java.ts';
import { type BrokerProperties, defaults, kafkaJvm, probe, writeProperties } from './kafka.ts';
import { freePort } from './ports.ts';
import { isAlive, kill, launch, type Launched, run, untilUsable } from './processes.ts';

export const KAFKA_RELEASES = ['kafka-2.8', 'kafka-3.9', 'kafka-4.4'] as const;
export type KafkaRelease = (typeof KAFKA_RELEASES)[number];

/** `npm run test:compat` names the release that it is at. */
export const testedRelease = (process.env.COMPAT_KAFKA ?? 'kafka-4.4') as KafkaRelease;

const CONTROLLER_ID = 100;

export interface KafkaClusterOptions {
  size?: number;
  release?: KafkaRelease;
  properties?: BrokerProperties;
  /** Users who log in with SASL PLAIN and the password `sesame`, and have only the rights that ACLs give them. */
  users?: string[];
}

export type KafkaCluster = Awaited<ReturnType<typeof startKafkaCluster>>;

/** Its brokers are numbered from 0, and end with this process at the latest. Kafka 2.8 runs with ZooKeeper. */
export async function startKafkaCluster(folder: string, options: KafkaClusterOptions = {}) {
  const { size = 3, release = testedRelease, users = [] } = options;
  folder = resolve(folder);
  mkdirSync(folder, { recursive: true });
  const jvm = kafkaJvm(await classPathOf(release === 'kafka-4.4' ? 'kafka' : release), 320);
  const addresses = () => Promise.all(Array.from({ length: size }, async () => `127.0.0.1:${await freePort()}`));
  const [brokers, logins, port] = [await addresses(), await addresses(), await freePort()];
  const hasZooKeeper = release === 'kafka-2.8';
  const accounts = users.map((user) => `user_${user}="sesame"`).join(' ');
  const [replicas, inSync] = [Math.min(3, size), Math.min(2, size)];
  const common: BrokerProperties = {
    ...Object.fromEntries(Object.entries(defaults).filter(([name]) => !/^(process|node|controller)\./.test(name))),
    'default.replication.factor': replicas,
    'min.insync.replicas': inSync,
    'offsets.topic.replication.factor': replicas,
    'transaction.state.log.replication.factor': replicas,
    'transaction.state.log.min.isr': inSync,
    'broker.session.timeout.ms': 3000,
    'replica.lag.time.max.ms': 3000,
    'auto.leader.rebalance.enable': false,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,LOGIN:SASL_PLAINTEXT',
    'sasl.enabled.mechanisms': 'PLAIN',
    'listener.name.login.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required ${accounts};`,
    ...(hasZooKeeper
      ? { 'zookeeper.connect': `127.0.0.1:${port}`, 'zookeeper.session.timeout.ms': 4000 }
      : {
          'controller.listener.names': 'CONTROLLER',
          'controller.quorum.voters': `${CONTROLLER_ID}@127.0.0.1:${port}`,
        }),
    ...(users.length > 0 && {
      'authorizer.class.name': hasZooKeeper
        ? 'kafka.security.authorizer.AclAuthorizer'
        : 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
      'super.users': 'User:ANONYMOUS',
    }),
    ...options.properties,
  };
  const clusterId = `--cluster-id=${randomBytes(16).toString('base64url')}`;
  const prepare = async (name: string, id: number, own: BrokerProperties) => {
    const identity = hasZooKeeper ? { 'broker.id': id } : { 'node.id': id, 'process.roles': name.replace(/-\d+/, '') };
    writeProperties(join(folder, `${name}.properties`), { ...common, ...identity, 'log.dirs': `${name}-data`, ...own });
    rmSync(join(folder, `${name}-data`), { recursive: true, force: true });
    const format = [...jvm, 'kafka.tools.StorageTool', 'format', clusterId, '--config', `${name}.properties`];
    if (!hasZooKeeper) await run(folder, `format-${name}`, format);
  };
  const running = new Map<string, Launched>();
  const start = async (name: string, main = 'kafka.Kafka') => {
    if (running.has(name) && isAlive(running.get(name)!)) return;
    running.set(name, await launch(folder, name, [...jvm, main, `${name}.properties`], { detached: false }));
  };
  const processOf = (id: number) => running.get(`broker-${id}`)!;

  const cluster = {
    brokers,
    /** The addresses at which `users` log in. */
    logins,
    /** Sends SIGKILL, and resolves when the process is gone. */
    kill: (id: number) => kill(processOf(id)),
    /** Starts it again on the same port and data, and resolves when it answers. */
    async start(id: number) {
      await untilUsable([], async () => {
        // Under ZooKeeper a broker exits for as long as its old registration is there.
        await start(`broker-${id}`);
        await probe(brokers[id]);
      });
    },
    /** Freezes a broker. Its connections stay open. */
    pause: (id: number) => void process.kill(processOf(id).pid, 'SIGSTOP'),
    resume: (id: number) => void process.kill(processOf(id).pid, 'SIGCONT'),
    /** Ends them all and removes their data. The logs stay in the folder. */
    async stop() {
      await Promise.all([...running.values()].map(kill));
      for (const name of running.keys()) rmSync(join(folder, `${name}-data`), { recursive: true, force: true });
    },
  };

  try {
    if (hasZooKeeper) {
      const own = { dataDir: 'zookeeper-data', clientPortAddress: '127.0.0.1', clientPort: port, tickTime: 500 };
      writeProperties(join(folder, 'zookeeper.properties'), { ...own, 'admin.enableServer': false });
      await start('zookeeper', 'org.apache.zookeeper.server.quorum.QuorumPeerMain');
      await untilUsable([...running.values()], () => isOpen(port));
    } else {
      await prepare('controller', CONTROLLER_ID, { listeners: `CONTROLLER://127.0.0.1:${port}` });
      await start('controller');
    }
    await Promise.all(
      brokers.map(async (address, id) => {
        const listeners = [`PLAINTEXT://${address}`, ...(users.length > 0 ? [`LOGIN://${logins[id]}`] : [])].join();
        await prepare(`broker-${id}`, id, { listeners, 'advertised.listeners': listeners });
        await start(`broker-${id}`);
      }),
    );
    for (const address of brokers) await untilUsable([...running.values()], () => probe(address));
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}

async function isOpen(port: number): Promise<void> {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect');
  socket.end();
}
