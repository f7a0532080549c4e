import { randomUUID } from 'node:crypto';
import type { Json } from '../../api/index.ts';
import { Notifier, reportIfSlow, TaskGroup } from '../../timers/index.ts';
import { type Generation, GroupMember } from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import { type PublishedEntry, sourceGroupId } from '../plan.ts';
import { type SourceMemberMetadata, assignTasks } from './task-assignment.ts';
import { SourceTask, type TaskHost } from './source-task.ts';

/** Limits concurrent rounds, because each source that is being read uses a few megabytes of memory. */
const ROUNDS_AT_ONCE = 4;
/** How often the checkpoints are read to see what other processes have done or requested. */
const WATCH_MILLISECONDS = 1000;

export interface SourceOptions {
  /** Whether rounds also start by themselves, on a schedule or when the source has changed. */
  readonly follow: boolean;
  /**
   * No round starts before this resolves, so that a run's own request can first replace the request of a killed run.
   */
  readonly ready: Promise<unknown>;
  /** How many partitions each entry's topic has. */
  readonly partitions: ReadonlyMap<string, number>;
}

/**
 * Runs this process's share of a job's source tasks. A consumer group tells which processes exist.
 *
 * `runJob` or `followSide` creates one and calls `run` once. `run` joins the group, and refreshes the checkpoints every
 * second. After each rebalance, it computes the assignment, stops the tasks that have moved away and starts the new
 * ones. The other tasks keep running: transactional fencing, not the group, prevents two processes from committing the
 * same work. When the signal aborts or any task fails, all tasks stop, the member leaves the group, and `run` throws
 * the first failure, if there was one.
 */
export class SourceGroup implements TaskHost {
  readonly follow: boolean;
  readonly ready: Promise<unknown>;
  readonly #services: JobServices;
  readonly #tasks: readonly SourceTask[];
  readonly #running = new Map<SourceTask, { stop(): void; ended: Promise<void> }>();
  readonly #id = randomUUID();
  readonly #since = Date.now();
  readonly #change = new Notifier();
  #generation: Generation | undefined;
  #rounds = 0;

  constructor(services: JobServices, entries: readonly PublishedEntry[], { follow, ready, partitions }: SourceOptions) {
    this.ready = ready;
    this.follow = follow;
    this.#services = services;
    this.#tasks = entries.flatMap((entry) =>
      Array.from(
        { length: entry.input.rounds.tasks },
        (_, slot) => new SourceTask(services, this, entry, slot, partitions.get(entry.input.topic) ?? 1),
      ),
    );
  }

  /** The names of the tasks that run here. */
  get running(): string[] {
    return [...this.#running.keys()].map(({ name }) => name);
  }

  /** Runs until the signal aborts. It always leaves the group, even after an error. */
  async run(signal: AbortSignal): Promise<void> {
    const { cluster, plan, checkpoints } = this.#services;
    const member = new GroupMember(cluster, sourceGroupId(plan));
    const all = new TaskGroup(signal);
    all.start(async (stopped) => {
      for (;;) await this.#serve(member, all, stopped);
    });
    all.start(async (stopped) => {
      for (const pause = new Notifier(); ; await pause.wait(stopped, WATCH_MILLISECONDS))
        await checkpoints.refresh(stopped);
    });
    await all.join().finally(() => member.leave());
  }

  async whenHeld(signal: AbortSignal): Promise<void> {
    while (this.#generation?.held() !== true) await this.#change.wait(signal);
    signal.throwIfAborted();
  }

  async inTurn(work: () => Promise<void>, signal: AbortSignal): Promise<void> {
    while (this.#rounds >= ROUNDS_AT_ONCE) await this.#change.wait(signal);
    this.#rounds++;
    try {
      await work();
    } finally {
      this.#rounds--;
      this.#change.notify();
    }
  }

  async #serve(member: GroupMember, all: TaskGroup, signal: AbortSignal): Promise<void> {
    const able = this.#tasks.map(({ name, entry }) => [name, entry.input.identity] as const);
    const metadata: SourceMemberMetadata = { member: this.#id, since: this.#since, able, running: this.running };
    const { plan, log } = this.#services;
    const joining = member.join(new Map(), metadata as unknown as Json, signal);
    const generation = await reportIfSlow(
      joining,
      log,
      'group',
      () => `the other members of group ${sourceGroupId(plan)}`,
    );
    const owners = assignTasks(generation.share.notes as unknown as SourceMemberMetadata[]);
    const own = this.#tasks.filter(({ name }) => owners.get(name) === this.#id);
    const heartbeats = new TaskGroup(signal, generation.over);
    heartbeats.start((stopped) => generation.keepAlive(stopped));
    const leaving = [...this.#running].filter(([task]) => !own.includes(task));
    for (const [, running] of leaving) running.stop();
    await Promise.all(leaving.map(([, { ended }]) => ended));
    this.#generation = generation;
    for (const task of own) if (!this.#running.has(task)) this.#start(task, all);
    this.#change.notify();
    await heartbeats.join().finally(() => (this.#generation = undefined));
    signal.throwIfAborted();
  }

  #start(task: SourceTask, all: TaskGroup): void {
    const own = new TaskGroup(all.signal);
    own.start((stopped) => task.run(stopped));
    const ended = own.join().finally(() => this.#running.delete(task));
    all.start(() => ended);
    this.#running.set(task, { stop: () => own.stop(), ended: ended.catch(() => undefined) });
  }
}
