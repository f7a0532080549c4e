import type { LoadLease, OffsetRange } from '../../../api/index.ts';
import { isAbort, sleep } from '../../../timers/index.ts';
import { type Generation, GroupMember, partitionName } from '../../../kafka/index.ts';
import type { JobServices } from '../../job-services.ts';
import type { SinkPlan } from '../../plan.ts';
import { offsetMetadata, type Start, startOffsets } from '../start-offsets.ts';
import { isCurrent, GroupMembership } from './group-membership.ts';

const RIVAL_MILLISECONDS = 500;

/**
 * Does `work` as the only member of the sink's group that may write these stretches' topics, and then commits their
 * ends. Gives `undefined`, with nothing committed, if the group's offsets are found not to be the stretches' starts.
 */
export async function withLoadLease<T>(
  services: JobServices,
  sink: SinkPlan,
  stretches: readonly OffsetRange[],
  work: (lease: LoadLease) => Promise<T>,
  signal: AbortSignal,
): Promise<T | undefined> {
  const { cluster } = services;
  const names = [...new Set(stretches.map(({ topic }) => topic))];
  const topics = await cluster.retry(() => cluster.partitionCounts(names), signal);
  const moved = new AbortController();

  const confirm = async (membership: GroupMembership, stopped: AbortSignal): Promise<Generation> => {
    for (;;) {
      const generation = await membership.settled(stopped);
      const own = new Set(generation.share.partitions.map(partitionName));
      if (!stretches.every((stretch) => own.has(partitionName(stretch)))) {
        await sleep(RIVAL_MILLISECONDS, stopped);
        continue;
      }
      const replays = generation.share.notes.flat() as unknown as Start[];
      const starts = await startOffsets(services, sink, stretches, replays, stopped);
      if (starts.some(({ offset }, index) => offset !== stretches[index].from)) {
        // Where a replay has moved an offset back, that must outlast this membership.
        const commits = starts.map(({ topic, partition, offset, holdUntil, topicId }) => {
          return { topic, partition, offset, metadata: offsetMetadata(holdUntil, topicId) };
        });
        await generation.commit(commits, stopped);
        moved.abort();
        moved.signal.throwIfAborted();
      }
      await sleep(Math.max(...starts.map(({ holdUntil }) => holdUntil)) - Date.now(), stopped);
      if (isCurrent(generation)) return generation;
    }
  };

  const member = new GroupMember(cluster, sink.group, { exclusive: true });
  const ends = stretches.map(({ topic, partition, to }) => ({
    topic,
    partition,
    offset: to,
    metadata: offsetMetadata(0, cluster.route({ topic, partition })?.topicId),
  }));
  try {
    return await GroupMembership.take(
      member,
      { topics, note: () => [] },
      async (membership, stopped) => {
        await confirm(membership, stopped);
        const result = await work({ signal: stopped, confirm: async () => void (await confirm(membership, stopped)) });
        while (!(await (await confirm(membership, stopped)).commit(ends, stopped)));
        return result;
      },
      AbortSignal.any([signal, moved.signal]),
    );
  } catch (error) {
    if (signal.aborted || !moved.signal.aborted || !isAbort(error)) throw error;
    return undefined;
  }
}
