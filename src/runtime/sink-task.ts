import { Bell, type Json, PassingError, sleep, TaskGroup } from '../api/index.ts';
import { committedOffsets, GroupMember, listOffsets, partitionName, partitionsOf } from '../kafka/index.ts';
import { recordReader } from './delivery.ts';
import type { JobServices } from './job-services.ts';
import { groupId, type PublishedEntry } from './plan.ts';
import { type Route, Shift } from './shift.ts';
import type { Start } from './start-offsets.ts';

/** How often the topics are looked at for new partitions. */
const TOPIC_CHECK_MILLISECONDS = 5000;
/** How often the group's offsets are read while other processes may be moving them. */
const POLL_MILLISECONDS = 500;

/** One member of the job's consumer group. */
export class SinkTask {
  readonly #services: JobServices;
  readonly #routes: readonly (Route & { entry: PublishedEntry })[];
  readonly #commits = new Bell();
  /** Writes that this member may have made after it lost their partitions. See `startOffsets`. */
  #replays: Start[] = [];

  constructor(services: JobServices, entries: readonly PublishedEntry[]) {
    this.#services = services;
    this.#routes = entries.map((entry) => ({ entry, reader: recordReader(services, entry) }));
  }

  /** Runs until the signal aborts, and leaves the group on every way out. */
  async run(signal: AbortSignal): Promise<void> {
    const { cluster, plan, log } = this.#services;
    const member = new GroupMember(cluster, groupId(plan));
    try {
      for (;;) await this.#serve(member, signal);
    } finally {
      await member.leave();
      for (const replay of this.#replays) {
        log.warn(
          `A write to ${partitionName(replay)} was in flight when this process lost touch with its group. If another ` +
            `process took over meanwhile, move the offset of group ${groupId(plan)} back to ${replay.offset}.`,
        );
      }
    }
  }

  /** Resolves once the group has committed everything that the topics hold now. */
  async caughtUp(signal: AbortSignal): Promise<void> {
    const { cluster, plan } = this.#services;
    const partitions = partitionsOf(await this.#topics(signal));
    const ends = await listOffsets(cluster, partitions, 'end', signal);
    for (;;) {
      const commits = await committedOffsets(cluster, groupId(plan), partitions, signal);
      if (this.#replays.length === 0 && [...ends].every(([name, end]) => (commits.get(name)?.offset ?? -1) >= end))
        return;
      await this.#commits.wait(signal, POLL_MILLISECONDS);
    }
  }

  async #serve(member: GroupMember, signal: AbortSignal): Promise<void> {
    const { plan, log } = this.#services;
    const topics = await this.#topics(signal);
    const slow = setTimeout(
      () => log.info(`Waiting for group ${groupId(plan)} to let go of a process that is gone.`),
      3000,
    );
    const generation = await member
      .join(topics, this.#replays as unknown as Json, signal)
      .finally(() => clearTimeout(slow));
    const shift = new Shift(this.#services, generation, () => this.#commits.ring());
    const tasks = new TaskGroup(signal);
    const routesOf = (topic: string): Route[] => this.#routes.filter(({ entry }) => entry.input.topic === topic);
    tasks.start((stopped) => shift.run(routesOf, stopped).finally(() => tasks.stop()));
    tasks.start((stopped) => this.#watchTopics(topics, stopped).finally(() => tasks.stop()));
    tasks.start(async (stopped) => {
      // The new owners commit the replays first thing. Had one of them died before that, the generation would be over.
      await sleep(plan.config['kafka.sessionTimeout'] + 2000, stopped);
      if (generation.held() && !generation.over.aborted) this.#replays = [];
    });
    await tasks.join().finally(() => this.#replays.push(...shift.replays));
    signal.throwIfAborted();
  }

  /** Resolves when the topics or their partitions are no longer the known ones. */
  async #watchTopics(known: ReadonlyMap<string, number>, signal: AbortSignal): Promise<void> {
    for (;;) {
      await sleep(TOPIC_CHECK_MILLISECONDS, signal);
      const now = await this.#topics(signal);
      if (now.size !== known.size || [...now].some(([topic, partitions]) => known.get(topic) !== partitions)) return;
    }
  }

  #topics(signal: AbortSignal): Promise<Map<string, number>> {
    const { cluster } = this.#services;
    const names = this.#routes.map(({ entry }) => entry.input.topic);
    return cluster.persist(async () => {
      const counts = await cluster.partitionCounts(names);
      const missing = names.find((name) => !counts.has(name));
      // A broker that has just started may not know of it yet.
      if (missing !== undefined) throw new PassingError(`Topic ${missing} does not exist.`);
      return counts;
    }, signal);
  }
}
