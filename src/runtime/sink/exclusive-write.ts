import { FatalError, type Lease, type SinkWriter } from '../../api/index.ts';
import { isAbort, sleep, TaskGroup, ShutdownDeadline } from '../../timers/index.ts';
import { type Generation, GroupMember, partitionsOf } from '../../kafka/index.ts';
import { awaitPendingIngest } from './bulk/pending-ingest.ts';
import type { JobServices } from '../job-services.ts';
import type { SinkPlan } from '../plan.ts';
import { offsetMetadata, type Start, startOffsets } from './start-offsets.ts';

const ANSWER_MILLISECONDS = 4000;
const COMMIT_MILLISECONDS = 6000;

/** Work that writes records out of topic order. It must add each writer that it opens to `writers`. */
export type ExclusiveWork<T> = (lease: Lease, writers: SinkWriter[]) => Promise<T>;

/**
 * Joins the sink's group as the only member that may write these topics, does `work`, and leaves. Running sinks pause
 * during that time, so their next writes are applied after `work`. If a rebalance interrupts `work`, it is done again.
 */
export async function writeExclusively<T>(
  services: JobServices,
  sink: SinkPlan,
  topics: readonly string[],
  work: ExclusiveWork<T>,
  signal: AbortSignal,
): Promise<T> {
  const { cluster, plan } = services;
  const counts = await cluster.retry(() => cluster.partitionCounts(topics), signal);
  const member = new GroupMember(cluster, sink.group, { exclusive: true });
  const replays: Start[] = [];
  try {
    for (;;) {
      const generation = await member.join(counts, [], signal);
      if (generation.share.partitions.length < partitionsOf(counts).length) {
        throw new FatalError(
          `Another process is replaying the dead letters of job ${plan.name}. Wait until it has ended.`,
        );
      }
      try {
        return await workAlone(services, sink, generation, work, replays, signal);
      } catch (error) {
        if (signal.aborted || !isAbort(error)) throw error;
      }
    }
  } finally {
    await member.leave();
  }
}

/** Adds to `replays` if the partitions were lost, because one of our writes could then have overwritten a newer one. */
async function workAlone<T>(
  services: JobServices,
  sink: SinkPlan,
  generation: Generation,
  work: ExclusiveWork<T>,
  replays: Start[],
  signal: AbortSignal,
): Promise<T> {
  const tasks = new TaskGroup(signal, generation.over);
  const heartbeats = new TaskGroup();
  heartbeats.start((stopped) => generation.keepAlive(stopped).finally(() => tasks.stop()));
  const [ended, committing] = [ANSWER_MILLISECONDS, COMMIT_MILLISECONDS].map(
    (ms) => new ShutdownDeadline(tasks.signal, ms),
  );
  const assertHeld = (): void => {
    generation.held();
    tasks.signal.throwIfAborted();
  };
  const writers: SinkWriter[] = [];
  let starts: Start[] = [];
  const commit = async (): Promise<boolean> => {
    const unsettled = Math.max(0, ...writers.map((writer) => writer.inDoubtUntil()));
    starts = starts.map((start) => ({ ...start, holdUntil: Math.max(start.holdUntil, unsettled) }));
    const commits = starts.map(({ holdUntil, ...start }) => ({
      ...start,
      metadata: offsetMetadata(holdUntil, start.topicId),
    }));
    return generation.held() && (await generation.commit(commits, committing.signal));
  };
  try {
    let result: T;
    let handedOver = false;
    try {
      const { partitions, notes } = generation.share;
      starts = await startOffsets(
        services,
        sink,
        partitions,
        [...(notes.flat() as unknown as Start[]), ...replays],
        tasks.signal,
      );
      await commit();
      await sleep(Math.max(0, ...starts.map(({ holdUntil }) => holdUntil)) - Date.now(), tasks.signal);
      await awaitPendingIngest(services, sink, starts, tasks.signal);
      result = await work({ ending: tasks.signal, ended: ended.signal, assertHeld }, writers);
    } finally {
      handedOver = await commit();
      if (!handedOver) replays.push(...starts);
    }
    if (!handedOver) generation.over.throwIfAborted();
    return result;
  } finally {
    for (const deadline of [ended, committing]) deadline.end();
    heartbeats.stop();
    await Promise.all([heartbeats.join(), tasks.join()]);
  }
}
