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
  /** The partitions of the entry's topics. Topics that do not exist are left out. */
  readonly partitions: readonly TopicPartition[];
}

export interface EntryProgress extends EntryTopics {
  /** For a sink: the number of offsets between the committed offsets and the ends of the topics. */
  readonly lag?: number;
  /** For a source: when its last round was completely written to Kafka, in milliseconds like `Date.now()`. */
  readonly publishedAt?: number;
}

/**
 * Reads what Kafka stores about one connector: its topics, checkpoints and offsets. Any worker can use a view, even if
 * no task of the connector is running.
 */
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

  /** Runs `work`, and hides the values of placeholders in the message of any `ConnectError` that it throws. */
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

  /** Returns false if the checkpoint topic does not exist yet. */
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

/** How long a request from the status page or a metrics scrape waits for Kafka. */
const PROGRESS_MILLISECONDS = 3000;
/** How long other requests reuse that result. */
const FRESH_MILLISECONDS = 1000;

/**
 * A cache with one `View` for each connector.
 *
 * `serve` creates it, and closes it when the worker stops. `of` creates a view on first use, and replaces the view when
 * the connector's config has changed. `progress` reads the views of all connectors, and closes the views of connectors
 * that were deleted.
 */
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

  /** The progress of each connector. A connector is left out if it cannot be compiled or Kafka answers too slowly. */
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
      // The first call compiles every connector, which is slow, so yield to the event loop after each one.
      await setImmediate();
    }
    await asking.join();
    return found;
  }
}
