// Detects table formats whose folders also hold deleted, replaced and uncommitted rows. Only the table's log says which
// files are current, so these folders cannot be read as plain files.
import { posix } from 'node:path';
import { JobError, type Logger } from '../../src/api/index.ts';
import type { FileSystem } from '../shared/file-system/file-system.ts';
import type { Found } from '../shared/file-system/find-files.ts';
import { unlessRefused } from '../shared/file-system/work-in-progress.ts';

/**
 * Each kind of table has a folder named `marker`. If that name is common, a file in the folder must match `file` too.
 */
const LAYOUTS: readonly { kind: string; marker: string; file?: RegExp }[] = [
  { kind: 'a Delta Lake table', marker: '_delta_log' },
  { kind: 'a Hudi table', marker: '.hoodie' },
  { kind: 'an Iceberg table', marker: 'metadata', file: /^(v\d+|\d+-.+)(\.gz)?\.metadata\.json(\.gz)?$/ },
  { kind: 'a Paimon table', marker: 'snapshot', file: /^snapshot-\d+$/ },
];
/**
 * Hive pads write ids to seven digits. Names like `base_2024` and `delta_20240101_20240102` may be ordinary folders.
 */
const ACID_FOLDER =
  /^(base_\d{7}|(delete_)?delta_\d{7}_\d{7,}(_\d+)?|(delete_)?delta_\d{7,}_\d{7,}_\d{4}|(base|delta_\d+)_\d+(?=_v))(_v\d+)?$/;
const ACID_FILE = /^(_orc_acid_version|_metadata_acid)$/;
const STREAM_LOG = '_spark_metadata';

/** Throws a `JobError` if a searched folder, or a folder above it, belongs to such a table. */
export async function refuseTableLayouts(
  files: FileSystem,
  found: Found,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  const tableError = (folder: string, kind: string, evidence: string): JobError =>
    new JobError(
      `${files.show(folder)} is ${kind}: it has ${evidence}. Its files also hold deleted, replaced and uncommitted ` +
        'rows. Read the table through Hive or Spark Thrift Server, with type.source: hive.',
    );
  for (const folder of await foldersAround(files, found)) {
    const name = posix.basename(folder);
    const listed = found.listings.get(folder)?.map(({ path }) => posix.basename(path));
    const acid = 'a transactional (ACID) Hive table';
    if (ACID_FOLDER.test(name)) throw tableError(posix.dirname(folder), acid, `the folder ${name}`);
    const acidFile = listed?.find((own) => ACID_FILE.test(own));
    if (acidFile !== undefined) throw tableError(folder, `part of ${acid}`, acidFile);

    // A folder above the path may be very large, so we look up the marker by name instead of listing the folder.
    const has = async (marker: string): Promise<boolean> =>
      listed?.includes(marker) ?? (await unlessRefused(files.stat(posix.join(folder, marker), signal))) !== undefined;
    for (const { kind, marker, file } of LAYOUTS) {
      if (!(await has(marker))) continue;
      if (file === undefined) throw tableError(folder, kind, marker);
      const children = (await unlessRefused(files.list(posix.join(folder, marker), signal))) ?? [];
      const match = children.map(({ path }) => posix.basename(path)).find((own) => file.test(own));
      if (match !== undefined) throw tableError(folder, kind, `${marker}/${match}`);
    }
    if (await has(STREAM_LOG)) {
      log.warn(
        `${files.show(folder)} has ${STREAM_LOG}, so it may hold files that Spark Structured Streaming never ` +
          'committed, and they are read too. To leave them out, read it through Spark Thrift Server.',
      );
    }
  }
}

/** Returns the folders that contain the files, and all their ancestors. Parents come before their children. */
async function foldersAround(files: FileSystem, { files: found, listings, root, isOneFile }: Found): Promise<string[]> {
  const real = await files.realPath?.(isOneFile && found.length > 0 ? found[0].path : root);
  const starts = [root, real ?? root, ...found.map(({ path }) => posix.dirname(path))];
  // An ACID table that was emptied has a base folder with no files.
  starts.push(...[...listings.keys()].filter((folder) => ACID_FOLDER.test(posix.basename(folder))));
  const folders = new Set<string>();
  for (const start of starts) {
    for (let folder = start; !folders.has(folder); folder = posix.dirname(folder)) folders.add(folder);
  }
  return [...folders].sort();
}
