import { type Changes, NOTHING_TO_UPDATE, type Rejection } from '../../api/index.ts';
import type { Decoded, RecordReader } from '../../converters/record-reader.ts';
import { listOffsets, scan, type TopicPartition } from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import type { EntryPlan } from '../plan.ts';

/** How many deletes are kept in memory at a time. An update whose delete is further ahead becomes a dead letter. */
const MOST_KEYS = 200_000;

/**
 * After a crash, an update can be written again although a later record has already deleted its key. The target rejects
 * that update, but nothing is wrong. To recognise this case, the class reads ahead in the partition. It reads each
 * record only once, and only for an entry that gets such rejections.
 */
export class LaterDeletes {
  readonly #services: JobServices;
  readonly #entry: EntryPlan;
  readonly #reader: RecordReader;
  readonly #place: TopicPartition;
  /** The offset of each key's last delete before `#readTo`, in the order of those offsets. */
  readonly #deletes = new Map<string, number>();
  #readTo = 0;

  constructor(services: JobServices, entry: EntryPlan, reader: RecordReader, { topic, partition }: TopicPartition) {
    this.#services = services;
    this.#entry = entry;
    this.#reader = reader;
    this.#place = { topic, partition };
  }

  /** Returns the rejections, except those of updates whose key is deleted by a later record. */
  async without(
    rejected: readonly Rejection[],
    { changes, records }: Decoded,
    signal: AbortSignal,
  ): Promise<readonly Rejection[]> {
    const missed = rejected.filter(({ error }) => error.reason === NOTHING_TO_UPDATE);
    if (missed.length === 0) return rejected;
    await this.#readAhead(records[missed[0].index].offset, signal);
    const keys = await this.#identify(changes, signal);
    const isObsolete = ({ index }: Rejection): boolean =>
      (this.#deletes.get(keys[index] ?? '') ?? -1) > records[index].offset;
    const obsolete = new Set(missed.filter(isObsolete));
    return rejected.filter((rejection) => !obsolete.has(rejection));
  }

  async #readAhead(from: number, signal: AbortSignal): Promise<void> {
    const { cluster } = this.#services;
    for (const [key, offset] of this.#deletes) {
      if (offset > from) break;
      this.#deletes.delete(key);
    }
    if (this.#deletes.size >= MOST_KEYS) return;
    const [to] = (await listOffsets(cluster, [this.#place], 'stable', signal)).values();
    for await (const batch of scan(cluster, { ...this.#place, from: Math.max(from, this.#readTo), to }, signal)) {
      const { changes, records } = await this.#reader.read(batch, signal);
      const removes = changes.flatMap(({ action, rows }) => Array<boolean>(rows.length).fill(action !== 'write'));
      const removed = records.filter((_, index) => removes[index]);
      const keys = await this.#identify(
        changes.filter(({ action }) => action !== 'write'),
        signal,
      );
      for (const [index, key] of keys.entries()) {
        if (key === undefined) continue;
        this.#deletes.delete(key);
        this.#deletes.set(key, removed[index].offset);
      }
      this.#readTo = Math.max(this.#readTo, (batch.at(-1)?.offset ?? -1) + 1);
      if (this.#deletes.size >= MOST_KEYS) return;
    }
    this.#readTo = to;
  }

  async #identify(changes: readonly Changes[], signal: AbortSignal): Promise<(string | undefined)[]> {
    return changes.length === 0 ? [] : this.#services.sinkOf(this.#entry).identify(this.#entry.target, changes, signal);
  }
}
