// What is done to the brokers and to the sources.
import { setTimeout as sleep } from 'node:timers/promises';
import { listOffsets, partitionsOf } from '../../src/kafka/index.ts';
import { allInSync, coordinatorOf, moveLeader, replicasOf, setQuotas } from '../harness/kafka-admin.ts';
import type { Fault, Scene } from './faults.ts';

export const JOB = 'chaos';
const BROKERS = 3;
const COORDINATORS = ['__consumer_offsets', '__transaction_state'];
/** The job's topics that the faults are aimed at. */
const TOPICS = ['.item', '.link', '.score', '.stock', '.arrived', '.mirrored', '-checkpoints', '-dead-letters'].map(
  (end) => JOB + end,
);

/** No fault starts before every replica has caught up, since two at once could be more than three replicas survive. */
const recovered = ({ cluster, signal }: Scene) => allInSync(cluster, [...TOPICS, ...COORDINATORS], signal);

async function restart(scene: Scene, brokers: number[]) {
  const { standIn, kafka } = scene;
  await standIn.faults.holdWrites({ delayMs: 500, times: 3 }).struck;
  await Promise.all([...new Set(brokers)].map(kafka.kill));
  await Promise.all([...new Set(brokers)].map(kafka.start));
  await recovered(scene);
}

const killCoordinators: Fault = async (scene) => {
  const { cluster, signal } = scene;
  const group = await coordinatorOf(cluster, 'group', `connect-${JOB}-sink`, signal);
  await restart(scene, [group, await coordinatorOf(cluster, 'transaction', `connect-${JOB}.arrived`, signal)]);
};

/** Gives each of these partitions the leader that `choose` names. */
async function moveLeaders({ cluster, signal }: Scene, topics: string[], choose: (leader: number) => number) {
  for (const topic of topics) {
    const partitions = await cluster.retry(() => replicasOf(cluster, topic), signal);
    for (const { partitionId: partition, leader } of partitions) {
      const to = choose(leader);
      if (to !== leader) await moveLeader(cluster, { topic, partition }, to, signal);
    }
  }
}

const another = ({ dice }: Scene, broker: number) => (broker + 1 + dice.below(BROKERS - 1)) % BROKERS;

/** It has just led partitions, and stays frozen until it is out of sync. */
const stallFollower: Fault = async (scene) => {
  const { kafka, dice, cluster, signal } = scene;
  const follower = (await cluster.retry(() => replicasOf(cluster, dice.pick(TOPICS)), signal))[0].leader;
  await moveLeaders(scene, TOPICS, (leader) => (leader === follower ? another(scene, leader) : leader));
  kafka.pause(follower);
  await sleep(dice.between(3500, 5500));
  kafka.resume(follower);
  await recovered(scene);
};

const quota =
  (name: 'producer_byte_rate' | 'consumer_byte_rate', rate: number): Fault =>
  async ({ cluster, signal }) => {
    await setQuotas(cluster, ['client-id', 'nebula-connect'], { [name]: rate }, signal);
    await sleep(3000);
    await setQuotas(cluster, ['client-id', 'nebula-connect'], { [name]: null }, signal);
  };

/** Acts on the sources as soon as one of them has a transaction open, or after a few seconds. */
const inTransaction =
  (act: (scene: Scene) => Promise<unknown>): Fault =>
  async (scene) => {
    const { cluster, signal, source } = scene;
    await source();
    const partitions = partitionsOf(new Map([`${JOB}.arrived`, `${JOB}.mirrored`].map((topic) => [topic, 3])));
    const total = async (which: 'end' | 'stable') =>
      [...(await listOffsets(cluster, partitions, which, signal)).values()].reduce((sum, offset) => sum + offset);
    for (const end = performance.now() + 3000; performance.now() < end; await sleep(2)) {
      if ((await total('end')) > (await total('stable'))) break;
    }
    await act(scene);
  };

export const KAFKA_FAULTS: Record<string, Fault> = {
  'broker-restart': (scene) => restart(scene, [scene.dice.below(BROKERS)]),
  'coordinators-killed': killCoordinators,
  'leaders-moved': (scene) =>
    moveLeaders(scene, scene.dice.shuffled([...TOPICS, ...COORDINATORS]).slice(0, 5), (leader) =>
      another(scene, leader),
    ),
  'follower-stalled': stallFollower,
  'produce-quota': quota('producer_byte_rate', 2000),
  'fetch-quota': quota('consumer_byte_rate', 4000),
  'source-SIGKILL': inTransaction(async ({ source }) => (await source()).kill()),
  // It wakes when another process has taken its tasks, and must not commit what it had.
  'source-SIGSTOP': inTransaction(async ({ source }) => {
    const { child } = await source();
    child.kill('SIGSTOP');
    await sleep(5000);
    child.kill('SIGCONT');
  }),
};
