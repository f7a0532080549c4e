import { isAbort, sleep } from '../api/index.ts';
import type { Feed, KafkaRecord } from '../kafka/index.ts';
import type { Delivery } from './delivery.ts';

export interface LaneOptions {
  /** How long a part of a batch waits for the rest. */
  readonly linger: number;
  /** The most bytes of records that are gathered for a batch. */
  readonly bytes: number;
  /** Until when (as `Date.now()`) a write of the partition's last owner could still take effect. */
  readonly holdUntil: number;
  /** Whether the partition is still certain to be ours. */
  held(): boolean;
  /** Called whenever `done` has moved. It may throw to stop the task. */
  onProgress(): void;
}

/** Writes one partition, a batch at a time and in order. */
export class Lane {
  readonly feed: Feed;
  /** Every record before this offset is acknowledged. Nothing further may be committed. */
  done: number;
  readonly #deliveries: readonly Delivery[];
  readonly #options: LaneOptions;
  #pending: KafkaRecord[] = [];
  #riskFrom: number | undefined;

  constructor(feed: Feed, deliveries: readonly Delivery[], options: LaneOptions) {
    this.feed = feed;
    this.done = feed.position;
    this.#deliveries = deliveries;
    this.#options = options;
  }

  /** Until when a write from here, or from an earlier owner, could still take effect. */
  get holdUntil(): number {
    return Math.max(this.#options.holdUntil, ...this.#deliveries.map(({ writer }) => writer.unsettledUntil()));
  }

  /** The offset of the first write that could take effect after the partition has passed to another process. */
  get riskFrom(): number | undefined {
    return this.#riskFrom;
  }

  /** Runs until `stopping` aborts, and then writes the part of a batch that it has gathered. */
  async run(stopping: AbortSignal): Promise<void> {
    const { holdUntil } = this.#options;
    if (holdUntil > Date.now()) await sleep(holdUntil - Date.now(), stopping);
    const size = Math.max(...this.#deliveries.map(({ entry }) => entry.target.batch));
    while (!stopping.aborted) {
      await this.#gather(size, stopping);
      const records = this.#pending.splice(0, size);
      if (records.length > 0) await this.#write(records);
      this.done = this.#pending.at(0)?.offset ?? this.feed.position;
      this.#options.onProgress();
    }
  }

  async #gather(size: number, stopping: AbortSignal): Promise<void> {
    const { feed } = this;
    let flushAt: number | undefined;
    for (let bytes = 0; this.#pending.length < size && bytes < this.#options.bytes;) {
      const before = this.#pending.length;
      if (feed.take(this.#pending)) {
        if (this.#pending.length > before) bytes += this.#pending[before].bytes.length;
        continue;
      }
      // With nothing to write, the position can still move past transaction markers.
      if (this.#pending.length === 0 && feed.position > this.done) return;
      if (this.#pending.length > 0) flushAt ??= performance.now() + this.#options.linger;
      if (flushAt !== undefined && performance.now() >= flushAt) return;
      try {
        await feed.arrival.wait(stopping, flushAt && flushAt - performance.now());
      } catch (error) {
        if (!isAbort(error)) throw error;
        return;
      }
    }
  }

  async #write(records: readonly KafkaRecord[]): Promise<void> {
    this.#riskFrom ??= records[0].offset;
    try {
      for (const delivery of this.#deliveries) await delivery.deliver(records);
    } finally {
      if (this.holdUntil <= Date.now() && this.#options.held()) this.#riskFrom = undefined;
    }
  }
}
