import type { Auditor } from './audit.ts';
import type { BulkLoader } from './bulk.ts';
import type { Context } from './context.ts';
import type { Field, KeyPart } from './field.ts';
import type { RowBatch } from './row-batch.ts';
import type { TargetScan } from './scan.ts';
import type { Settings, Values } from './settings.ts';
import type { Changes, Lease, Rejection, SinkEntry, SinkWriter } from './sink-writer.ts';

/** The definition of a kind of sink. `J` declares its top-level job settings, and `E` its settings in each entry. */
export interface SinkConnector<J extends Settings = Settings, E extends Settings = Settings> {
  readonly name: string;
  /** The value of `type.sink` that selects this connector. */
  readonly type: string;
  /**
   * A word for the kind of target, which is used in the name of the consumer group: `connect-<job>-<word>-sink`. The
   * sinks that write to the graph have no word, and share the group `connect-<job>-sink`.
   */
  readonly word?: string;
  readonly jobSettings: J;
  /** The lists of entries that the sink reads from a job (`tags`, `edges`), each with the settings of its entries. */
  readonly sections: Readonly<Record<string, Partial<E>>>;
  /** Returns what an entry takes from each row. Throws a `JobError` if the entry's settings contradict each other. */
  map(entry: SinkEntry<E>): Mapping;
  /**
   * Describes what an entry's rows do to the target. It is called only for an entry that `map` accepts. By default,
   * each row replaces the previous row with the same key, and entries with the same name share their keys.
   */
  effect?(entry: SinkEntry<E>): Effect;
  /** Returns warnings about entries that are each valid, but that conflict with each other. */
  review?(entries: readonly SinkEntry<E>[]): string[];
  /** Returns a word for where the rows go. A job that has no name derives its name from this word. */
  destination(job: Values<J>): string;
  /** Creates the sink. It must not do any I/O. */
  open(job: Values<J>, context: Context): Sink<E>;
}

export interface Mapping {
  readonly key: readonly KeyPart[];
  /** The values that are written in addition to the key, or `all` for every column of the source. */
  readonly fields: readonly Field[] | 'all';
  /** Any other columns that the entry reads. */
  readonly others?: readonly string[];
}

export interface Effect {
  /** Entries have the same key space if equal keys in them refer to the same row of the target. */
  readonly keySpace: string;
  /** Whether a row creates its key in the target. */
  readonly creates: boolean;
  /** Whether a row removes its key from the target. */
  readonly deletes: boolean;
  /** True if the first of several rows with the same key takes effect. False if the last row does. */
  readonly firstWins: boolean;
}

export interface TargetProbe {
  /** An id that changes when the target is dropped and created again. It is empty if the target has no such id. */
  readonly id: string;
  /** For each key, whether the target has it. */
  readonly present: readonly boolean[];
}

/**
 * A job's access to its target. The runtime creates it with `SinkConnector.open`, and uses it for all of the sink's
 * entries. The checks before a run call `connect`, and then `check` for each entry. Rows are then written through
 * `writer` or `bulk`, and `close` is called last. Each method says whether it retries during an outage or tries only
 * once. A `FatalError` stops the task.
 */
export interface Sink<E extends Settings = Settings> {
  /**
   * Logs in, and does not retry during an outage. Throws if the user has to fix something before rows can be written.
   */
  connect(signal: AbortSignal): Promise<void>;
  /**
   * Validates an entry against the target's current state, and tries the entry on some sample rows without writing
   * anything. Throws if the entry cannot work at all. Rows that would be rejected are returned in the result.
   */
  check(entry: SinkEntry<E>, sample: readonly Changes[], signal: AbortSignal): Promise<Preview>;
  /** Returns the statements that would create what these entries write to. They are inferred from the sample rows. */
  define(samples: readonly EntrySample<E>[]): Definition;
  /**
   * Returns a text for each row, or `undefined` if the row has no valid key. Two rows get the same text if, and only
   * if, the target treats them as the same row. The call retries during an outage.
   */
  identify(entry: SinkEntry<E>, changes: readonly Changes[], signal: AbortSignal): Promise<(string | undefined)[]>;
  auditor(entry: SinkEntry<E>, signal: AbortSignal): Promise<Auditor>;
  /**
   * Starts a scan of all the rows under the entry's name. It tries each server once, and its error names a server that
   * fails.
   */
  scan?(entry: SinkEntry<E>, signal: AbortSignal): Promise<TargetScan>;
  /** True if the job has settings that only a scan uses. The `check` command then also tries to start a scan. */
  readonly expectsScan?: boolean;
  /**
   * Reads the target's id, and checks whether the target has a few keys, which are given as `tombstone` rows. It does
   * not retry. Without this method, the runtime cannot notice that the target was dropped and created again.
   */
  probe?(entry: SinkEntry<E>, keys: readonly Changes[], signal: AbortSignal): Promise<TargetProbe>;
  /**
   * Creates a writer for one ordered stream of an entry's changes. Streams share no keys, and are written concurrently.
   */
  writer?(entry: SinkEntry<E>, lease: Lease): SinkWriter;
  /**
   * A sink has `bulk`, `writer` or both. If it has both, a normal run loads in bulk. With `--follow`, only the first
   * round is loaded in bulk, and `writer` handles the later rounds, as it handles repairs and dead letters. If a sink
   * has only `bulk`, every round is a bulk load.
   */
  readonly bulk?: BulkLoader<E>;
  /** Resolves once the target has finished every bulk load that it was given. The call retries during an outage. */
  settle?(signal: AbortSignal): Promise<void>;
  /** Logs out. It must not throw, and must finish within a few seconds. */
  close(): Promise<void>;
}

export interface EntrySample<E extends Settings = Settings> {
  readonly entry: SinkEntry<E>;
  readonly batches: readonly RowBatch[];
  /** The columns that the source marks as text and not as numbers. */
  readonly quoted?: readonly string[];
}

export interface Definition {
  readonly statements: readonly string[];
  /** Runs the statements, and waits until the new objects accept writes. Objects that already exist are not changed. */
  apply(signal: AbortSignal): Promise<void>;
}

export interface Preview {
  /** The statements that would be sent for the first few rows. */
  readonly statements: readonly string[];
  readonly rejected: readonly Rejection[];
}
