import { FatalError } from '../../src/api/index.ts';

export const RECEIPT_VERSION = 1;

/** The files of one column family. */
export type Batch = {
  readonly namespace: string;
  readonly table: string;
  readonly family: string;
  readonly files: number;
  readonly bytes: number;
  /** The keys, in base64, of a few rows that have values. */
  readonly witnesses: readonly string[];
};

/** The record of a staged piece, which is stored in Kafka. */
export type Receipt = {
  readonly version: number;
  /** The URL of the piece's folder. */
  readonly folder: string;
  /** The timestamp of the piece's cells. */
  readonly time: number;
  readonly batches: readonly Batch[];
};

export function requireKnown({ version, folder }: Receipt): void {
  if (version <= RECEIPT_VERSION) return;
  throw new FatalError(
    `The record of ${folder} is in format ${version}, which a later release wrote. Upgrade nebula-connect.`,
  );
}
