import type { Cluster, TopicPartition } from './cluster.ts';
import { keyOf, valueOf } from './record-batch.ts';
import { scan } from './scan.ts';
import type { TopicSpec } from './topic-creation.ts';
import { isReplaced, listOffsets } from './topics.ts';

/** A compacted topic of one partition, held in memory as the last text stored under each key. */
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

  /** Only closed segments are compacted, so small ones keep the topic quick to read. */
  get spec(): TopicSpec {
    const config = { 'cleanup.policy': 'compact', 'segment.ms': String(4 * 3_600_000) };
    return { topic: this.place.topic, partitions: 1, config };
  }

  /** Moves whenever a `refresh` finds something. */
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
   * Catches up with everything that was stored before this call. Calls may overlap. Up to the `stable` end, it does not
   * wait for an open transaction, and leaves out what follows one.
   */
  async refresh(signal: AbortSignal, upTo: 'end' | 'stable' = 'end'): Promise<void> {
    const known = this.#position;
    const [to] = (await listOffsets(this.#cluster, [this.place], upTo, signal)).values();
    // The topic has been deleted and made again.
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
