// What is known of one piece of a load. docs/formats.md describes it.
import { FatalError, type OffsetRange } from '../../src/api/index.ts';

export const MANIFEST_FORMAT = 1;

export interface SchemaMark {
  readonly kind: 'tag' | 'edge';
  readonly name: string;
  readonly id: number;
  readonly version: number;
}

/** A key of a file, to be read back. Its literals have a character for each byte. */
export interface Sample {
  /** The id of its tag or edge. */
  readonly schema: number;
  /** `id`, or `source->target@rank`. For an `inbound` edge, only its target. */
  readonly key: string;
  readonly inbound?: boolean;
  /** By the property's position, the long ones left out. A key that is deleted has none. */
  readonly values?: Readonly<Record<string, string>>;
  /** When its TTL ends, as `Date.now()`. */
  readonly expires?: number;
}

export interface FileNote {
  /** `<partition>/<name>.sst` */
  readonly path: string;
  readonly bytes: number;
  readonly sha256: string;
  readonly keys: number;
  /** How many of the keys it deletes. */
  readonly deletions: number;
  readonly samples: readonly Sample[];
}

export interface Manifest {
  readonly version: typeof MANIFEST_FORMAT;
  /** `<job>-<16 digits>`, with which the names of its files start. */
  readonly piece: string;
  readonly space: { readonly name: string; readonly id: number; readonly partitions: number };
  readonly tagless: boolean;
  /** `nebula.timeZone`, if it was set. */
  readonly timeZone?: string;
  readonly schemas: readonly SchemaMark[];
  readonly offsets: readonly OffsetRange[];
  /** Rows of the topics, before those of one key were merged. */
  readonly rows: { readonly written: number; readonly deleted: number; readonly rejected: number };
  readonly files: readonly FileNote[];
}

/** What Kafka keeps of a piece: its name, and the digest of its manifest. */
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

/** For bytes whose digest a receipt has vouched for. */
export function parseManifest(bytes: Buffer): Manifest {
  const manifest = JSON.parse(bytes.toString()) as Manifest;
  requireKnownFormat(manifest);
  return manifest;
}
