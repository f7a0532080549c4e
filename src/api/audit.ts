import type { BadRecordError } from './errors.ts';
import type { RowBatch } from './row-batch.ts';

/** Holds one entry's rows against what its target has. */
export interface Auditor {
  /** Whether, of several rows with one key, it is the first that counts. Otherwise it is the last. */
  readonly firstWins: boolean;
  /** What the target should hold for a row, or why a writer would reject it. */
  expect(rows: RowBatch, row: number, action?: 'write' | 'delete'): Expectation | BadRecordError;
  /**
   * For each key, what is wrong, or `undefined` if the target agrees with any of its contents. Waits out an outage.
   * The caller bounds how many keys and bytes it asks about at once.
   */
  compare(
    rows: readonly { readonly key: Buffer; readonly contents: readonly Buffer[] }[],
    signal: AbortSignal,
  ): Promise<(Finding | undefined)[]>;
}

export interface Expectation {
  /** Equal for exactly those rows that overwrite each other. Fit to show, as UTF-8. */
  readonly key: Buffer;
  /** It is empty for a delete, after which the target should lack the key. Otherwise it means something to the auditor alone. */
  readonly content: Buffer;
}

export interface Finding {
  readonly kind: 'missing' | 'different';
  /** A clause: `age is 30 in the graph, and 31 in the source`. */
  readonly detail: string;
}
