import type { BadRecordError } from './errors.ts';
import type { RowBatch } from './row-batch.ts';
import type { Settings, Values } from './settings.ts';

export interface SinkEntry<E extends Settings = Settings> {
  readonly section: string;
  /** What it writes to: a tag, an edge. Several entries may have the same name. */
  readonly name: string;
  /** For messages: `job.conf:12: tag player`. */
  readonly place: string;
  /** The most rows that a request should hold. */
  readonly batch: number;
  /** Only those of its section are present. */
  readonly settings: Values<E>;
}

/** Consecutive changes of one kind. */
export interface Changes {
  /**
   * `write` rows are written as the entry says. `delete` rows name, by the same columns, what to remove. `tombstone`
   * rows do too, but their columns are the finished parts of `Mapping.key`, in order, or those of `storedKeySchema`.
   */
  readonly action: 'write' | 'delete' | 'tombstone';
  readonly rows: RowBatch;
}

/** The `reason` for refusing an update of a key that the target does not have. */
export const NOTHING_TO_UPDATE = 'nothing to update';

export interface Rejection {
  /** Counted from 0 through all the rows of the call. */
  readonly index: number;
  readonly error: BadRecordError;
}

/** Every row of the call is in exactly one of these. */
export interface WriteResult {
  readonly written: number;
  readonly deleted: number;
  readonly rejected: readonly Rejection[];
}

/** The right to write a stream, which passes to another process when this one stalls or the group changes. */
export interface Lease {
  /** Aborts when no further request may be started. */
  readonly ending: AbortSignal;
  /** Aborts a little later, when a request in flight is no longer waited for. */
  readonly ended: AbortSignal;
  /** Aborts `ending` and throws if the lease has run out unnoticed. Called last thing before a request is sent. */
  assertHeld(): void;
}

export interface SinkWriter {
  /**
   * Resolves only when the target has acknowledged or refused every row: the runtime commits offsets on that. Changes
   * to one key take effect in order, and writing the same changes again is harmless. An outage is waited out for as
   * long as the lease lasts. It rejects with the lease's reason or a `FatalError`. One call runs at a time.
   */
  write(changes: readonly Changes[]): Promise<WriteResult>;
  /**
   * Until when (as `Date.now()`) a request that got no answer could still take effect; in the past if there is none.
   * Whoever takes over the stream waits until then.
   */
  unsettledUntil(): number;
  /** Why the present `write` takes long, as a clause for a message. */
  obstacle?(): string;
}
