import type { Context, Json } from './context.ts';
import type { BadRecordError } from './errors.ts';
import type { RowBatch } from './row-batch.ts';
import type { Settings, Values } from './settings.ts';

/** The definition of a kind of source. `J` declares its top-level job settings, and `E` its settings in each entry. */
export interface SourceConnector<J extends Settings = Settings, E extends Settings = Settings> {
  readonly name: string;
  /** The values of `type.source` that select this connector. */
  readonly types: readonly string[];
  readonly jobSettings: J;
  readonly entrySettings: E;
  /** Defaults for a sink's entry settings. They apply when an entry with this source omits those settings. */
  readonly sinkDefaults?: Readonly<Record<string, unknown>>;
  /** Creates the source of one entry. It must not do any I/O. Throws a `JobError` if settings contradict each other. */
  open(config: SourceConfig<J, E>, context: Context): Source;
}

export interface SourceConfig<J extends Settings = Settings, E extends Settings = Settings> {
  /** One of the connector's `types`. */
  readonly type: string;
  readonly job: Values<J>;
  readonly entry: Values<E>;
  readonly selection?: Selection;
}

/** Describes what the runtime will do with the rows. A source may use this to read less, but it does not have to. */
export interface Selection {
  /**
   * True if each split is read only once. A source that normally lists only its newest part must then list the earlier
   * parts too.
   */
  readonly incremental: boolean;
  /**
   * True if every round reads every split with `ReadRequest.since`. A single split with all the rows then works best.
   */
  readonly byCursor?: boolean;
  /** Where the rows go. A source may use these names as the defaults for its own names. */
  readonly entry?: { readonly section: string; readonly name: string };
  /** The columns that the entry names. This matters when the entry is given every column. */
  readonly needs?: readonly string[];
  /** Only rows with this value in this column are used. */
  readonly typePartition?: { readonly column: string; readonly value: string; readonly anyCase: boolean };
}

/**
 * Reads the rows of one entry. The runtime creates it with `SourceConnector.open`. In each *round* (one pass over the
 * source), the runtime lists the splits with `splits` or `state`, and calls `read` for those that it needs. It calls
 * `close` last, also after a failure.
 *
 * A source never retries during an outage. It throws a `RetriableError`, and the runtime calls it again from the last
 * position. When its signal aborts, a call must end promptly by throwing.
 */
export interface Source {
  /** Lists the splits that exist now, in the order in which they must be read. That order is the same on every call. */
  splits(signal: AbortSignal): Promise<Split[]>;
  /**
   * Returns the same splits as `splits`, together with what the source knows about whether they are complete. With
   * `withInputs`, a query also checks the tables that it reads, which takes longer. If a source does not have this
   * method, the runtime assumes that there is no sign of missing rows.
   */
  state?(withInputs: boolean, signal: AbortSignal): Promise<SourceState>;
  /**
   * Compares two split ids in the order that `splits` uses. Either split may no longer exist. This method is required
   * if any split is `partitioned`.
   */
  compare?(id: string, otherId: string): number;
  /**
   * Streams a split in batches of limited size, and reads only a limited amount ahead of the caller. The stream ends
   * without an error only if the whole split was read. If the caller leaves its loop early, the stream must release its
   * resources.
   */
  read(split: Split, request: ReadRequest, signal: AbortSignal): AsyncIterable<SourceBatch>;
  close(): Promise<void>;
}

export interface SourceState {
  readonly splits: readonly Split[];
  /** Signs that the source may be incomplete. While there is any sign, nothing is deleted from the target. */
  readonly signs: readonly Sign[];
  /** A version of the tables that a query or a view reads. */
  readonly inputs?: string;
  /**
   * Set if the source may change, or be in the middle of a write, without any sign. The text gives the cause and the
   * fix.
   */
  readonly unseen?: string;
  /** Set if only some of the rows are read, on purpose. The text is part of a sentence for a message. */
  readonly partial?: string;
  /**
   * Set if the source seems to be one part of a larger data set, such as one date of many. The text is part of a
   * sentence for a message.
   */
  readonly subset?: string;
}

/** A sign that rows may be missing from the source at the moment. */
export interface Sign {
  /**
   * - `recent`: something changed a moment ago.
   * - `active`: another job seems to be writing to the source.
   * - `lasting`: waiting is not likely to help.
   */
  readonly kind: 'recent' | 'active' | 'lasting';
  /** Says where the problem is, what caused it and, if possible, how to fix it. It does not end with a period. */
  readonly why: string;
  /** The number of milliseconds until a `recent` sign expires. */
  readonly quietIn?: number;
}

/** Returns a sign for each split that is still being written. */
export function unfinishedSigns(splits: readonly Split[]): Sign[] {
  return splits.flatMap(({ name, incomplete }): Sign[] => {
    if (incomplete === undefined) return [];
    const { why, quietIn } = incomplete;
    return [
      { kind: quietIn === undefined ? 'active' : 'recent', why: `${name} is still being written: ${why}`, quietIn },
    ];
  });
}

/** A part of a source that one task reads from start to end, such as a file or a partition of a table. */
export interface Split {
  /** The id is unique within the source, and the same in every round. It is stored in checkpoints. */
  readonly id: string;
  /** The short name that messages and dead letters use for the split. */
  readonly name: string;
  /** Changes when the content changes. A position is valid for only one version. */
  readonly version: string;
  /**
   * The version in the format of release 0.1, if that differs. A checkpoint with this version refers to the same
   * content.
   */
  readonly formerVersion?: string;
  /** Set if `version` says nothing about the content. Every round reads such a split again. */
  readonly unversioned?: boolean;
  /** Set for a partition, or a file in a partition. The order of such splits decides which row of a key wins. */
  readonly partitioned?: boolean;
  /** If this is set and the split turns out to have no rows, the runtime adds a `Sign` with this text as its `why`. */
  readonly ifEmpty?: string;
  /** Like `ifEmpty`, but mirror mode uses it only if the split has had rows before, at this same version. */
  readonly ifEmptied?: string;
  /** How much there is to read, if that is known. The unit is the same as for `SourceBatch.progress`. */
  readonly size?: number;
  /** Whether the content can change while `version` stays the same, as the result of a query can. */
  readonly volatile?: boolean;
  /**
   * Set while something may still be writing the split. `why` is part of a sentence for a message. If the only problem
   * is that the split changed a moment ago, `quietIn` is the number of milliseconds until it counts as complete.
   */
  readonly incomplete?: { readonly why: string; readonly quietIn?: number };
}

export interface ReadRequest {
  /**
   * The columns to read. Batches must have exactly these columns, in this order and with these names. Match the names
   * with `findColumn`, and throw a `JobError` if the split does not have one of them. If this property is omitted,
   * batches have every column.
   */
  readonly columns?: readonly string[];
  /** The `position` of an earlier batch of this split. Reading starts with the first row after that batch. */
  readonly from?: Json;
  /** Set if only a sample of about this many rows is needed. A source may return more. */
  readonly limit?: number;
  /** Set if the sample is not worth expensive work. The source may then return a batch with the columns and no rows. */
  readonly columnsOnly?: boolean;
  /**
   * A hint that a row is not needed if its cell in `column` is below `value`. Depending on `kind`, the value is a whole
   * number, a time such as `2024-02-29 12:34:56`, or text that is compared by its bytes. A source may still return such
   * rows. It must return the rows in which the column is NULL.
   */
  readonly since?: { readonly column: string; readonly kind: 'number' | 'time' | 'text'; readonly value: string };
}

export interface SourceBatch {
  readonly rows: RowBatch;
  /** For each row, the line on which it starts, or its row number if the split has no lines. Both count from 1. */
  readonly lines: ArrayLike<number>;
  /** The rows in the same part of the split that could not be read. */
  readonly unreadable: readonly UnreadableRow[];
  /**
   * Where to resume after this batch. It is stored in checkpoints, so every later release must understand it. Omit it
   * if the split's rows have no stable order. Such a split is read again from the start after an interruption.
   */
  readonly position?: Json;
  /** The text columns that the split has so far marked as text and not as numbers, as JSON does with quotes. */
  readonly quoted?: readonly string[];
  /** How much of the split's `size` has been read so far. */
  readonly progress?: number;
}

export interface UnreadableRow {
  readonly line: number;
  /** The row's original bytes in the split. */
  readonly raw: Uint8Array;
  /** The error's message gives the cause and the fix. The runtime puts the split's name and the line in front of it. */
  readonly error: BadRecordError;
}
