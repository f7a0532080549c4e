import type { LoadLease, OffsetRange } from '../../../api/index.ts';
import { isAbort, sleep } from '../../../timers/index.ts';
import { type Generation, GroupMember, partitionName } from '../../../kafka/index.ts';
import type { JobServices } from '../../job-services.ts';
import type { SinkPlan } from '../../plan.ts';
import { offsetMetadata, type Start, startOffsets } from '../start-offsets.ts';
import { isCurrent, GroupMembership } from './group-membership.ts';

const OWNERSHIP_POLL_MILLISECONDS = 500;

/**
 * Does `work` as the only member of the sink's group that may write the topics of these ranges, and then commits the
 * ranges' end offsets. Returns `undefined`, without committing those, if the group's offsets are not the ranges'
 * starts.
 */
export async function withLoadLease<T>(
  services: JobServices,
  sink: SinkPlan,
  ranges: readonly OffsetRange[],
  work: (lease: LoadLease) => Promise<T>,
  signal: AbortSignal,
): Promise<T | undefined> {
  const { cluster } = services;
  const names = [...new Set(ranges.map(({ topic }) => topic))];
  const topics = await cluster.retry(() => cluster.partitionCounts(names), signal);
  const moved = new AbortController();

  const confirm = async (membership: GroupMembership, stopped: AbortSignal): Promise<Generation> => {
    for (;;) {
      const generation = await membership.settled(stopped);
      const own = new Set(generation.share.partitions.map(partitionName));
      if (!ranges.every((range) => own.has(partitionName(range)))) {
        await sleep(OWNERSHIP_POLL_MILLISECONDS, stopped);
        continue;
      }
      const replays = generation.share.notes.flat() as unknown as Start[];
      const starts = await startOffsets(services, sink, ranges, replays, stopped);
      if (starts.some(({ offset }, index) => offset !== ranges[index].from)) {
        // If a replay has rewound an offset, the rewind is committed so that it remains after this member leaves.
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
  const ends = ranges.map(({ topic, partition, to }) => ({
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
