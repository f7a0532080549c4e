import type { Worker } from 'node:worker_threads';
import { JobError } from '../../api/index.ts';
import { TaskGroup } from '../../timers/index.ts';
import { BulkTask } from './bulk/bulk-task.ts';
import type { JobServices } from '../job-services.ts';
import { bySink, type EntryPlan } from '../plan.ts';
import { SinkTask } from './sink-task.ts';
import { runSinkThreads, type ThreadOrders } from './sink-threads.ts';

export interface SinkOptions {
  /** Starts a further sink thread. Without it there is none. */
  readonly spawn?: (orders: ThreadOrders) => Worker;
  /** Leaves bulk loads to the sinks that have no other way to write. */
  readonly online?: boolean;
}

/** Writes these entries, each to its sink, and follows their topics until the signal aborts. The topics must exist. */
export async function followSinks(
  services: JobServices,
  entries: readonly EntryPlan[],
  options: SinkOptions,
  signal: AbortSignal,
): Promise<void> {
  const sinks = new Sinks(services, entries, options);
  await sinks.mark(signal);
  await sinks.run(true, signal);
}

/** The ways in which one sink writes its entries. It has at least one. */
interface WritePaths {
  readonly entries: readonly EntryPlan[];
  readonly online?: SinkTask;
  readonly bulk?: BulkTask;
}

/** Some entries' sinks, online and bulk, within one process. */
export class Sinks {
  readonly #services: JobServices;
  readonly #spawn: SinkOptions['spawn'];
  readonly #ways: readonly WritePaths[];

  constructor(services: JobServices, entries: readonly EntryPlan[], options: SinkOptions = {}) {
    this.#services = services;
    this.#spawn = options.spawn;
    this.#ways = bySink(entries).map((own) => {
      const sink = services.sinkOf(own[0]);
      const online = sink.writer && new SinkTask(services, own);
      const loader = online && options.online ? undefined : sink.bulk;
      return { entries: own, online, bulk: loader && new BulkTask(services, own, loader) };
    });
  }

  /** Notes where other producers' topics end now. To be called first. */
  async mark(signal: AbortSignal): Promise<void> {
    for (const { online, bulk } of this.#ways) await (bulk ?? online)?.mark(signal);
  }

  /** Writes until the signal aborts. Unless it is to `follow`, bulk loads are left to `caughtUp`. */
  async run(follow: boolean, signal: AbortSignal): Promise<void> {
    if (follow)
      requireFollowable(
        this.#services,
        this.#ways.flatMap(({ entries }) => entries),
      );
    const tasks = new TaskGroup(signal);
    for (const { entries, online, bulk } of this.#ways.filter((ways) => follow || ways.bulk === undefined)) {
      tasks.start(async (stopped) => {
        if (online === undefined) return bulk?.loadEveryRound(stopped);
        await bulk?.backfill(stopped);
        tasks.start(() => online.run(stopped));
        const spawn = this.#spawn;
        if (spawn !== undefined)
          await runSinkThreads(this.#services, entries, { spawn, partitions: () => online.partitions }, stopped);
      });
    }
    await tasks.join();
    signal.throwIfAborted();
  }

  /**
   * Beside `run`: resolves once the sinks have what the job's own topics hold now, and what other producers' held at
   * `mark`. Gives the steps that bulk loads have left to the user.
   */
  async caughtUp(signal: AbortSignal, onProgress?: (entry: EntryPlan, fraction: number) => void): Promise<string[]> {
    const steps: string[] = [];
    const tasks = new TaskGroup(signal);
    for (const { online, bulk } of this.#ways) {
      tasks.start(async (stopped) =>
        bulk === undefined ? online?.caughtUp(stopped, onProgress) : steps.push(...(await bulk.loadAll(stopped))),
      );
    }
    await tasks.join();
    signal.throwIfAborted();
    return steps;
  }
}

/** An online writer goes on from committed offsets, and a bulk load that only writes files commits none. */
export function requireFollowable(services: JobServices, entries: readonly EntryPlan[]): void {
  for (const [entry] of bySink(entries)) {
    const sink = services.sinkOf(entry);
    if (sink.writer === undefined || sink.bulk?.loads !== false) continue;
    throw new JobError(
      `${entry.target.place}: this job only writes files, so there is no finished load to follow on from. ` +
        `Leave out --follow, or let the job load them: see docs/how-to/${entry.sink.connector.type}.md.`,
    );
  }
}
