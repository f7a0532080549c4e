import type { BadRecordError } from './errors.ts';
import type { RowBatch } from './row-batch.ts';
import type { Settings, Values } from './settings.ts';

/** The sink's view of an entry. An entry is one item in a section of a job, such as one item of `tags`. */
export interface SinkEntry<E extends Settings = Settings> {
  readonly section: string;
  /** The name of what the entry writes to, such as a tag or an edge. Several entries may have the same name. */
  readonly name: string;
  /** How messages refer to the entry, such as `job.conf:12: tag player`. */
  readonly place: string;
  /** The maximum number of rows that one request should contain. */
  readonly batch: number;
  /** The values of the entry's settings. Only the settings of its own section are present. */
  readonly settings: Values<E>;
}

/** Consecutive changes of one kind. */
export interface Changes {
  /**
   * - `write`: the rows are written as the entry specifies.
   * - `delete`: the rows have the same columns as for `write`, and identify what to remove.
   * - `tombstone`: the rows also identify what to remove, but their columns are the final texts of the parts of
   *   `Mapping.key`, in order, or the columns of `storedKeySchema`.
   */
  readonly action: 'write' | 'delete' | 'tombstone';
  readonly rows: RowBatch;
}

/** The `BadRecordError.reason` for rejecting an update of a key that the target does not have. */
export const NOTHING_TO_UPDATE = 'nothing to update';

export interface Rejection {
  /** The row's index, counted from 0 across all the rows of the call. */
  readonly index: number;
  readonly error: BadRecordError;
}

/** The outcome of one `write` call. Every row of the call is counted in exactly one of these properties. */
export interface WriteResult {
  readonly written: number;
  readonly deleted: number;
  readonly rejected: readonly Rejection[];
}

/** The right to write a stream. It passes to another process when this process stalls or the group rebalances. */
export interface Lease {
  /** Aborts when the writer must not start any more requests. */
  readonly ending: AbortSignal;
  /** Aborts a little after `ending`, when the writer must stop waiting for a request that is in flight. */
  readonly ended: AbortSignal;
  /**
   * Checks whether the lease has expired without being noticed. If so, it aborts `ending` and throws. Call it
   * immediately before sending each request.
   */
  assertHeld(): void;
}

/**
 * Writes one ordered stream of changes, such as one entry's records in one Kafka partition. The runtime gets a writer
 * from `Sink.writer`, together with a lease, and calls `write` for one batch after another. A writer has no `close`
 * method: its use ends when the lease ends or `write` fails. The runtime then calls `inDoubtUntil`, so that a late
 * request of this writer cannot overwrite what the next owner of the stream writes.
 */
export interface SinkWriter {
  /**
   * Resolves only when the target has acknowledged or rejected every row, because the runtime then commits the offsets.
   * Changes to the same key must take effect in order, and writing the same changes again must be harmless. During an
   * outage, the call retries for as long as the lease lasts. The promise rejects with the lease's abort reason or with
   * a `FatalError`. Only one call runs at a time.
   */
  write(changes: readonly Changes[]): Promise<WriteResult>;
  /**
   * Returns the time (as `Date.now()`) until which a request that got no answer could still take effect. The time is in
   * the past if there is no such request. The next owner of the stream waits until then.
   */
  inDoubtUntil(): number;
  /** Explains why the current `write` is slow, as part of a sentence for a message. */
  obstacle?(): string;
}
