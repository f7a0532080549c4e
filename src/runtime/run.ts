import type { Worker } from 'node:worker_threads';
import { Problems } from '../api/index.ts';
import { listed } from '../text/index.ts';
import { Notifier, TaskGroup } from '../timers/index.ts';
import { inspect, type Side } from './preflight/inspection.ts';
import type { JobServices } from './job-services.ts';
import { createTopics, keepTopics } from './state/job-topics.ts';
import { isSubscribed, type PublishedEntry } from './plan.ts';
import type { SinkThreadOptions } from './sink/sink-threads.ts';
import { requireFollowable, Sinks } from './sink/sinks.ts';
import { RequestedRound } from './source/round-request.ts';
import { isAffected, siblingDeletions } from './source/modes/sibling-deletions.ts';
import { SourceGroup } from './source/source-group.ts';
import { TargetWatch } from './source/target-watch.ts';

export interface RunOptions {
  readonly only?: Side;
  readonly follow: boolean;
  /** Called when all start-up checks have passed. */
  onStart(): void;
  /** Starts an extra sink thread. If this is not set, no extra threads are used. */
  readonly spawn?: (orders: SinkThreadOptions) => Worker;
}

export interface RunOutcome {
  /** How many rows an interrupted run of the same round had rejected. */
  readonly rejectedEarlier: number;
  /** The steps that the user still has to do after bulk loads. */
  readonly steps: readonly string[];
}

/**
 * Runs one round of every entry, and resolves when the sink has caught up. With `follow`, it continues until the signal
 * aborts.
 */
export async function runJob(services: JobServices, options: RunOptions, signal: AbortSignal): Promise<RunOutcome> {
  if (options.follow && options.only !== 'source') requireFollowable(services, services.plan.entries);
  const { problems } = await inspect(services, options.only, signal, options.follow);
  if (problems.length > 0) throw new Problems(problems);
  const subscribed = services.plan.entries.filter(isSubscribed);
  if (options.only === 'source' && subscribed.length > 0) {
    services.log.info(
      `--only source has nothing to do for ${listed(subscribed.map(({ id }) => id))}, whose rows are in Kafka already.`,
    );
  }
  const entries = await keepTopics(services, signal);
  const partitions = await createTopics(services, entries, signal);
  const published = options.only === 'sink' ? [] : entries;
  const sink = options.only === 'source' ? undefined : new Sinks(services, [...entries, ...subscribed], options);
  await sink?.mark(signal);
  const targets = sink && new TargetWatch(services, [...entries, ...subscribed], options.only !== 'sink');
  await targets?.check(true, signal);
  const tasks = new TaskGroup(signal);
  let outcome: RunOutcome | undefined;
  options.onStart();
  tasks.start(async (stopped) => {
    const { follow } = options;
    const deadLettersBefore = await services.deadLetters.ends(stopped);
    // The tasks start while the request is being stored, because the request may be blocked by an open transaction that
    // only the tasks can end.
    const ready = follow
      ? Promise.resolve(undefined)
      : RequestedRound.open(services, published, deadLettersBefore, stopped);
    if (published.length > 0) {
      tasks.start(() => new SourceGroup(services, published, { follow, ready, partitions }).run(stopped));
    }
    if (sink !== undefined) tasks.start(() => sink.run(follow, stopped));
    if (targets !== undefined) tasks.start(() => targets.run(stopped));
    const round = await ready;
    if (round === undefined) return new Notifier().wait(stopped);
    await round.published(stopped);
    const steps: string[] = [];
    // The sink's writes can require an entry to publish more rows: see source/follow-ups.ts.
    for (let seen: string | undefined; sink !== undefined && seen !== round.followUps;) {
      seen = round.followUps;
      const own = await sink.caughtUp(stopped, (entry, fraction) =>
        Object.assign(services.counters(entry), { fraction, published: true }),
      );
      steps.push(...own);
      await targets?.check(false, stopped);
      await round.followedUp(stopped);
    }
    if (options.only === 'sink') await warnOfOwedRows(services, entries, stopped);
    const rejectedEarlier = await round.deadLettersBefore(deadLettersBefore, stopped);
    await round.close(stopped);
    outcome = { rejectedEarlier, steps };
    tasks.stop();
  });
  await tasks.join();
  if (outcome === undefined) signal.throwIfAborted();
  return outcome as RunOutcome;
}

/** Warns if a mirror has deleted keys that another entry has. A run without sources cannot publish those keys again. */
async function warnOfOwedRows(
  services: JobServices,
  entries: readonly PublishedEntry[],
  signal: AbortSignal,
): Promise<void> {
  for (const entry of entries) {
    const ranges = siblingDeletions(services, entry, services.checkpoints.source(entry.input.topic));
    if (!(await isAffected(services, entry, ranges, signal))) continue;
    services.log.warn(
      `${entry.id}: a mirror has given up keys that this entry has. They may be missing or stale until its source runs again.`,
    );
  }
}
