import type { Worker } from 'node:worker_threads';
import { Problems } from '../api/index.ts';
import { listed } from '../text/index.ts';
import { Notifier, TaskGroup } from '../timers/index.ts';
import { inspect, type Side } from './preflight/inspection.ts';
import type { JobServices } from './job-services.ts';
import { createTopics, keepTopics } from './state/job-topics.ts';
import { isSubscribed, type PublishedEntry } from './plan.ts';
import type { ThreadOrders } from './sink/sink-threads.ts';
import { requireFollowable, Sinks } from './sink/sinks.ts';
import { RequestedRound } from './source/round-request.ts';
import { isAffected, siblingDeletions } from './source/modes/sibling-deletions.ts';
import { SourceGroup } from './source/source-group.ts';
import { TargetWatch } from './source/target-watch.ts';

export interface RunOptions {
  readonly only?: Side;
  readonly follow: boolean;
  /** Called once nothing more can stop the run from starting. */
  onStart(): void;
  /** Starts a further sink thread. Without it there is none. */
  readonly spawn?: (orders: ThreadOrders) => Worker;
}

export interface RunOutcome {
  /** The rows that an interrupted run of the same round had rejected. */
  readonly rejectedEarlier: number;
  /** What bulk loads have left to the user. */
  readonly steps: readonly string[];
}

/** One round of every entry. Resolves when the sink has caught up; under `follow` it goes on until the signal aborts. */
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
    const lettersBefore = await services.deadLetters.ends(stopped);
    // The request is stored while the tasks start: a transaction that they have to end may be holding it up.
    const ready = follow
      ? Promise.resolve(undefined)
      : RequestedRound.open(services, published, lettersBefore, stopped);
    if (published.length > 0) {
      tasks.start(() => new SourceGroup(services, published, { follow, ready, partitions }).run(stopped));
    }
    if (sink !== undefined) tasks.start(() => sink.run(follow, stopped));
    if (targets !== undefined) tasks.start(() => targets.run(stopped));
    const round = await ready;
    if (round === undefined) return new Notifier().wait(stopped);
    await round.published(stopped);
    const steps: string[] = [];
    // What the sink writes can oblige an entry to publish more: see rounds/follow-ups.ts.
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
    const rejectedEarlier = await round.lettersBefore(lettersBefore, stopped);
    await round.close(stopped);
    outcome = { rejectedEarlier, steps };
    tasks.stop();
  });
  await tasks.join();
  if (outcome === undefined) signal.throwIfAborted();
  return outcome as RunOutcome;
}

/** For a run without sources, which cannot make up for a mirror's deletions of keys that another entry has. */
async function warnOfOwedRows(
  services: JobServices,
  entries: readonly PublishedEntry[],
  signal: AbortSignal,
): Promise<void> {
  for (const entry of entries) {
    const stretches = siblingDeletions(services, entry, services.checkpoints.source(entry.input.topic));
    if (!(await isAffected(services, entry, stretches, signal))) continue;
    services.log.warn(
      `${entry.id}: a mirror has given up keys that this entry has. They may be missing or stale until its source runs again.`,
    );
  }
}
