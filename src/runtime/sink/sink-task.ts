import type { Json } from '../../api/index.ts';
import { Notifier, reportIfSlow, sleep, TaskGroup } from '../../timers/index.ts';
import {
  committedOffsets,
  GroupMember,
  isReplaced,
  topicIds,
  listOffsets,
  partitionName,
  partitionsOf,
  type TopicPartition,
} from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import { type EntryPlan, isPublished, isSubscribed, type SinkPlan } from '../plan.ts';
import { type Route, SinkAssignment } from './sink-assignment.ts';
import { routesFor, type SinkTopics, sinkTopics } from './sink-topics.ts';
import { type Start, topicIdIn } from './start-offsets.ts';
import { markStart, type Topics } from './subscriptions.ts';

/** How often the task checks for new topics and new partitions. */
const TOPIC_CHECK_MILLISECONDS = 5000;
/** How often the group's offsets are read while other processes may be moving them. */
const POLL_MILLISECONDS = 500;

/**
 * One member of a sink's consumer group. It writes that sink's entries online, which means not as a bulk load.
 *
 * `Sinks` creates one for each sink with an online writer, and each extra sink thread creates its own. `mark` is called
 * first if the task is to note start or end offsets. `run` then joins the group and runs one `SinkAssignment` for each
 * generation. It joins again after a rebalance, or when the topics or their partitions change. `caughtUp` can be
 * awaited while `run` is active. `run` ends only by throwing, on an abort or a fatal error. It always leaves the group,
 * and warns of any write that may have taken effect after its partition was lost.
 */
export class SinkTask {
  readonly #services: JobServices;
  readonly #entries: readonly EntryPlan[];
  readonly #sink: SinkPlan;
  readonly #routes: readonly Route[];
  readonly #commits = new Notifier();
  /** Writes that this member may have made after it lost their partitions. See `startOffsets`. */
  #replays: Start[] = [];
  #marks: ReadonlyMap<string, number> = new Map();
  /** The id of each topic that `#marks` is about. */
  #markedIds: ReadonlyMap<string, string | undefined> = new Map();
  /** The topics and their partition counts at the last check. */
  #known: Topics = new Map();

  constructor(services: JobServices, entries: readonly EntryPlan[]) {
    this.#services = services;
    this.#entries = entries;
    this.#sink = entries[0].sink;
    this.#routes = routesFor(services, entries);
  }

  /** How many partitions the task's topics had at the last check. */
  get partitions(): number {
    return partitionsOf(this.#known).length;
  }

  /** Runs until the signal aborts. It always leaves the group, even after an error. */
  async run(signal: AbortSignal): Promise<void> {
    const { cluster, log } = this.#services;
    const member = new GroupMember(cluster, this.#sink.group);
    try {
      for (;;) await this.#serve(member, signal);
    } finally {
      await member.leave();
      for (const replay of this.#replays) {
        log.warn(
          `A write to ${partitionName(replay)} was in flight when this process lost touch with its group. If another ` +
            `process took over meanwhile, move the offset of group ${this.#sink.group} back to ${replay.offset}.`,
        );
      }
    }
  }

  /** Records the current end offsets of other producers' topics. Call this before `run`. */
  async mark(signal: AbortSignal): Promise<void> {
    this.#marks = await markStart(this.#services, this.#sink, this.#entries.filter(isSubscribed), signal);
    const topics = [...this.#marks.keys()].map((name) => name.slice(0, name.lastIndexOf('/')));
    this.#markedIds = new Map(
      topics.map((topic) => [topic, this.#services.cluster.route({ topic, partition: 0 })?.topicId]),
    );
  }

  /**
   * Resolves once the group has committed everything that the job's own topics hold now, and everything that other
   * producers' topics held at `mark`. `onProgress` receives the finished fraction of each entry that reads such topics.
   */
  async caughtUp(signal: AbortSignal, onProgress?: (entry: EntryPlan, fraction: number) => void): Promise<void> {
    const { cluster } = this.#services;
    const { counts, readers } = await this.#topics(signal);
    const isOwn = ({ topic }: TopicPartition): boolean => isPublished((readers.get(topic) as Route[])[0].entry);
    const ids = new Map([...(await topicIds(cluster, [...counts.keys()], signal)), ...this.#markedIds]);
    const ends = await listOffsets(cluster, partitionsOf(counts).filter(isOwn), 'end', signal);
    const endOf = (place: TopicPartition): number | undefined =>
      (isOwn(place) ? ends : this.#marks).get(partitionName(place));
    const mostLeft = new Map<EntryPlan, number>();
    for (;;) {
      // A topic that a pattern matched may have been deleted since.
      const partitions = partitionsOf(counts).filter(
        (place) => endOf(place) !== undefined && this.#known.has(place.topic),
      );
      const commits = await committedOffsets(cluster, this.#sink.group, partitions, signal);
      const idsNow = await topicIds(cluster, [...counts.keys()], signal);
      if ([...idsNow].some(([topic, id]) => isReplaced(ids.get(topic), id))) {
        await this.mark(signal);
        return this.caughtUp(signal, onProgress);
      }
      for (const [name, { topic, metadata }] of commits) {
        if (isReplaced(topicIdIn(metadata), idsNow.get(topic))) commits.delete(name);
      }
      const left = new Map(this.#entries.map((entry) => [entry, 0]));
      for (const place of partitions) {
        const behind = Math.max(0, (endOf(place) as number) - (commits.get(partitionName(place))?.offset ?? -1));
        for (const { entry } of readers.get(place.topic) ?? []) left.set(entry, (left.get(entry) ?? 0) + behind);
      }
      const hasBegun = commits.size === partitions.length;
      for (const [entry, own] of hasBegun ? left : []) {
        mostLeft.set(entry, Math.max(own, mostLeft.get(entry) ?? 1));
        if (isSubscribed(entry)) onProgress?.(entry, 1 - own / (mostLeft.get(entry) as number));
      }
      if (this.#replays.length === 0 && [...left.values()].every((own) => own === 0)) return;
      await this.#commits.wait(signal, POLL_MILLISECONDS);
    }
  }

  async #serve(member: GroupMember, signal: AbortSignal): Promise<void> {
    const { plan, log } = this.#services;
    const { counts: topics, readers } = await this.#topics(signal);
    const slow = setTimeout(
      () => log.info(`Waiting for group ${this.#sink.group} to let go of a process that is gone.`),
      3000,
    );
    const joining = member.join(topics, this.#replays as unknown as Json, signal).finally(() => clearTimeout(slow));
    const generation = await reportIfSlow(
      joining,
      log,
      'group',
      () => `the other members of group ${this.#sink.group}`,
    );
    const assignment = new SinkAssignment(this.#services, this.#sink, generation, () => this.#commits.notify());
    const tasks = new TaskGroup(signal);
    const routesOf = (topic: string): Route[] => readers.get(topic) ?? [];
    tasks.start((stopped) => assignment.run(routesOf, stopped).finally(() => tasks.stop()));
    tasks.start((stopped) => this.#watchTopics(topics, stopped).finally(() => tasks.stop()));
    tasks.start(async (stopped) => {
      // The new owners commit the rewound offsets before they do anything else. If one of them had died before that
      // commit, its session would have timed out by this point and ended the generation.
      await sleep(plan.config['kafka.sessionTimeout'] + 2000, stopped);
      if (generation.held() && !generation.over.aborted) this.#replays = [];
    });
    await tasks.join().finally(() => this.#replays.push(...assignment.replays));
    signal.throwIfAborted();
  }

  /** Resolves when the set of topics, or a topic's partition count, differs from `known`. */
  async #watchTopics(known: ReadonlyMap<string, number>, signal: AbortSignal): Promise<void> {
    for (;;) {
      await sleep(TOPIC_CHECK_MILLISECONDS, signal);
      const { counts: now } = await this.#topics(signal);
      if (now.size !== known.size || [...now].some(([topic, partitions]) => known.get(topic) !== partitions)) return;
    }
  }

  async #topics(signal: AbortSignal): Promise<SinkTopics> {
    const topics = await sinkTopics(this.#services, this.#routes, signal);
    this.#known = topics.counts;
    return topics;
  }
}
