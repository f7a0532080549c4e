import type { RowBatch } from './row-batch.ts';
import { type Schema, textSchema } from './schema.ts';

const STORED_KEYS = [1, 2, 3].map((parts) => textSchema(Array.from({ length: parts }, (_, part) => `stored ${part}`)));

/**
 * The columns of `tombstone` rows whose keys are spelt as the target stores them. No prefix, hash or trimming applies to
 * those, and they may have a part that the entry's own keys lack.
 */
export function storedKeySchema(parts: number): Schema | undefined {
  return STORED_KEYS[parts - 1];
}

export function isStoredKey(schema: Schema): boolean {
  return STORED_KEYS.includes(schema);
}

/** Reads all the rows that a target has under one name, such as one tag. Its reads wait out an outage. */
export interface TargetScan {
  /** Each row that is there from the first batch to the last is given exactly once. */
  batches(signal: AbortSignal): AsyncIterable<RowBatch>;
  /** Equal for exactly those rows that the target takes for the same thing. Fit to show, as UTF-8. */
  keyOf(rows: RowBatch, row: number): Buffer;
  /** The same for a key as an entry's auditor or `identify` gives it, where the entry's keys have this many parts. */
  wholeKey(key: Buffer, parts: number): Buffer;
  /** The columns that make up a row's stored key, in a tombstone for an entry whose own keys have this many parts. */
  keyColumns(parts: number, rows: RowBatch, row: number): readonly string[];
  /** A short text that changes when the row is written with other values. */
  digestOf(rows: RowBatch, row: number): Buffer;
  /** For a target whose rows refer to each other: what is amiss with these. It sorts in `spillFolder`. */
  integrity?(spillFolder: string, signal: AbortSignal): Promise<Integrity | undefined>;
}

export interface Integrity {
  /** Edges whose two stored directions differ, or that have only one. */
  readonly asymmetric: number;
  readonly examples: readonly { readonly key: string; readonly detail: string }[];
  /** Edges that start, and that end, at a vertex with no tag. */
  readonly withoutSource: number;
  readonly withoutTarget: number;
}

/** Writes scanned rows to files, with a job that loads them again. Nothing that it writes is visible before `finish`. */
export interface Backup {
  /** `rows` is called again if the file has to be started anew, and gives the same rows. */
  add(scan: TargetScan, rows: () => AsyncIterable<RowBatch>): Promise<void>;
  /** Makes the files durable, and gives the job's path. */
  finish(): Promise<string>;
}
