import { setImmediate } from 'node:timers/promises';
import { ConnectError, FatalError, messageOf } from '../api/index.ts';
import { isAbort, TaskGroup } from '../timers/index.ts';
import type { Connector } from '../job/connect/compile-connector.ts';
import { committedOffsets, listOffsets, partitionName, partitionsOf, type TopicPartition } from '../kafka/index.ts';
import { JobServices } from '../runtime/job-services.ts';
import { keepTopics } from '../runtime/state/job-topics.ts';
import { type EntryPlan, isPublished, isSubscribed } from '../runtime/plan.ts';
import { subscribedTopics } from '../runtime/sink/subscriptions.ts';
import type { Control } from './control.ts';

export interface EntryTopics {
  readonly entry: EntryPlan;
  /** Of those of its topics that exist. */
  readonly partitions: readonly TopicPartition[];
}

export interface EntryProgress extends EntryTopics {
  /** For a sink: the offsets between those committed and the topics' ends. */
  readonly lag?: number;
  /** For a source: when its last round was all in Kafka, as `Date.now()`. */
  readonly publishedAt?: number;
}

/** What Kafka holds of one connector. It is read by whichever worker is asked, whether or not a task runs anywhere. */
export class View {
  readonly connector: Connector;
  readonly services: JobServices;
  readonly revision: string;

  constructor(connector: Connector, revision: string) {
    const silent = { info: (): void => undefined, warn: (): void => undefined };
    this.connector = connector;
    this.revision = revision;
    this.services = new JobServices(connector.plan, silent);
  }

  /** Keeps the values of placeholders out of what `work` throws. */
  async guarded<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof ConnectError) error.message = this.connector.redactor.hide(error.message);
      throw error;
    }
  }

  async topics(signal: AbortSignal): Promise<EntryTopics[]> {
    const { cluster, plan } = this.services;
    const published = await keepTopics(this.services, signal);
    return cluster.retry(async () => {
      const counts = partitionsOf(await cluster.partitionCounts(published.map(({ input }) => input.topic)));
      const subscribed = await subscribedTopics(this.services, plan.entries.filter(isSubscribed));
      return [
        ...published.map((entry) => ({ entry, partitions: counts.filter(({ topic }) => topic === entry.input.topic) })),
        ...[...subscribed].map(([entry, topics]) => ({ entry, partitions: partitionsOf(topics) })),
      ];
    }, signal);
  }

  /** Returns false if there are none yet. */
  async readCheckpoints(signal: AbortSignal): Promise<boolean> {
    const { cluster, checkpoints } = this.services;
    const exists = (await cluster.retry(() => cluster.partitionCounts([checkpoints.spec.topic]), signal)).size > 0;
    if (exists) await checkpoints.refresh(signal);
    return exists;
  }

  async progress(signal: AbortSignal): Promise<EntryProgress[]> {
    const { cluster, checkpoints, plan } = this.services;
    const entries = await this.topics(signal);
    if (this.connector.plugin.type === 'source') {
      await this.readCheckpoints(signal);
      return entries.map((own) => {
        const { entry } = own;
        if (!isPublished(entry)) return own;
        const slots = Array.from({ length: entry.input.rounds.tasks }, (_, slot) =>
          checkpoints.source(entry.input.topic, slot),
        );
        return { ...own, publishedAt: Math.min(...slots.map((slot) => slot?.publishedAt ?? NaN)) || undefined };
      });
    }
    const all = [
      ...new Map(
        entries.flatMap(({ partitions }) => partitions.map((own) => [partitionName(own), own] as const)),
      ).values(),
    ];
    const commits = await committedOffsets(cluster, plan.sinks[0].group, all, signal);
    const [firsts, ends] = await Promise.all(
      (['first', 'stable'] as const).map((which) => listOffsets(cluster, all, which, signal)),
    );
    const behind = (name: string): number =>
      Math.max(0, (ends.get(name) ?? 0) - (commits.get(name)?.offset ?? firsts.get(name) ?? 0));
    return entries.map((own) => ({
      ...own,
      lag: own.partitions.reduce((sum, place) => sum + behind(partitionName(place)), 0),
    }));
  }
}

/** How long a page or a scrape waits for Kafka, and how long what it was told serves others. */
const PROGRESS_MILLISECONDS = 3000;
const FRESH_MILLISECONDS = 1000;

/** A view of each connector, kept for as long as its config stays the same. */
export class Views {
  readonly #control: Control;
  readonly #views = new Map<string, View>();
  #progress: { at: number; found: Promise<Map<string, EntryProgress[]>> } | undefined;

  constructor(control: Control) {
    this.#control = control;
  }

  /** Throws if this worker cannot compile the connector. */
  of(name: string): View {
    const { workerContext } = this.#control.worker;
    const stored = this.#control.stored(name);
    if (this.#views.get(name)?.revision !== stored.revision) this.#drop(name);
    try {
      const view = this.#views.get(name) ?? new View(workerContext.compile(name, stored), stored.revision);
      this.#views.set(name, view);
      return view;
    } catch (error) {
      throw error instanceof ConnectError
        ? new FatalError(`Connector ${name} cannot run here: ${messageOf(error)}`)
        : error;
    }
  }

  /** By connector. One that cannot be compiled, or that Kafka is slow to answer for, is left out. */
  progress(): Promise<Map<string, EntryProgress[]>> {
    if (this.#progress === undefined || performance.now() - this.#progress.at > FRESH_MILLISECONDS) {
      const progress = { at: Infinity, found: this.#gather().finally(() => (progress.at = performance.now())) };
      this.#progress = progress;
    }
    return this.#progress.found;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#views.values()].map(({ services }) => services.close()));
  }

  #drop(name: string): void {
    void this.#views.get(name)?.services.close();
    this.#views.delete(name);
  }

  async #gather(): Promise<Map<string, EntryProgress[]>> {
    const { names } = this.#control;
    for (const name of this.#views.keys()) if (!names.includes(name)) this.#drop(name);
    const found = new Map<string, EntryProgress[]>();
    const asking = new TaskGroup();
    for (const name of names) {
      asking.start(async () => {
        try {
          found.set(name, await this.of(name).progress(AbortSignal.timeout(PROGRESS_MILLISECONDS)));
        } catch (error) {
          if (!(error instanceof ConnectError) && !isAbort(error)) throw error;
        }
      });
      // The first call compiles them all.
      await setImmediate();
    }
    await asking.join();
    return found;
  }
}
