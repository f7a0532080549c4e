import type { BadRecordError, Changes } from '../../api/index.ts';

export interface Sample {
  readonly changes: Changes[];
  /** Where each row of `changes` is from. */
  readonly origins: string[];
  readonly unreadable: { origin: string; error: BadRecordError }[];
  /** The number of splits, or the number of partitions if the entry reads another producer's topics. */
  readonly splits: number;
  /** How many rows were filtered out. */
  filtered: number;
  /** The text columns that the source marks as text and not as numbers. */
  quoted?: readonly string[];
  /** In change events without a schema: the columns that held only integers and that `encodings` does not name. */
  readonly undeclaredIntegers?: readonly string[];
}

export interface SampleLimits {
  readonly rows: number;
  /** The maximum number of filtered rows to skip. */
  readonly scanned: number;
  readonly bytes: number;
}
