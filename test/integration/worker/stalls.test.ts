import { expect, test } from 'vitest';
import { RecordAccumulator, TransactionalProducer } from '../../../src/kafka/index.ts';
import { endWithTest, until } from '../../harness/cli.ts';
import { createJob } from '../../harness/job.ts';
import { never, openCluster } from '../../harness/kafka.ts';
import { foreignTopic } from '../../harness/producer.ts';
import { faultySpace } from '../../harness/sink-job.ts';
import { unique } from '../../harness/space.ts';
import { launchWorker } from '../../harness/worker.ts';

test('a task that has work and makes no progress says why in its log, its status and a metric', async () => {
  const { standIn, space } = await faultySpace(['TAG blocked()', 'TAG contended()']);
  const [blocked, contended] = [await foreignTopic(), await foreignTopic()];
  const jobs = Object.entries({ blocked, contended }).map(([tag, { topic }]) =>
    createJob(space, `tags: [{ name: ${tag}, type.source: kafka, topic: ${topic}, vertex: id }]`),
  );
  const worker = endWithTest(await launchWorker({ args: jobs.map(({ file }) => file) }));
  const sinks = jobs.map(({ name }) => `${name}-sink`);
  await worker.logged(/The task has started[^]*The task has started/);

  const producer = await TransactionalProducer.open(openCluster(), unique('open'), never);
  await producer.send(
    new RecordAccumulator().add({ topic: blocked.topic, partition: 0 }, { key: null, value: '{"id":1}' }),
    never,
  );
  const conflict = standIn.faults.failWrites('write-conflict', { containing: 'contended', times: Infinity });
  await contended.send([{ value: { id: 1 } }]);

  const stateOf = async (sink: string, reason: string) => [
    (await worker.api(`GET /connectors/${sink}/status`)).body.tasks[0].waiting,
    await worker.metric(`task_stalled{connector="${sink}",reason="${reason}"}`),
  ];
  const expected = [
    ['transaction', new RegExp(`A transaction is open at offset 0 in partition 0 of topic ${blocked.topic}`)],
    ['write', /waiting for contended to be written from .*NebulaGraph keeps answering: Storage Error: More than one/],
  ] as const;
  for (const [index, [reason, words]] of expected.entries()) {
    await until(async () => expect(await stateOf(sinks[index], reason)).toEqual([expect.stringMatching(words), 1]));
    await worker.logged(words);
  }

  conflict.clear();
  await producer.commit(never);
  for (const [index, [reason]] of expected.entries()) {
    await until(async () => expect(await stateOf(sinks[index], reason)).toEqual([undefined, 0]));
  }
  expect([await space.count('tag', 'blocked'), await space.count('tag', 'contended')]).toEqual([1, 1]);
});
