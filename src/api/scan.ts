import type { RowBatch } from './row-batch.ts';
import { type Schema, textSchema } from './schema.ts';

const STORED_KEYS = [1, 2, 3].map((parts) => textSchema(Array.from({ length: parts }, (_, part) => `stored ${part}`)));

/**
 * Returns the schema of `tombstone` rows whose keys are in the form that the target stores. No prefix, hash or trimming
 * is applied to such keys, and they may have a part that the entry's own keys do not have.
 */
export function storedKeySchema(parts: number): Schema | undefined {
  return STORED_KEYS[parts - 1];
}

export function isStoredKey(schema: Schema): boolean {
  return STORED_KEYS.includes(schema);
}

/** Reads all the rows that a target has under one name, such as one tag. Its reads retry during an outage. */
export interface TargetScan {
  /** Streams the rows. A row that exists during the whole scan is returned exactly once. */
  batches(signal: AbortSignal): AsyncIterable<RowBatch>;
  /**
   * Returns a key that is equal for two rows if, and only if, the target treats them as the same row. It is UTF-8 text
   * that messages can show.
   */
  keyOf(rows: RowBatch, row: number): Buffer;
  /**
   * Converts a key from an entry's `Auditor` or from `Sink.identify` to the form that `keyOf` returns. `parts` is the
   * number of parts in the entry's keys.
   */
  wholeKey(key: Buffer, parts: number): Buffer;
  /**
   * Returns the names of the columns that form a row's stored key in a tombstone. `parts` is the number of parts in the
   * keys of the entry that the tombstone is for.
   */
  keyColumns(parts: number, rows: RowBatch, row: number): readonly string[];
  /** A short text that changes when the row is written with other values. */
  digestOf(rows: RowBatch, row: number): Buffer;
  /** For a target whose rows refer to each other: finds inconsistent references. It sorts in `spillFolder`. */
  integrity?(spillFolder: string, signal: AbortSignal): Promise<Integrity | undefined>;
}

export interface Integrity {
  /** The number of edges whose two stored directions differ, or that are stored in only one direction. */
  readonly asymmetric: number;
  readonly examples: readonly { readonly key: string; readonly detail: string }[];
  /** The number of edges that start at a vertex with no tag, and the number that end at such a vertex. */
  readonly withoutSource: number;
  readonly withoutTarget: number;
}

/** Writes scanned rows to files, together with a job that loads them again. None of this is visible before `finish`. */
export interface Backup {
  /** `rows` is called again if the file has to be restarted, and must then return the same rows. */
  add(scan: TargetScan, rows: () => AsyncIterable<RowBatch>): Promise<void>;
  /** Makes the files durable, and returns the path of the job. */
  finish(): Promise<string>;
}
