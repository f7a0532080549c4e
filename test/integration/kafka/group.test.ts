import { expect, test } from 'vitest';
import { committedOffsets, type Generation } from '../../../src/kafka/index.ts';
import { until } from '../../harness/cli.ts';
import { never, stockKafka } from '../../harness/kafka.ts';
import { API } from '../../kafka/scripted-brokers.ts';
import { startMember } from './member.ts';
import { startProxy } from './proxy.ts';
import { scratchTopic } from './scratch-topic.ts';

const numbers = (...generations: Generation[]) =>
  generations.flatMap(({ share }) => share.partitions.map(({ partition }) => partition)).sort();
const ended = (generation: Generation) => until(() => expect(generation.over.aborted).toBe(true));

test('a second member takes half once the first has committed, and hands it back by leaving', async () => {
  const { cluster, topic, counts, place, places } = await scratchTopic(4);
  expect(await committedOffsets(cluster, topic, places, never)).toEqual(new Map());
  // Longer than the test may take, so that only leaving can free the partitions.
  const [first, second] = [1, 2].map(() => startMember(topic, { session: 600_000 }));
  const alone = await first.join(counts);
  expect(numbers(alone)).toEqual([0, 1, 2, 3]);

  const joining = second.join(counts, 'two');
  await ended(alone);
  expect(alone.held()).toBe(true);
  const commit = { ...place, offset: 2 ** 40, metadata: 'é' };
  expect(await alone.commit([commit], never)).toBe(true);
  const halves = await Promise.all([first.join(counts, 'one'), joining]);
  expect([numbers(...halves), numbers(halves[0]).length]).toEqual([[0, 1, 2, 3], 2]);
  for (const { share } of halves) expect(share.notes.toSorted()).toEqual(['one', 'two']);

  expect(alone.held()).toBe(false);
  expect(await alone.commit([{ ...commit, offset: 1 }], never)).toBe(false);
  expect([...(await committedOffsets(cluster, topic, places, never)).values()]).toEqual([commit]);

  await second.leave();
  expect(halves[1].held()).toBe(false);
  await ended(halves[0]);
  expect(numbers(await first.join(counts))).toEqual([0, 1, 2, 3]);
});

test('a member that joins again with nothing new is given the notes of now, not those of the last rebalance', async () => {
  const { topic, counts } = await scratchTopic(2);
  const [leader, follower] = [startMember(topic), startMember(topic)];
  let led = await leader.join(counts, 'first');
  for (const note of ['old', 'new']) {
    const joining = follower.join(counts, 'same');
    const rejoining = ended(led).then(() => leader.join(counts, note));
    expect((await joining).share.notes.toSorted()).toEqual([note, 'same']);
    led = await rejoining;
  }
});

test('a member that is cut off has given up its partitions before another gets them, and can come back', async () => {
  const { topic, counts, place } = await scratchTopic(2);
  const proxy = await startProxy();
  const [lost, other] = [startMember(topic, { brokers: proxy.brokers, session: 3000 }), startMember(topic)];
  const before = await lost.join(counts);
  proxy.cut();
  const taken = await other.join(counts);
  expect([numbers(taken), before.held(), before.over.aborted]).toEqual([[0, 1], false, true]);
  proxy.cut(false);
  proxy.hangUp();
  expect(await before.commit([{ ...place, offset: 1, metadata: '' }], never)).toBe(false);
  const halves = await Promise.all([lost.join(counts), ended(taken).then(() => other.join(counts))]);
  expect(halves.map((half) => numbers(half).length)).toEqual([1, 1]);
});

test('a member whose connection goes dead keeps its partitions over a new one', async () => {
  const { topic, counts } = await scratchTopic();
  const proxy = await startProxy();
  const generation = await startMember(topic, { brokers: proxy.brokers, session: 8000 }).join(counts);
  proxy.mute();
  proxy.requests.length = 0;
  await until(() => expect(proxy.requests.filter((api) => api === API.heartbeat).length).toBeGreaterThan(1), 30_000);
  expect([generation.held(), generation.over.aborted]).toEqual([true, false]);
});

test('a member joins once and commits though answers are lost', async () => {
  const { cluster, topic, counts, place } = await scratchTopic(2);
  const proxy = await startProxy();
  proxy.toLose.push(API.syncGroup, API.joinGroup, API.offsetCommit);
  const generation = await startMember(topic, { brokers: proxy.brokers }).join(counts);
  expect(await generation.commit([{ ...place, offset: 7, metadata: '' }], never)).toBe(true);
  expect([proxy.toLose, numbers(generation)]).toEqual([[], [0, 1]]);
  expect([...(await committedOffsets(cluster, topic, [place], never)).values()]).toMatchObject([{ offset: 7 }]);
  const { groups } = await (await stockKafka().admin()).describeGroups([topic]);
  expect(groups[0].members).toHaveLength(1);
});

test("a session timeout outside the broker's limits is refused with its remedy", async () => {
  const { topic, counts } = await scratchTopic();
  await expect(startMember(topic, { session: 86_400_000 }).join(counts)).rejects.toThrow('Set kafka.sessionTimeout');
});
