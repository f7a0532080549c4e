import os from 'node:os';
import type { MessagePort, Worker } from 'node:worker_threads';
import { ConnectError, FatalError, messageOf } from '../../api/index.ts';
import { isAbort, sleep, TaskGroup } from '../../timers/index.ts';
import type { DeadLetter } from '../dead-letters/record.ts';
import type { JobServices } from '../job-services.ts';
import { type EntryPlan, isPublished } from '../plan.ts';
import { SinkTask } from './sink-task.ts';
import type { EntryCounters } from '../entry-counters.ts';

/** A thread costs start-up time, a rebalance and memory, so a new one is added only after being busy for this long. */
const BUSY_MILLISECONDS = 2000;
const BUSY_SHARE = 0.9;
const MOST_BY_DEFAULT = 4;
const REPORT_MILLISECONDS = 250;

/** What a thread needs in addition to the job. Each thread compiles the job itself. */
export interface SinkThreadOptions {
  /** The ids of the entries to write. They all have the same sink. */
  readonly entries: readonly string[];
  /** Each published entry's topic, by the entry's id. */
  readonly topics: ReadonlyMap<string, string>;
}

type Report =
  | { readonly kind: 'info' | 'warn' | 'failure'; readonly message: string }
  | { readonly kind: 'letters'; readonly letters: readonly DeadLetter[] }
  | { readonly kind: 'counts'; readonly id: string; readonly counts: EntryCounters['sink'] };

/**
 * Runs extra members of the sink's group, each on its own thread, until the signal aborts. If the job sets `threads`,
 * they start at once. Otherwise they are added while this thread is the bottleneck and there are spare cores and
 * partitions.
 */
export async function runSinkThreads(
  services: JobServices,
  entries: readonly EntryPlan[],
  { spawn, partitions }: { spawn: (orders: SinkThreadOptions) => Worker; partitions: () => number },
  signal: AbortSignal,
): Promise<void> {
  const { threads } = services.plan.config;
  const topics = new Map(entries.filter(isPublished).map(({ id, input }) => [id, input.topic]));
  const tasks = new TaskGroup(signal);
  tasks.start(async (stopped) => {
    const most = threads ?? Math.min(MOST_BY_DEFAULT, os.availableParallelism() - 1);
    for (let running = 1; running < most; running++) {
      for (let due = threads !== undefined; !due;) due = (await isBusy(stopped)) && running < partitions();
      tasks.start(() => superviseThread(services, spawn({ entries: entries.map(({ id }) => id), topics }), stopped));
    }
  });
  await tasks.join();
}

async function isBusy(signal: AbortSignal): Promise<boolean> {
  const before = performance.eventLoopUtilization();
  await sleep(BUSY_MILLISECONDS, signal);
  return performance.eventLoopUtilization(before).utilization > BUSY_SHARE;
}

/** Adds a thread's reports to this process's log and counters, and resolves when the thread has exited. */
function superviseThread(services: JobServices, worker: Worker, signal: AbortSignal): Promise<void> {
  let failure: unknown;
  const stop = (): void => worker.postMessage('stop');
  if (signal.aborted) stop();
  signal.addEventListener('abort', stop);
  worker.on('error', (error) => (failure ??= error));
  worker.on('message', (report: Report) => {
    try {
      handleReport(services, report);
    } catch (error) {
      failure ??= error;
      stop();
    }
  });
  return new Promise<void>((resolve) => worker.on('exit', () => resolve())).then(() => {
    signal.removeEventListener('abort', stop);
    if (failure !== undefined) throw failure as Error;
  });
}

function handleReport(services: JobServices, report: Report): void {
  switch (report.kind) {
    case 'failure':
      throw new FatalError(report.message);
    case 'letters':
      services.deadLetters.stored(report.letters);
      return services.deadLetters.enforceLimit();
    case 'counts': {
      const total = services.counters(report).sink;
      for (const key of Object.keys(total) as (keyof typeof total)[]) total[key] += report.counts[key];
      return;
    }
    default:
      return services.log[report.kind](report.message);
  }
}

/**
 * Runs inside an extra thread, and writes a share of the partitions until it is told to stop. `open` compiles the job.
 */
export async function serveAsSinkThread(
  port: MessagePort,
  orders: SinkThreadOptions,
  open: (log: JobServices['log']) => JobServices,
): Promise<void> {
  const post = (report: Report): void => port.postMessage(report);
  const services = open({
    info: (message) => post({ kind: 'info', message }),
    warn: (message) => post({ kind: 'warn', message }),
  });
  services.deadLetters.relay = (letters) => post({ kind: 'letters', letters: letters.map(detached) });
  const entries = services.plan.entries
    .filter(({ id }) => orders.entries.includes(id))
    .map((entry) =>
      isPublished(entry)
        ? { ...entry, input: { ...entry.input, topic: orders.topics.get(entry.id) ?? entry.input.topic } }
        : entry,
    );
  const postCounts = (): void => {
    for (const { id } of entries) {
      const counts = services.counters({ id }).sink;
      if (counts.read > 0) post({ kind: 'counts', id, counts });
      for (const key of Object.keys(counts) as (keyof typeof counts)[]) counts[key] = 0;
    }
  };
  const stop = new AbortController();
  const timer = setInterval(postCounts, REPORT_MILLISECONDS);
  port.once('message', () => stop.abort());
  try {
    await new SinkTask(services, entries).run(stop.signal);
  } catch (error) {
    if (error instanceof ConnectError) post({ kind: 'failure', message: messageOf(error) });
    else if (!isAbort(error)) throw error;
  } finally {
    clearInterval(timer);
    postCounts();
    await services.close();
    port.close();
  }
}

/** Copies the key and the value, because posting a slice of a buffer to another thread would copy the whole buffer. */
function detached(letter: DeadLetter): DeadLetter {
  const own = (part: Uint8Array | string | null): Uint8Array | string | null =>
    part instanceof Uint8Array ? Uint8Array.from(part) : part;
  return { ...letter, record: { key: own(letter.record.key), value: own(letter.record.value) } };
}
