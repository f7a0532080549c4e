import type { Auditor } from './audit.ts';
import type { BulkLoader } from './bulk.ts';
import type { Context } from './context.ts';
import type { Field, KeyPart } from './field.ts';
import type { RowBatch } from './row-batch.ts';
import type { TargetScan } from './scan.ts';
import type { Settings, Values } from './settings.ts';
import type { Changes, Lease, Rejection, SinkEntry, SinkWriter } from './sink-writer.ts';

/** A kind of sink. `J` are its settings at the top of a job, and `E` those in each entry. */
export interface SinkConnector<J extends Settings = Settings, E extends Settings = Settings> {
  readonly name: string;
  /** The value of `type.sink` that selects it. */
  readonly type: string;
  /**
   * A word for its kind of target, which names its consumer group: `connect-<job>-<word>-sink`. The graph's sinks have
   * none, and share `connect-<job>-sink`.
   */
  readonly word?: string;
  readonly jobSettings: J;
  /** The lists of entries that it takes from a job (`tags`, `edges`), each with the settings of its entries. */
  readonly sections: Readonly<Record<string, Partial<E>>>;
  /** What an entry takes from each row. Throws a `JobError` when its settings contradict each other. */
  map(entry: SinkEntry<E>): Mapping;
  /**
   * What the rows of an entry that `map` accepts do to its target. By default each row replaces the last of its key, and
   * entries with one name share their keys.
   */
  effect?(entry: SinkEntry<E>): Effect;
  /** Warnings about entries that are each sound, but do not fit together. */
  review?(entries: readonly SinkEntry<E>[]): string[];
  /** A word for where the rows go, from which a job without a name takes its own. */
  destination(job: Values<J>): string;
  /** Does no I/O. */
  open(job: Values<J>, context: Context): Sink<E>;
}

export interface Mapping {
  readonly key: readonly KeyPart[];
  /** The values written beside the key, or `all` for every column that the source has. */
  readonly fields: readonly Field[] | 'all';
  /** Further columns that it reads. */
  readonly others?: readonly string[];
}

export interface Effect {
  /** Equal for the entries whose equal keys mean the same row of the target. */
  readonly keySpace: string;
  /** Whether a row makes its key exist. */
  readonly creates: boolean;
  /** Whether a row removes its key. */
  readonly deletes: boolean;
  /** Whether, of several rows with one key, it is the first that counts. */
  readonly firstWins: boolean;
}

export interface TargetProbe {
  /** Differs once the target has been dropped and created again. It is empty where the target has no such id. */
  readonly id: string;
  /** For each key, whether the target has it. */
  readonly present: readonly boolean[];
}

export interface Sink<E extends Settings = Settings> {
  /** Signs in, without waiting out an outage. Throws what a user has to fix before anything can be written. */
  connect(signal: AbortSignal): Promise<void>;
  /**
   * Holds an entry against the live target and tries it on some rows, writing nothing. Throws when the entry cannot
   * work at all; rows that would be rejected are part of the result.
   */
  check(entry: SinkEntry<E>, sample: readonly Changes[], signal: AbortSignal): Promise<Preview>;
  /** The statements that would create what these entries write to, worked out from their rows. */
  define(samples: readonly EntrySample<E>[]): Definition;
  /**
   * For each row, a text that is equal for exactly those rows that the target takes for the same thing, or `undefined`
   * if the row has no valid key. Waits out an outage.
   */
  identify(entry: SinkEntry<E>, changes: readonly Changes[], signal: AbortSignal): Promise<(string | undefined)[]>;
  auditor(entry: SinkEntry<E>, signal: AbortSignal): Promise<Auditor>;
  /** Reads all that the target has under the entry's name. It tries each server once, and names one that fails. */
  scan?(entry: SinkEntry<E>, signal: AbortSignal): Promise<TargetScan>;
  /** Whether the job has settings that only a scan uses, so that `check` should try one. */
  readonly expectsScan?: boolean;
  /**
   * Looks at the target, and for a few keys in it, which are `tombstone` rows. It tries once. Without this, nobody
   * notices that the target was created again.
   */
  probe?(entry: SinkEntry<E>, keys: readonly Changes[], signal: AbortSignal): Promise<TargetProbe>;
  /** A writer for one ordered stream of an entry's changes. Streams share no keys, and are written side by side. */
  writer?(entry: SinkEntry<E>, lease: Lease): SinkWriter;
  /**
   * A sink has this, `writer` or both. With both, a run loads in bulk, and following loads the first round in bulk and
   * leaves the rest, like repairs and dead letters, to `writer`. With this alone, every round is a load.
   */
  readonly bulk?: BulkLoader<E>;
  /** Resolves once the target has done with every bulk load that it was given. Waits out an outage. */
  settle?(signal: AbortSignal): Promise<void>;
  /** Signs out. It does not throw, and takes at most a few seconds. */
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
  /** Runs them, and waits until what they create takes writes. What exists already is left as it is. */
  apply(signal: AbortSignal): Promise<void>;
}

export interface Preview {
  /** What would be sent for the first few rows. */
  readonly statements: readonly string[];
  readonly rejected: readonly Rejection[];
}
