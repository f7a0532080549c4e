import { expect, onTestFinished } from 'vitest';
import { committedOffsets } from '../../src/kafka/index.ts';
import { startStandIn } from '../stack/graphd/server.ts';
import { until } from './cli.ts';
import { openEntryTopic, type TopicRecord } from './entry-topic.ts';
import { createJob } from './job.ts';
import { never, openCluster, stockKafka } from './kafka.ts';
import { createSpace, type Space } from './space.ts';

/** A record for the tag of a `sinkJob`; with `null`, a tombstone. */
export const record = (id: number, n: number | string | null, more = {}): TopicRecord => ({
  key: [id],
  row: n === null ? null : { id, n, ...more },
});

/** A job that writes one tag, keyed by column `id`, from a topic of one partition which the test fills. */
export async function sinkJob(space: Space, tag: string, { job: top = '', entry = '' } = {}) {
  const job = createJob(
    space,
    `${top}\ntags: [{ name: ${tag}, type.source: csv, path: unread, vertex: id\n${entry} }]`,
  );
  const cluster = openCluster();
  const { topic, send } = await openEntryTopic(cluster, `${job.name}.${tag}`);
  const commit = async () =>
    [...(await committedOffsets(cluster, job.group, [{ topic, partition: 0 }], never)).values()].at(0);
  return {
    ...job,
    topic,
    send,
    commit,
    reaches: (offset: number) => until(async () => expect((await commit())?.offset).toBe(offset)),
    /** Removes the records before this offset, as retention does. */
    async expire(offset: number) {
      const admin = await stockKafka().admin();
      await admin.fetchTopicMetadata({ topics: [topic] });
      await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: String(offset) }] });
    },
    drain: (...args: string[]) => job.run('--only', 'sink', ...args),
    follow: (...args: string[]) => job.start('--only', 'sink', '--follow', ...args),
    /** Property `n` of each vertex. */
    read: async () =>
      Object.fromEntries(Object.entries(await space.vertices(tag)).map(([id, { n }]) => [id, Number(n)])),
  };
}

/** A space in a graphd stand-in that this test has to itself, and can tell to fail. */
export async function faultySpace(definitions: string[]) {
  const standIn = await startStandIn({ schemaDelayMs: 0 });
  onTestFinished(() => standIn.close());
  return { standIn, space: await createSpace(definitions, { address: standIn.address }) };
}
