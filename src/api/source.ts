import type { Context, Json } from './context.ts';
import type { BadRecordError } from './errors.ts';
import type { RowBatch } from './row-batch.ts';
import type { Settings, Values } from './settings.ts';

/** A kind of source. `J` are its settings at the top of a job, and `E` those in each entry. */
export interface SourceConnector<J extends Settings = Settings, E extends Settings = Settings> {
  readonly name: string;
  /** The values of `type.source` that select it. */
  readonly types: readonly string[];
  readonly jobSettings: J;
  readonly entrySettings: E;
  /** Values for those of a sink's entry settings that an entry with this source leaves out. */
  readonly sinkDefaults?: Readonly<Record<string, unknown>>;
  /** Does no I/O. Throws a `JobError` when the settings contradict each other. */
  open(config: SourceConfig<J, E>, context: Context): Source;
}

export interface SourceConfig<J extends Settings = Settings, E extends Settings = Settings> {
  /** One of the connector's `types`. */
  readonly type: string;
  readonly job: Values<J>;
  readonly entry: Values<E>;
  readonly selection?: Selection;
}

/** What the runtime will do with the rows. A source may use it to read less; the runtime does not depend on that. */
export interface Selection {
  /** Each split is read once, so a source that would list only its newest part has to list the earlier ones too. */
  readonly incremental: boolean;
  /** Every round reads every split, with `since`, so one split that holds them all serves best. */
  readonly byCursor?: boolean;
  /** Where the rows go, for a source whose own names default to these. */
  readonly entry?: { readonly section: string; readonly name: string };
  /** The columns that the entry names, which matters when it is given every column. */
  readonly needs?: readonly string[];
  /** Only rows with this value in this column are used. */
  readonly typePartition?: { readonly column: string; readonly value: string; readonly anyCase: boolean };
}

/**
 * The rows of one entry. A source never waits out an outage itself: it throws a `RetriableError`, and the runtime calls
 * it again from the last position. Both calls end promptly, by throwing, when their signal aborts.
 */
export interface Source {
  /** What there is to read now, in the order in which it is to be read, which is the same on every call. */
  splits(signal: AbortSignal): Promise<Split[]>;
  /**
   * The same splits, with what the source can tell about whether they are complete. With `withInputs`, a query also
   * looks at the tables that it reads, which takes longer. Without this method, nothing is taken to be amiss.
   */
  state?(withInputs: boolean, signal: AbortSignal): Promise<SourceState>;
  /** Compares two splits by their ids, in the order of `splits`. Either may be gone. Needed if any is `partitioned`. */
  compare?(id: string, otherId: string): number;
  /**
   * Streams a split in batches of bounded size, reading ahead of the caller by a bounded amount. It ends without an
   * error only when the split was read whole. Leaving the loop early frees whatever it holds.
   */
  read(split: Split, request: ReadRequest, signal: AbortSignal): AsyncIterable<SourceBatch>;
  close(): Promise<void>;
}

export interface SourceState {
  readonly splits: readonly Split[];
  /** While there is any, nothing is deleted. */
  readonly signs: readonly Sign[];
  /** A version of the tables behind a query or a view. */
  readonly inputs?: string;
  /** Set if the source may change, or be in the middle of a write, with no sign. It gives the cause and the remedy. */
  readonly unseen?: string;
  /** Set if only some of the rows are read, on purpose. It is a clause for a message. */
  readonly partial?: string;
  /** Set if the source seems to be one part of a larger whole, such as one date of many. It is a clause too. */
  readonly subset?: string;
}

/** A sign that the source may lack rows at the moment. */
export interface Sign {
  /**
   * `recent`: something changed a moment ago. `active`: a job seems to be writing. `lasting`: waiting is not likely to
   * help.
   */
  readonly kind: 'recent' | 'active' | 'lasting';
  /** The place, the cause and any remedy, without a final full stop. */
  readonly why: string;
  /** In how many milliseconds a `recent` sign ends. */
  readonly quietIn?: number;
}

/** A sign for each split that is still being written. */
export function unfinishedSigns(splits: readonly Split[]): Sign[] {
  return splits.flatMap(({ name, incomplete }): Sign[] => {
    if (incomplete === undefined) return [];
    const { why, quietIn } = incomplete;
    return [
      { kind: quietIn === undefined ? 'active' : 'recent', why: `${name} is still being written: ${why}`, quietIn },
    ];
  });
}

/** A part of a source that is read from start to end by one task: a file, a partition of a table. */
export interface Split {
  /** Unique within the source, and the same in every round. Stored in checkpoints. */
  readonly id: string;
  /** The short name by which messages and dead letters refer to it. */
  readonly name: string;
  /** Changes when the content does. A position is good for one version only. */
  readonly version: string;
  /** The version as release 0.1 spelt it, if that differs. A checkpoint may have it, and it means the same content. */
  readonly formerVersion?: string;
  /** Set if `version` says nothing about the content. Every round reads such a split again. */
  readonly unversioned?: boolean;
  /** Set for a partition, or a file in one. The order of such splits decides which row of a key wins. */
  readonly partitioned?: boolean;
  /** The `why` of a sign that applies if the split turns out to have no rows. */
  readonly ifEmpty?: string;
  /** The same, but a mirror heeds it only if the split has had rows at this very version. */
  readonly ifEmptied?: string;
  /** How much there is to read, in the unit of `SourceBatch.progress`, where that is known. */
  readonly size?: number;
  /** Whether the content can change while `version` does not, as a query's does. */
  readonly volatile?: boolean;
  /**
   * Set while something may still be writing it. `why` is a clause for a message. `quietIn` is in how many milliseconds
   * it will count as complete, if all that is amiss is that it changed a moment ago.
   */
  readonly incomplete?: { readonly why: string; readonly quietIn?: number };
}

export interface ReadRequest {
  /**
   * The columns wanted. Batches have exactly these, in this order and under these names, matched by `findColumn`;
   * one that the split lacks is a `JobError`. When this is left out, batches have every column.
   */
  readonly columns?: readonly string[];
  /** The position of an earlier batch of this split: reading starts with the row after that batch. */
  readonly from?: Json;
  /** Says that only a sample of about this many rows is wanted. A source may give more. */
  readonly limit?: number;
  /** Says that the sample is not worth heavy work: a batch with the columns and no rows will do. */
  readonly glance?: boolean;
  /**
   * Says that rows are of no use where this column is below `value`: a whole number, `2024-02-29 12:34:56`, or text in
   * the order of its bytes. A source may give them all the same, and has to give those where it is NULL.
   */
  readonly since?: { readonly column: string; readonly kind: 'number' | 'time' | 'text'; readonly value: string };
}

export interface SourceBatch {
  readonly rows: RowBatch;
  /** For each row, the line on which it starts, or its number in a split that has no lines. Counted from 1. */
  readonly lines: ArrayLike<number>;
  /** Rows in the same stretch of the split that could not be read. */
  readonly unreadable: readonly UnreadableRow[];
  /**
   * Where to go on after this batch. Stored in checkpoints, so every later release must understand it. A split whose
   * rows have no stable order gives none, and starts again when it is interrupted.
   */
  readonly position?: Json;
  /** The text columns that the split has so far marked as text and not as numbers, as JSON does with quotes. */
  readonly quoted?: readonly string[];
  /** How much of the split's `size` lies behind. */
  readonly progress?: number;
}

export interface UnreadableRow {
  readonly line: number;
  /** The row as the split has it. */
  readonly raw: Uint8Array;
  /** Its message gives cause and remedy. The runtime puts the split and the line in front. */
  readonly error: BadRecordError;
}
