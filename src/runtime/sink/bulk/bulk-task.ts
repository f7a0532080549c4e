import type { BulkLoader } from '../../../api/index.ts';
import { listed } from '../../../text/index.ts';
import { sleep } from '../../../timers/index.ts';
import {
  committedOffsets,
  listOffsets,
  partitionName,
  partitionsOf,
  type TopicPartition,
} from '../../../kafka/index.ts';
import type { JobServices } from '../../job-services.ts';
import { type EntryPlan, isPublished, isSubscribed, type SinkPlan } from '../../plan.ts';
import { isCaughtUp } from '../../source/source-task.ts';
import type { Route } from '../sink-assignment.ts';
import { routesFor, type SinkTopics, sinkTopics } from '../sink-topics.ts';
import { markStart } from '../subscriptions.ts';
import { isSealed, type Offsets } from './pieces.ts';
import { SharedLoad } from './shared-load.ts';

/** How often the checkpoints are read to see whether a round has ended. */
const WATCH_MILLISECONDS = 1000;
/** Another producer's topics have no rounds, so their new records are loaded at this interval. */
const FOREIGN_MILLISECONDS = 60_000;

/**
 * Decides when a bulk sink's entries are loaded, and up to which offsets. A `SharedLoad` carries out each load.
 *
 * `Sinks` creates one for each sink that loads in bulk, and calls `mark` first. A single run then calls `loadAll`. A
 * followed job calls `backfill`, which returns when the online writer can take over, or `loadEveryRound` if the sink
 * has no online writer. The task needs no closing. An error in a load is thrown to the caller. All progress is stored
 * in Kafka, so the next run continues from the committed offsets and the staged pieces.
 */
export class BulkTask {
  readonly #services: JobServices;
  readonly #entries: readonly EntryPlan[];
  readonly #sink: SinkPlan;
  readonly #loader: BulkLoader;
  readonly #routes: readonly Route[];
  #marks: Offsets = new Map();

  /** The entries all have the same sink, and `loader` belongs to that sink. */
  constructor(services: JobServices, entries: readonly EntryPlan[], loader: BulkLoader) {
    this.#services = services;
    this.#entries = entries;
    this.#sink = entries[0].sink;
    this.#loader = loader;
    this.#routes = routesFor(services, entries);
  }

  /** Records the current end offsets of other producers' topics. Call this first. */
  async mark(signal: AbortSignal): Promise<void> {
    this.#marks = await markStart(this.#services, this.#sink, this.#entries.filter(isSubscribed), signal);
  }

  /**
   * Loads what the job's own topics hold now, and what other producers' topics held at `mark`. Returns the steps that
   * the user still has to do.
   */
  async loadAll(signal: AbortSignal): Promise<readonly string[]> {
    const topics = await sinkTopics(this.#services, this.#routes, signal);
    return this.#load(topics, await this.#ends(topics, this.#entries, signal), false, signal);
  }

  /** Loads the first round of each entry that has nothing written yet. The online writer handles all later records. */
  async backfill(signal: AbortSignal): Promise<void> {
    for (; ; await sleep(WATCH_MILLISECONDS, signal)) {
      const topics = await sinkTopics(this.#services, this.#routes, signal);
      const fresh = await this.#unwritten(topics, signal);
      const ends = await this.#ends(topics, fresh, signal);
      const hasRecords = (entry: EntryPlan): boolean =>
        partitionsFor(topics, [entry]).some((place) => ends.get(partitionName(place)) !== 0);
      if (!fresh.every((entry) => this.#isRoundPublished(entry) ?? hasRecords(entry))) continue;
      // The end offsets are listed again, because a round may have ended since they were last listed.
      this.#logSteps(await this.#load(topics, await this.#ends(topics, fresh, signal), true, signal));
      const names = listed(this.#entries.map(({ id }) => id));
      return this.#services.log.info(`From here on, the rows of ${names} are written as they come.`);
    }
  }

  /** Loads each entry whenever one of its rounds has ended, until the signal aborts. */
  async loadEveryRound(signal: AbortSignal): Promise<never> {
    const handled = new Map<string, number>();
    for (let markedAt = performance.now(); ; await sleep(WATCH_MILLISECONDS, signal)) {
      if (performance.now() - markedAt > FOREIGN_MILLISECONDS) {
        const subscribed = this.#entries.filter(isSubscribed);
        const foreign = partitionsFor(await sinkTopics(this.#services, this.#routes, signal), subscribed);
        this.#marks = await listOffsets(this.#services.cluster, foreign, 'stable', signal);
        markedAt = performance.now();
      }
      const topics = await sinkTopics(this.#services, this.#routes, signal);
      await this.#services.checkpoints.refresh(signal);
      const ready = this.#entries.filter((entry) => this.#isRoundPublished(entry) ?? true);
      const ends = await this.#ends(topics, ready, signal);
      if ([...ends].every(([name, end]) => handled.get(name) === end)) continue;
      for (const [name, end] of ends) handled.set(name, end);
      // A sink that only writes files commits nothing. Each of its loads replaces the previous one, and so must include
      // the other entries too.
      this.#logSteps(await this.#load(topics, this.#loader.loads ? ends : handled, false, signal));
    }
  }

  #load(
    { counts, readers }: SinkTopics,
    ends: Offsets,
    once: boolean,
    signal: AbortSignal,
  ): Promise<readonly string[]> {
    return new SharedLoad(this.#services, {
      sink: this.#sink,
      loader: this.#loader,
      entries: this.#entries,
      partitions: partitionsOf(counts),
      routesOf: (topic) => readers.get(topic) ?? [],
      ends,
      once,
    }).run(signal);
  }

  #logSteps(steps: readonly string[]): void {
    for (const step of steps) this.#services.log.info(step);
  }

  async #ends(topics: SinkTopics, entries: readonly EntryPlan[], signal: AbortSignal): Promise<Offsets> {
    const own = partitionsFor(topics, entries.filter(isPublished));
    const foreign = partitionsFor(topics, entries.filter(isSubscribed)).map(partitionName);
    return new Map([
      ...(await listOffsets(this.#services.cluster, own, 'end', signal)),
      ...foreign.map((name) => [name, this.#marks.get(name) ?? 0] as const),
    ]);
  }

  /**
   * Returns the entries whose partitions are all still at offset 0, and the entries of an interrupted load. The target
   * may still be ingesting the files of such a load, and they must not overwrite newer rows.
   */
  async #unwritten(topics: SinkTopics, signal: AbortSignal): Promise<EntryPlan[]> {
    const { cluster, checkpoints } = this.#services;
    const commits = await committedOffsets(cluster, this.#sink.group, partitionsOf(topics.counts), signal);
    await checkpoints.refresh(signal);
    const offsetOf = (place: TopicPartition): number =>
      commits.get(partitionName(place))?.offset ?? checkpoints.sinkOffset(this.#sink, place) ?? 0;
    const sealed = checkpoints
      .pieces(this.#sink)
      .filter(isSealed)
      .flatMap(({ stretches }) => stretches);
    const underWay = new Set(sealed.filter((own) => own.from === offsetOf(own)).map(partitionName));
    return this.#entries.filter((entry) => {
      const partitions = partitionsFor(topics, [entry]);
      return (
        partitions.every((place) => offsetOf(place) === 0) ||
        partitions.some((place) => underWay.has(partitionName(place)))
      );
    });
  }

  /** Whether the entry's last round is completely published, or `undefined` if the entry has had no round. */
  #isRoundPublished(entry: EntryPlan): boolean | undefined {
    if (!isPublished(entry)) return true;
    const { topic, rounds } = entry.input;
    const slots = Array.from({ length: rounds.tasks }, (_, slot) => this.#services.checkpoints.source(topic, slot));
    const [lead] = slots;
    return lead && slots.every((task) => isCaughtUp(task, lead));
  }
}

function partitionsFor({ counts, readers }: SinkTopics, entries: readonly EntryPlan[]): TopicPartition[] {
  return partitionsOf(counts).filter(({ topic }) => readers.get(topic)?.some(({ entry }) => entries.includes(entry)));
}
