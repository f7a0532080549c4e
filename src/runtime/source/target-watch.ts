import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { ConnectError, type TargetProbe } from '../../api/index.ts';
import { Retrier, sleep } from '../../timers/index.ts';
import { OwnRecordReader } from '../../converters/own-records.ts';
import {
  committedOffsets,
  type KafkaRecord,
  keyOf,
  RecordAccumulator,
  partitionName,
  partitionsOf,
  recordOf,
  send,
} from '../../kafka/index.ts';
import type { TargetRecord } from '../state/checkpoints.ts';
import type { JobServices } from '../job-services.ts';
import { reloadReplacedTopics } from '../state/job-topics.ts';
import { type EntryPlan, isPublished, type PublishedEntry } from '../plan.ts';
import { type Offsets, visitRecords } from '../state/topic-offsets.ts';

const CHECK_MILLISECONDS = 10_000;
/** How many keys are remembered for each entry, and how long one may be. */
const SAMPLE_KEYS = 16;
const MOST_KEY_BYTES = 512;
/** New keys are picked from among this many offsets before the sink's, in each partition. */
const PICK_OFFSETS = 100;

/**
 * Detects that an entry's target has been dropped, cleared or created again, which the entry's topic cannot show. It
 * stores the target's id in the checkpoints, with a few keys that the target was seen to have. If the id changes, or
 * all those keys are missing, it asks the entry's source to publish every row again.
 *
 * `runJob` or `followSide` creates one for the sinks, and calls `check` before the first write. `run` then repeats the
 * check at intervals until the signal aborts, and `runJob` calls `check` again when the sink has caught up. Checks
 * never overlap. During an outage, `check` retries, whereas `run` skips that check.
 */
export class TargetWatch {
  readonly #services: JobServices;
  readonly #entries: readonly EntryPlan[];
  readonly #hasSource: boolean;
  readonly #retrier: Retrier;
  /** Resolves when the check that is in progress has ended. */
  #turn: Promise<unknown> = Promise.resolve();

  /** With `hasSource`, the entries' sources run too, so a reload needs nothing from the user. */
  constructor(services: JobServices, entries: readonly EntryPlan[], hasSource: boolean) {
    this.#services = services;
    this.#entries = entries;
    this.#hasSource = hasSource;
    this.#retrier = new Retrier('a look at the target', services.log);
  }

  /** Checks the targets, and retries during an outage. `isFirst` means that this process has written nothing yet. */
  check(isFirst: boolean, signal: AbortSignal): Promise<void> {
    return this.#retrier.retryAndAwait(() => this.#checkInTurn(isFirst, signal), signal);
  }

  /**
   * Runs until the signal aborts. A failed check is skipped, since the sink itself reports an outage or a lost target.
   */
  async run(signal: AbortSignal): Promise<never> {
    for (;;) {
      await sleep(CHECK_MILLISECONDS, signal);
      await this.#checkInTurn(false, signal).catch((error: unknown) => {
        if (!(error instanceof ConnectError)) throw error;
      });
    }
  }

  #checkInTurn(isFirst: boolean, signal: AbortSignal): Promise<void> {
    const check = this.#turn.then(async () => {
      const { checkpoints, cluster } = this.#services;
      // The first check reads only up to the stable offset, because a killed process's transaction stays open until the
      // tasks start, which is after that check.
      const upTo = isFirst ? 'stable' : undefined;
      await checkpoints.refresh(signal, upTo);
      if (!isFirst) await reloadReplacedTopics(this.#services, this.#entries.filter(isPublished), signal);
      const accumulator = new RecordAccumulator();
      const announcements: (() => void)[] = [];
      for (const entry of this.#entries) {
        const name = isPublished(entry) ? entry.input.topic : `entry ${entry.id}`;
        const stored = checkpoints.target(name);
        const { record, isNew } = await this.#inspect(entry, stored, isFirst, signal);
        // The reload request is stored first, so that a crash cannot leave the new target recorded without it.
        if (isNew && isPublished(entry)) checkpoints.putReload(accumulator, name, randomUUID());
        if (isNew) announcements.push(() => this.#announce(entry));
        if (!isDeepStrictEqual(record, stored)) checkpoints.putTarget(accumulator, name, record);
      }
      if (accumulator.size === 0) return;
      await send(cluster, accumulator, signal);
      for (const announce of announcements) announce();
      await checkpoints.refresh(signal, upTo);
    });
    this.#turn = check.catch(() => undefined);
    return check;
  }

  async #inspect(
    entry: EntryPlan,
    stored: TargetRecord | undefined,
    isFirst: boolean,
    signal: AbortSignal,
  ): Promise<{ record: TargetRecord; isNew: boolean }> {
    const offsets = isPublished(entry) ? await this.#committed(entry, signal) : [];
    if (isFirst) this.#services.counters(entry).countedFrom = offsets;
    const hasMoved = !isDeepStrictEqual(offsets, stored?.offsets ?? offsets.map(() => 0));
    const known = this.#isSampled(entry) ? (stored?.keys ?? []) : [];
    const wantsKeys = this.#isSampled(entry) && hasMoved && known.length < SAMPLE_KEYS;
    const picked = wantsKeys ? await this.#pick(entry as PublishedEntry, offsets, signal) : [];
    const asked = [...new Set([...known, ...picked])];
    const { id, present } = await this.#probe(entry, asked, signal);
    const found = asked.filter((_, index) => present[index]);

    let isNew = stored !== undefined && stored.id !== id;
    if (!isNew && known.some((key) => !found.includes(key))) {
      isNew = await this.#areAllLost(entry as PublishedEntry, known, found, stored?.offsets, signal);
    } else if (!isNew && isFirst && known.length === 0 && picked.length > 0 && found.length === 0) {
      // An earlier process wrote these keys, but ended before it checked them. The target may have rejected some.
      const letters = (await this.#services.deadLetters.ends(signal)).reduce((sum, end) => sum + end, 0);
      isNew = picked.length > letters && (await this.#areAllLost(entry as PublishedEntry, picked, [], offsets, signal));
    }
    return { record: { id, offsets, keys: found.slice(0, SAMPLE_KEYS) }, isNew };
  }

  /**
   * Whether a missing key is evidence about the target. It is not if the entry may never create the key, or if the job
   * can delete it.
   */
  #isSampled(entry: EntryPlan): boolean {
    const mayRemove = (other: EntryPlan): boolean => other.keySpace === entry.keySpace && other.effect.deletes;
    return isPublished(entry) && entry.effect.creates && !this.#entries.some(mayRemove);
  }

  async #committed({ input, sink }: PublishedEntry, signal: AbortSignal): Promise<number[]> {
    const { cluster } = this.#services;
    const partitions = partitionsOf(await cluster.retry(() => cluster.partitionCounts([input.topic]), signal));
    const commits = await committedOffsets(cluster, sink.group, partitions, signal);
    return partitions.map((place) => commits.get(partitionName(place))?.offset ?? 0);
  }

  /** Some of the keys that the sink wrote last, as Latin-1 text. */
  async #pick({ input: { topic } }: PublishedEntry, to: Offsets, signal: AbortSignal): Promise<string[]> {
    const keys = to.map(() => new Set<string>());
    const visit = (record: KafkaRecord, partition: number): void => {
      const key = keyOf(record);
      if (key === null || key.length > MOST_KEY_BYTES) return;
      keys[partition]?.[record.valueStart < 0 ? 'delete' : 'add'](key.toString('latin1'));
    };
    const some = to.slice(0, SAMPLE_KEYS);
    await visitRecords(
      this.#services,
      { topic, from: some.map((end) => end - PICK_OFFSETS), to: some },
      { visit },
      signal,
    );
    return keys.flatMap((own) => [...own].slice(0, Math.ceil(SAMPLE_KEYS / some.length)));
  }

  async #probe(entry: EntryPlan, keys: readonly string[], signal: AbortSignal): Promise<TargetProbe> {
    const tombstones = keys.map((key, index) => recordOf({ key: Buffer.from(key, 'latin1'), value: null }, index));
    const { changes, records } = await new OwnRecordReader('', undefined, entry.mapping.key, []).read(
      tombstones,
      signal,
    );
    const probe = await this.#services.sinkOf(entry).probe?.(entry.target, changes, signal);
    const { id, present } = probe ?? { id: '', present: records.map(() => true) };
    const found = new Set(records.filter((_, row) => present[row]));
    return { id, present: tombstones.map((record) => found.has(record)) };
  }

  /**
   * Whether the target has lost all of these keys that count as evidence. A key does not count if the topic has deleted
   * it since `from`, or if it is present because the topic has written it again.
   */
  async #areAllLost(
    { input: { topic } }: PublishedEntry,
    keys: readonly string[],
    found: readonly string[],
    from: Offsets | undefined,
    signal: AbortSignal,
  ): Promise<boolean> {
    const conclusive = new Set(keys);
    const visit = (record: KafkaRecord): void => {
      const key = keyOf(record)?.toString('latin1') ?? '';
      if (record.valueStart < 0 || found.includes(key)) conclusive.delete(key);
    };
    await visitRecords(this.#services, { topic, from }, { visit }, signal);
    return conclusive.size > 0 && !found.some((key) => conclusive.has(key));
  }

  #announce(entry: EntryPlan): void {
    const { log } = this.#services;
    const start = `${entry.id}: its target has been created again or emptied since it was written`;
    if (!isPublished(entry)) {
      log.warn(
        `${start}, and lacks the earlier records. To write them again, stop the job and run "kafka-consumer-groups.sh ` +
          `--group ${entry.sink.group} --topic TOPIC --reset-offsets --to-earliest --execute" for each of its topics.`,
      );
    } else if (this.#hasSource) log.info(`${start}, so every row is published again.`);
    else log.warn(`${start}. It lacks rows until the entry's source has run, which will publish every row again.`);
  }
}
