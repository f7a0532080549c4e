import { Bell, listed, Problems, TaskGroup } from '../api/index.ts';
import { inspect, type Side } from './inspection.ts';
import type { JobServices } from './job-services.ts';
import { createTopics, keepTopics } from './job-topics.ts';
import { isSubscribed } from './plan.ts';
import { SinkTask } from './sink-task.ts';
import { SourceTask } from './source-task.ts';

/** Each source that is being read holds a few megabytes. */
const SOURCES_AT_ONCE = 4;

export interface RunOptions {
  readonly only?: Side;
  readonly follow: boolean;
  /** Called once nothing more can stop the run from starting. */
  onStart(): void;
}

export interface RunOutcome {
  /** The rows that an interrupted run of the same round had rejected. */
  readonly rejectedEarlier: number;
}

/** One round of every entry. Resolves when the sink has caught up; under `follow` it goes on until the signal aborts. */
export async function runJob(services: JobServices, options: RunOptions, signal: AbortSignal): Promise<RunOutcome> {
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
  const sources = published.map((entry) => new SourceTask(services, entry, partitions.get(entry.input.topic) ?? 1));
  const sink = options.only === 'source' ? undefined : new SinkTask(services, [...entries, ...subscribed]);
  await sink?.mark(signal);
  const tasks = new TaskGroup(signal);
  let outcome: RunOutcome | undefined;
  options.onStart();
  tasks.start(async (stopped) => {
    const lettersBefore = await services.deadLetters.ends(stopped);
    await forEach(sources, Infinity, stopped, (source, own) => source.fence(own));
    await forEach(sources, Infinity, stopped, (source, own) => source.claim(own));
    if (sink !== undefined) tasks.start(() => sink.run(stopped));
    await forEach(sources, SOURCES_AT_ONCE, stopped, (source, own) => source.publish(own));
    await sink?.caughtUp(stopped, (entry, fraction) => {
      if (!options.follow) Object.assign(services.tally(entry), { fraction, published: true });
    });
    const rejectedEarlier = await countLetters(services, sources, lettersBefore, stopped);
    await forEach(sources, Infinity, stopped, (source, own) => source.finish(own));
    if (options.follow) await new Bell().wait(stopped);
    outcome = { rejectedEarlier };
    tasks.stop();
  });
  try {
    await tasks.join();
  } finally {
    await Promise.all(sources.map((source) => source.close()));
  }
  if (outcome === undefined) signal.throwIfAborted();
  return outcome as RunOutcome;
}

async function forEach<T>(
  items: readonly T[],
  atOnce: number,
  signal: AbortSignal,
  work: (item: T, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const tasks = new TaskGroup(signal);
  const queue = items.values();
  for (let i = 0; i < Math.min(atOnce, items.length); i++) {
    tasks.start(async (stopped) => {
      for (const item of queue) await work(item, stopped);
    });
  }
  await tasks.join();
  signal.throwIfAborted();
}

/** The dead letters that each source's round had before `to`. */
async function countLetters(
  { deadLetters }: JobServices,
  sources: readonly SourceTask[],
  to: readonly number[],
  signal: AbortSignal,
): Promise<number> {
  const starts = new Map(sources.map((source) => [source.entry.id, source.deadLettersFrom ?? to]));
  const from = to.map((end, partition) => Math.min(end, ...[...starts.values()].map((own) => own[partition] ?? end)));
  let letters = 0;
  for await (const { entry, stored } of deadLetters.read({ from, to }, signal)) {
    if (stored.offset >= (starts.get(entry)?.[stored.partition] ?? Infinity)) letters++;
  }
  return letters;
}
