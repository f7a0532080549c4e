import type { Logger } from '../../api/index.ts';
import { isAbort, reportIfSlow, sleep } from '../../timers/index.ts';
import { type PartitionReader, partitionName, type RecordRun } from '../../kafka/index.ts';
import type { RecordPipeline } from './record-pipeline.ts';

export interface PartitionWriterOptions {
  readonly log: Logger;
  /** How long an incomplete batch waits for more records, in milliseconds. */
  readonly linger: number;
  /** The maximum number of bytes of records that are collected for one batch. */
  readonly bytes: number;
  /** The time (as `Date.now()`) until which a write by the partition's previous owner could still take effect. */
  readonly holdUntil: number;
  /** Whether the partition is still certain to be ours. */
  held(): boolean;
  /** Called when a write begins. */
  onWrite(): void;
  /** Called whenever `done` has moved. It may throw to stop the task. */
  onProgress(): void;
}

/**
 * Writes one partition, one batch at a time and in offset order.
 *
 * `SinkAssignment` creates one for each assigned partition and calls `run` once. `run` first waits until no write by
 * the previous owner can still take effect. Then it repeats three steps: collect a batch, pass it to each entry's
 * `RecordPipeline` in turn, and advance `done`, which is the offset that the assignment commits. When it is told to
 * stop, it tries to write the batch that it was collecting, and returns. If a write throws, `run` throws and `done`
 * stays before that batch, so the partition's next owner writes the batch again.
 */
export class PartitionWriter {
  readonly partitionReader: PartitionReader;
  /** Every record before this offset is acknowledged. No higher offset may be committed. */
  done: number;
  isWriting = false;
  readonly #pipelines: readonly RecordPipeline[];
  readonly #options: PartitionWriterOptions;
  /** The records that are fetched but not yet written. No run in this list is empty. */
  readonly #pending: RecordRun[] = [];
  #pendingRecords = 0;
  #riskFrom: number | undefined;

  constructor(partitionReader: PartitionReader, pipelines: readonly RecordPipeline[], options: PartitionWriterOptions) {
    this.partitionReader = partitionReader;
    this.done = partitionReader.position;
    this.#pipelines = pipelines;
    this.#options = options;
  }

  /** The time until which a write by this writer, or by an earlier owner of the partition, could still take effect. */
  get holdUntil(): number {
    return Math.max(this.#options.holdUntil, ...this.#pipelines.map(({ writer }) => writer.inDoubtUntil()));
  }

  /** The offset of the first write that could take effect after the partition has passed to another process. */
  get riskFrom(): number | undefined {
    return this.#riskFrom;
  }

  /** Runs until `stopping` aborts, and then writes the incomplete batch that it has collected. */
  async run(stopping: AbortSignal): Promise<void> {
    const { holdUntil, log } = this.#options;
    if (holdUntil > Date.now()) {
      const awaited = (): string => 'a write that got no answer to settle (nebula.settleTime)';
      await reportIfSlow(sleep(holdUntil - Date.now(), stopping), log, 'write', awaited);
    }
    const size = Math.max(...this.#pipelines.map(({ entry }) => entry.target.batch));
    while (!stopping.aborted) {
      await this.#gather(size, stopping);
      if (this.#pendingRecords > 0) await this.#write(this.#takePending(size));
      this.done = this.#pending.at(0)?.record(0).offset ?? this.partitionReader.position;
      this.#options.onProgress();
    }
  }

  async #gather(size: number, stopping: AbortSignal): Promise<void> {
    const { partitionReader } = this;
    let flushAt: number | undefined;
    for (let bytes = 0; this.#pendingRecords < size && bytes < this.#options.bytes;) {
      const run = partitionReader.next();
      if (run !== undefined) {
        if (run.length > 0) this.#pending.push(run);
        this.#pendingRecords += run.length;
        bytes += run.bytes.length;
        continue;
      }
      // With nothing to write, the position can still move past transaction markers.
      if (this.#pending.length === 0 && partitionReader.position > this.done) return;
      if (this.#pending.length > 0) flushAt ??= performance.now() + this.#options.linger;
      if (flushAt !== undefined && performance.now() >= flushAt) return;
      try {
        await partitionReader.arrival.wait(stopping, flushAt && flushAt - performance.now());
      } catch (error) {
        if (!isAbort(error)) throw error;
        return;
      }
    }
  }

  #takePending(most: number): RecordRun[] {
    const pending = this.#pending;
    let left = Math.min(most, this.#pendingRecords);
    let whole = 0;
    this.#pendingRecords -= left;
    while (left > 0 && pending[whole].length <= left) left -= pending[whole++].length;
    const runs = pending.splice(0, whole);
    if (left > 0) {
      runs.push(pending[0].slice(0, left));
      pending[0] = pending[0].slice(left);
    }
    return runs;
  }

  async #write(runs: readonly RecordRun[]): Promise<void> {
    this.#riskFrom ??= runs[0].record(0).offset;
    this.isWriting = true;
    this.#options.onWrite();
    try {
      for (const pipeline of this.#pipelines) {
        const awaited = (): string => {
          const cause = pipeline.writer.obstacle?.();
          return `${pipeline.entry.id} to be written from ${partitionName(this.partitionReader)}${cause ? ` (${cause})` : ''}`;
        };
        await reportIfSlow(pipeline.deliverRuns(runs), this.#options.log, 'write', awaited);
      }
    } finally {
      this.isWriting = false;
      if (this.holdUntil <= Date.now() && this.#options.held()) this.#riskFrom = undefined;
    }
  }
}
