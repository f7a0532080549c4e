import { RetriableError, Problems } from '../api/index.ts';
import { Retrier, TaskGroup } from '../timers/index.ts';
import { inspect, type Side } from './preflight/inspection.ts';
import type { JobServices } from './job-services.ts';
import { createTopics, keepTopics } from './state/job-topics.ts';
import { type EntryPlan, isSubscribed } from './plan.ts';
import { SourceGroup } from './source/source-group.ts';
import { followSinks, requireFollowable } from './sink/sinks.ts';
import { TargetWatch } from './source/target-watch.ts';

export interface Observer {
  /** Called when an outage delays the start. */
  waiting(cause: string): void;
  /** Called when the job starts. The entries have their final topic names. */
  started(entries: readonly EntryPlan[]): void;
}

/** Runs one side of a job until the signal aborts. Unlike `runJob`, it also retries during an outage at the start. */
export async function followSide(
  services: JobServices,
  side: Side,
  observer: Observer,
  signal: AbortSignal,
): Promise<void> {
  const { plan, log } = services;
  if (side === 'sink') requireFollowable(services, plan.entries);
  await new Retrier('a connection', log).retryAndAwait(async () => {
    const { problems } = await inspect(services, side, signal, true);
    if (problems.length === 0) return;
    const all = new Problems(problems);
    if (!problems.every((problem) => problem instanceof RetriableError)) throw all;
    observer.waiting(all.message);
    throw new RetriableError(all.message);
  }, signal);
  const published = await keepTopics(services, signal);
  const partitions = await createTopics(services, published, signal);
  const entries = [...published, ...plan.entries.filter(isSubscribed)];
  observer.started(entries);
  if (side === 'source') {
    return new SourceGroup(services, published, { follow: true, ready: Promise.resolve(), partitions }).run(signal);
  }
  const targets = new TargetWatch(services, entries, true);
  await targets.check(true, signal);
  const tasks = new TaskGroup(signal);
  tasks.start((stopped) => targets.run(stopped));
  tasks.start((stopped) => followSinks(services, entries, {}, stopped));
  await tasks.join();
  signal.throwIfAborted();
}
