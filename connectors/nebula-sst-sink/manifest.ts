// The manifest lists the files and contents of one piece of a bulk load. docs/formats.md describes the format.
import { FatalError, type OffsetRange } from '../../src/api/index.ts';

export const MANIFEST_FORMAT = 1;

export interface SchemaMark {
  readonly kind: 'tag' | 'edge';
  readonly name: string;
  readonly id: number;
  readonly version: number;
}

/** A key from an SST file, which is read back after INGEST. Its literals have one character for each byte. */
export interface Sample {
  /** The id of its tag or edge. */
  readonly schema: number;
  /** `id`, or `source->target@rank`. For an `inbound` edge, only its target. */
  readonly key: string;
  readonly inbound?: boolean;
  /** The literals by property position. Long literals are left out. A deleted key has no `values`. */
  readonly values?: Readonly<Record<string, string>>;
  /** When the row's TTL expires, in milliseconds since 1970. */
  readonly expires?: number;
}

export interface FileNote {
  /** `<partition>/<name>.sst` */
  readonly path: string;
  readonly bytes: number;
  readonly sha256: string;
  readonly keys: number;
  /** How many of the keys are deletions. */
  readonly deletions: number;
  readonly samples: readonly Sample[];
}

export interface Manifest {
  readonly version: typeof MANIFEST_FORMAT;
  /** `<job>-<16 digits>`. The names of the piece's files start with this prefix. */
  readonly piece: string;
  readonly space: { readonly name: string; readonly id: number; readonly partitions: number };
  readonly tagless: boolean;
  /** `nebula.timeZone`, if it was set. */
  readonly timeZone?: string;
  readonly schemas: readonly SchemaMark[];
  readonly offsets: readonly OffsetRange[];
  /** Counts of the rows from the topics, before rows with the same key were merged. */
  readonly rows: { readonly written: number; readonly deleted: number; readonly rejected: number };
  readonly files: readonly FileNote[];
}

/** What is stored in Kafka for a piece: its name and the digest of its manifest. */
export type Receipt = { readonly version: number; readonly piece: string; readonly sha256: string };

export function manifestBytes(manifest: Manifest): Buffer {
  return Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`);
}

export function requireKnownFormat({ version, piece }: { version: number; piece: string }): void {
  if (version === MANIFEST_FORMAT) return;
  throw new FatalError(
    `The SST files ${piece} are in format ${version}, which a later release wrote. Upgrade nebula-connect.`,
  );
}

/** The caller must already have checked the bytes against the digest in a receipt. */
export function parseManifest(bytes: Buffer): Manifest {
  const manifest = JSON.parse(bytes.toString()) as Manifest;
  requireKnownFormat(manifest);
  return manifest;
}
