import type { BadRecordError, Changes } from '../../api/index.ts';

export interface Sample {
  readonly changes: Changes[];
  /** Where each row of `changes` is from. */
  readonly origins: string[];
  readonly unreadable: { origin: string; error: BadRecordError }[];
  /** Or the partitions of another producer's topics. */
  readonly splits: number;
  /** How many rows were passed over. */
  filtered: number;
  /** The text columns that the source marks as text and not as numbers. */
  quoted?: readonly string[];
  /** The columns of change events with no schema that held only integers, and that `encodings` does not name. */
  readonly undeclaredIntegers?: readonly string[];
}

export interface SampleLimits {
  readonly rows: number;
  /** The most rows to pass over. */
  readonly scanned: number;
  readonly bytes: number;
}
