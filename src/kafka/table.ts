import type { Cluster, TopicPartition } from './cluster.ts';
import { keyOf, valueOf } from './record-batch.ts';
import { scan } from './scan.ts';
import type { TopicSpec } from './topic-creation.ts';
import { isReplaced, listOffsets } from './topics.ts';

/**
 * An in-memory copy of a compacted topic with one partition. It holds the last text that was stored under each key. A
 * table starts empty and changes only in `refresh`, so the owner calls `refresh` before it reads. It never writes to
 * the topic, and needs no closing. `refresh` retries during an outage. If it finds that the topic was deleted and
 * created again, it clears the table and reads the new topic from the start.
 */
export class Table {
  readonly place: TopicPartition;
  readonly #cluster: Cluster;
  readonly #values = new Map<string, string>();
  #position = 0;
  #topicId: string | undefined;

  constructor(cluster: Cluster, topic: string) {
    this.#cluster = cluster;
    this.place = { topic, partition: 0 };
  }

  /** Kafka compacts only closed segments, so small segments keep the topic fast to read. */
  get spec(): TopicSpec {
    const config = { 'cleanup.policy': 'compact', 'segment.ms': String(4 * 3_600_000) };
    return { topic: this.place.topic, partitions: 1, config };
  }

  /** The next offset to read. It changes whenever a `refresh` finds something new. */
  get position(): number {
    return this.#position;
  }

  get(key: string): string | undefined {
    return this.#values.get(key);
  }

  entries(): IterableIterator<[key: string, value: string]> {
    return this.#values.entries();
  }

  /**
   * Reads everything that was stored before this call. Calls may overlap. If `upTo` is `stable`, the call does not wait
   * for an open transaction, and does not read the records that follow the start of that transaction.
   */
  async refresh(signal: AbortSignal, upTo: 'end' | 'stable' = 'end'): Promise<void> {
    const known = this.#position;
    const [to] = (await listOffsets(this.#cluster, [this.place], upTo, signal)).values();
    // Start again from the beginning if the topic has been deleted and created again.
    const topicId = this.#cluster.route(this.place)?.topicId;
    if (isReplaced(this.#topicId, topicId) || (upTo === 'end' && to < known && this.#position >= known)) {
      this.#values.clear();
      this.#position = 0;
    }
    this.#topicId = topicId;
    if (to <= this.#position) return;
    for await (const records of scan(this.#cluster, { ...this.place, from: this.#position, to }, signal)) {
      for (const record of records) {
        if (record.offset < this.#position) continue;
        this.#position = record.offset + 1;
        const [key, value] = [String(keyOf(record)), valueOf(record)];
        if (value === null) this.#values.delete(key);
        else this.#values.set(key, value.toString());
      }
    }
    this.#position = Math.max(this.#position, to);
  }
}
