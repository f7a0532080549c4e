import type { Worker } from 'node:worker_threads';
import { JobError } from '../../api/index.ts';
import { TaskGroup } from '../../timers/index.ts';
import { BulkTask } from './bulk/bulk-task.ts';
import type { JobServices } from '../job-services.ts';
import { bySink, type EntryPlan } from '../plan.ts';
import { SinkTask } from './sink-task.ts';
import { runSinkThreads, type SinkThreadOptions } from './sink-threads.ts';

export interface SinkOptions {
  /** Starts an extra sink thread. If this is not set, no extra threads are used. */
  readonly spawn?: (orders: SinkThreadOptions) => Worker;
  /** Prefers online writes. A bulk load is then used only for a sink that has no online writer. */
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

/** The tasks that write one sink's entries. At least one of `online` and `bulk` is set. */
interface WritePaths {
  readonly entries: readonly EntryPlan[];
  readonly online?: SinkTask;
  readonly bulk?: BulkTask;
}

/**
 * Runs the online and bulk sink tasks of some entries within one process.
 *
 * `runJob`, `followSinks` and `verify` each create one. They call `mark` and then `run`. A caller that wants to finish
 * awaits `caughtUp` while `run` is active, and then aborts the signal. If one task fails, the other tasks that the same
 * call started are stopped, and the call throws that error.
 */
export class Sinks {
  readonly #services: JobServices;
  readonly #spawn: SinkOptions['spawn'];
  readonly #writePaths: readonly WritePaths[];

  constructor(services: JobServices, entries: readonly EntryPlan[], options: SinkOptions = {}) {
    this.#services = services;
    this.#spawn = options.spawn;
    this.#writePaths = bySink(entries).map((own) => {
      const sink = services.sinkOf(own[0]);
      const online = sink.writer && new SinkTask(services, own);
      const loader = online && options.online ? undefined : sink.bulk;
      return { entries: own, online, bulk: loader && new BulkTask(services, own, loader) };
    });
  }

  /** Records the current end offsets of other producers' topics. Call this first. */
  async mark(signal: AbortSignal): Promise<void> {
    for (const { online, bulk } of this.#writePaths) await (bulk ?? online)?.mark(signal);
  }

  /** Writes until the signal aborts. Without `follow`, it does no bulk loads: `caughtUp` does them. */
  async run(follow: boolean, signal: AbortSignal): Promise<void> {
    if (follow)
      requireFollowable(
        this.#services,
        this.#writePaths.flatMap(({ entries }) => entries),
      );
    const tasks = new TaskGroup(signal);
    for (const { entries, online, bulk } of this.#writePaths.filter((paths) => follow || paths.bulk === undefined)) {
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
   * Call this while `run` is active. It resolves once the sinks have written what the job's own topics hold now, and
   * what other producers' topics held at `mark`. Returns the steps that the user still has to do after bulk loads.
   */
  async caughtUp(signal: AbortSignal, onProgress?: (entry: EntryPlan, fraction: number) => void): Promise<string[]> {
    const steps: string[] = [];
    const tasks = new TaskGroup(signal);
    for (const { online, bulk } of this.#writePaths) {
      tasks.start(async (stopped) =>
        bulk === undefined ? online?.caughtUp(stopped, onProgress) : steps.push(...(await bulk.loadAll(stopped))),
      );
    }
    await tasks.join();
    signal.throwIfAborted();
    return steps;
  }
}

/**
 * Throws if a sink cannot switch from a bulk load to online writes. An online writer continues from the committed
 * offsets, and a bulk load that only writes files does not commit any.
 */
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
