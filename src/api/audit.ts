import type { BadRecordError } from './errors.ts';
import type { RowBatch } from './row-batch.ts';

/** Compares the rows of one entry with the data in its target. The `verify` command uses it. */
export interface Auditor {
  /** True if the first of several rows with the same key takes effect. False if the last row does. */
  readonly firstWins: boolean;
  /** Returns what the target should contain for a row, or the error with which a writer would reject the row. */
  expect(rows: RowBatch, row: number, action?: 'write' | 'delete'): Expectation | BadRecordError;
  /**
   * Looks up each key in the target. The result for a key is `undefined` if the target matches any of the key's
   * `contents`, and otherwise describes the difference. The call retries during an outage. The caller limits how many
   * keys and bytes it passes in one call.
   */
  compare(
    rows: readonly { readonly key: Buffer; readonly contents: readonly Buffer[] }[],
    signal: AbortSignal,
  ): Promise<(Finding | undefined)[]>;
}

export interface Expectation {
  /** Two rows have the same key if, and only if, one overwrites the other. It is UTF-8 text that messages can show. */
  readonly key: Buffer;
  /**
   * Empty for a delete, after which the target should not have the key. Otherwise only the auditor can interpret it.
   */
  readonly content: Buffer;
}

export interface Finding {
  readonly kind: 'missing' | 'different';
  /** Part of a sentence for a message, such as `age is 30 in the graph, and 31 in the source`. */
  readonly detail: string;
}
