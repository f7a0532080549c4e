// Reads and changes a connector's offsets, in the formats of Kafka Connect's REST API.
import { isDeepStrictEqual } from 'node:util';
import { JobError } from '../api/index.ts';
import { excerpt } from '../text/index.ts';
import { sleep } from '../timers/index.ts';
import {
  committedOffsets,
  ensureTopics,
  listOffsets,
  RecordAccumulator,
  partitionName,
  send,
  setOffsets,
  type TopicPartition,
  TransactionalProducer,
} from '../kafka/index.ts';
import { type Checkpoint, sourceIndependentParts } from '../runtime/state/checkpoints.ts';
import type { PublishedEntry } from '../runtime/plan.ts';
import { taskName } from '../runtime/source/source-task.ts';
import { holdUntilOf } from '../runtime/sink/start-offsets.ts';
import { ConflictError } from './errors.ts';
import type { View } from './views.ts';

export interface Offset {
  readonly partition: Readonly<Record<string, unknown>>;
  /** `null` resets the offset. */
  readonly offset: Readonly<Record<string, unknown>> | null;
}

export async function readOffsets(view: View, signal: AbortSignal): Promise<Offset[]> {
  const { cluster, checkpoints, plan } = view.services;
  if (view.connector.plugin.type === 'sink') {
    const commits = await committedOffsets(cluster, plan.sinks[0].group, await sinkPartitions(view, signal), signal);
    return [...commits.values()].map((own) => ({
      partition: sinkPartition(own),
      offset: { kafka_offset: own.offset },
    }));
  }
  const { input } = await sourceEntry(view, signal);
  return slotsOf(input).flatMap((task) => {
    const checkpoint = checkpoints.source(input.topic, task);
    return checkpoint?.identity === input.identity
      ? [{ partition: { topic: input.topic, task }, offset: { ...checkpoint } }]
      : [];
  });
}

/** The connector's tasks must have stopped. If `offsets` is undefined, all offsets are reset. */
export function alterOffsets(view: View, offsets: readonly Offset[] | undefined, signal: AbortSignal): Promise<void> {
  return (view.connector.plugin.type === 'sink' ? alterSink : alterSource)(view, offsets, signal);
}

function sinkPartition({ topic, partition }: TopicPartition): Offset['partition'] {
  return { kafka_topic: topic, kafka_partition: partition };
}

async function sinkPartitions(view: View, signal: AbortSignal): Promise<TopicPartition[]> {
  const all = (await view.topics(signal)).flatMap(({ partitions }) => partitions);
  return [...new Map(all.map((place) => [partitionName(place), place])).values()];
}

function unknownPartition(partition: Offset['partition'], example: Offset['partition'] | undefined): JobError {
  const known = example === undefined ? 'It has none yet.' : `One of its own is ${JSON.stringify(example)}.`;
  return new JobError(`The connector has no partition ${excerpt(JSON.stringify(partition))}. ${known}`);
}

async function alterSink(view: View, offsets: readonly Offset[] | undefined, signal: AbortSignal): Promise<void> {
  const { cluster, checkpoints, plan } = view.services;
  const [sink] = plan.sinks;
  const partitions = await sinkPartitions(view, signal);
  const [firsts, ends] = await Promise.all(
    (['first', 'end'] as const).map((which) => listOffsets(cluster, partitions, which, signal)),
  );
  const before = await committedOffsets(cluster, sink.group, partitions, signal);
  const commits = (offsets ?? partitions.map((place) => ({ partition: sinkPartition(place), offset: null }))).map(
    ({ partition, offset }) => {
      const name = `${String(partition.kafka_topic)}/${String(partition.kafka_partition)}`;
      const place = partitions.find((own) => partitionName(own) === name);
      if (place === undefined) throw unknownPartition(partition, partitions.map(sinkPartition).at(0));
      const [first = 0, end = 0, metadata = ''] = [
        firsts.get(name),
        ends.get(name),
        before.get(name)?.metadata,
      ] as const;
      if (offset === null) {
        // The commit's metadata says until when an unanswered write may still take effect. A reset would lose that.
        if (holdUntilOf(metadata) <= Date.now()) return { ...place, offset: -1, metadata: '', first };
        throw new ConflictError(`A write to ${name} got no answer, and may still take effect. Try again in a minute.`);
      }
      const to = /^\d+$/.test(String(offset.kafka_offset)) ? Number(offset.kafka_offset) : NaN;
      if (to >= first && to <= end) return { ...place, offset: to, metadata, first };
      throw new JobError(
        `kafka_offset of ${name} must be a whole number from ${first} to ${end}, which the partition holds.`,
      );
    },
  );
  if (commits.length === 0) return;
  // A task that has just stopped, or was killed, may still be a member of the group until its session times out.
  const deadline = performance.now() + plan.config['kafka.sessionTimeout'] + 1000;
  while (!(await setOffsets(cluster, sink.group, commits, signal))) {
    if (performance.now() > deadline)
      throw new ConflictError(`Group ${sink.group} has members. Stop whatever else runs this job.`);
    await sleep(200, signal);
  }
  // Store the new positions in the checkpoints too. Otherwise the sink would treat the records that retention has
  // removed as lost.
  const accumulator = new RecordAccumulator();
  for (const commit of commits)
    checkpoints.putSinkOffset(
      accumulator,
      sink,
      commit,
      Math.max(commit.first, commit.offset),
      cluster.route(commit)?.topicId,
    );
  await ensureTopics(cluster, [checkpoints.spec], signal);
  await send(cluster, accumulator, signal);
}

async function sourceEntry(view: View, signal: AbortSignal): Promise<PublishedEntry> {
  const [{ entry }] = await view.topics(signal);
  await view.readCheckpoints(signal);
  return entry as PublishedEntry;
}

function slotsOf({ rounds }: PublishedEntry['input']): number[] {
  return Array.from({ length: rounds.tasks }, (_, slot) => slot);
}

/** A source's checkpoint can only be reset, or restored to a value that `readOffsets` returned. */
async function alterSource(view: View, offsets: readonly Offset[] | undefined, signal: AbortSignal): Promise<void> {
  const { cluster, checkpoints } = view.services;
  const { input } = await sourceEntry(view, signal);
  const all = slotsOf(input).map((task) => ({ topic: input.topic, task }));
  const changes = (offsets ?? all.map((partition) => ({ partition, offset: null }))).map(({ partition, offset }) => {
    const slot = all.findIndex((own) => isDeepStrictEqual(own, partition));
    if (slot < 0) throw unknownPartition(partition, all[0]);
    if (offset !== null && !isCheckpoint(offset, input.identity)) {
      throw new JobError("A source's offset must be null, or one that this connector gave with its present config.");
    }
    if (offset !== null && input.rounds.mode === 'incremental' && input.rounds.cursor === undefined) {
      throw new JobError(
        'An incremental source remembers each split that it has read, which an offset does not hold. It can only be reset.',
      );
    }
    return { slot, given: offset as Checkpoint | null };
  });
  const resets = changes.filter(({ given }) => given === null).length;
  if (resets > 0 && resets < all.length)
    throw new JobError("A source's tasks share their rounds. Reset all of them at once.");
  await ensureTopics(cluster, [checkpoints.spec], signal);
  for (const { slot, given } of changes) {
    // Opening the producer also fences a task that does not yet know that the connector was stopped.
    const producer = await TransactionalProducer.open(cluster, `connect-${taskName(input.topic, slot)}`, signal);
    await checkpoints.refresh(signal);
    const lasting = sourceIndependentParts(checkpoints.source(input.topic, slot));
    const checkpoint = given ?? { identity: '', phase: 'published', done: 0, digest: '' };
    const accumulator = checkpoints.putSource(
      new RecordAccumulator(),
      input.topic,
      { ...checkpoint, ...lasting },
      slot,
    );
    if (given === null)
      for (const id of checkpoints.splitIds(input.topic)) checkpoints.putSplit(accumulator, input.topic, id, undefined);
    await producer.send(accumulator, signal);
    await producer.commit(signal);
  }
}

function isCheckpoint(offset: NonNullable<Offset['offset']>, identity: string): boolean {
  const { highest = '', seen } = (offset.cursor ?? { seen: '' }) as Record<string, unknown>;
  return (
    (offset.version ?? 1) === 1 &&
    offset.identity === identity &&
    (offset.phase === 'reading' || offset.phase === 'published') &&
    Number.isSafeInteger(offset.done) &&
    Number(offset.done) >= 0 &&
    [offset.digest, highest, seen].every((text) => typeof text === 'string')
  );
}
