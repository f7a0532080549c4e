import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import { FatalError, type Sign, type Split } from '../../src/api/index.ts';
import { TlsFileError, TlsHandshakeError } from '../../src/tls/index.ts';
import { busyMark, type CompletenessConfig, incompleteness, recentChange } from '../shared/file-system/completeness.ts';
import type { FileSystem } from '../shared/file-system/file-system.ts';
import { findFiles, type Found } from '../shared/file-system/find-files.ts';
import { locate, type FileSystemConfig } from '../shared/file-system/location.ts';
import { SignFinder } from '../shared/file-system/work-in-progress.ts';
import type { Description } from './description.ts';

export const QUIET = { info(): void {}, warn(): void {} };
/** The metastore stores times in whole seconds, so a second write in the same second would not change the version. */
const METASTORE_TICK = 1000;
const SEE_FILES = 'If they are on HDFS, set hdfs.webhdfs, and an hdfs.user who may list them';

export type SplitState = Omit<Split, 'id' | 'name'>;

interface Folder {
  readonly files: FileSystem;
  readonly finder: SignFinder;
  readonly path: string;
  readonly exists: boolean;
}

/**
 * Inspects the folders of one table, to find their versions and any signs of an unfinished write. The metastore knows
 * only about writes that went through Hive. So the files are also checked where they are reachable: on this machine's
 * disk, or on HDFS if the job gives the address of WebHDFS.
 *
 * `Table.state` creates one for each listing. It calls `inspectTable`, then `stateOf` for the table or for each
 * partition, and then `close`. A folder that cannot be read is not an error: the reason is recorded in `unseen`.
 */
export class Storage {
  readonly signs: Sign[] = [];
  /** Has the same meaning as `SourceState.unseen`. */
  unseen: string | undefined;
  readonly #table: Description;
  readonly #shown: string;
  readonly #config: CompletenessConfig & FileSystemConfig;
  readonly #signal: AbortSignal;
  /** The open file systems, by the scheme and host of a location. */
  readonly #systems = new Map<string, { files: FileSystem; finder: SignFinder }>();
  #isTableSeen = false;

  constructor(table: Description, shown: string, config: CompletenessConfig & FileSystemConfig, signal: AbortSignal) {
    this.#table = table;
    this.#shown = shown;
    this.#config = config;
    this.#signal = signal;
  }

  /**
   * Inspects the table's own folder. A job that writes any partition keeps its unfinished files there. Call this first.
   */
  async inspectTable(): Promise<void> {
    if (this.#table.contents !== 'files') return;
    const folder = await unlessUnreadable(this.#folder(this.#table));
    this.#isTableSeen = folder?.exists === true;
    if (folder?.exists) this.signs.push(...(await folder.finder.from(folder.path)));
  }

  /**
   * The state of the table itself or of one partition. With `needsRows`, an empty split counts as a sign of an
   * unfinished write, unless a job has marked the folder as successfully written.
   */
  async stateOf(own: Description, name: string, needsRows: boolean): Promise<SplitState> {
    const { contents } = this.#table;
    const { version, changedAt, isSpark } = own;
    if (contents === 'other') return { version, unversioned: true };
    const newDate = `${name} has no rows, so it may not have been written yet. If it is to stay empty, put a _SUCCESS in its folder`;
    let ifEmpty = needsRows ? newDate : undefined;
    const folder = await unlessUnreadable(this.#folder(own));
    const found = folder?.exists
      ? await unlessUnreadable(findFiles(folder.files, '/', folder.path, QUIET, this.#signal))
      : undefined;
    if (folder !== undefined && found !== undefined) {
      const former = `${version} ${digestOf(found.files.map((file) => [file.name, file.version]).sort(byName))}`;
      const incomplete = this.#incompleteness(found);
      // Readers of a transactional or snapshot table see only complete writes.
      if (contents !== 'files') return { version: former, incomplete, ifEmpty };
      this.signs.push(...(await folder.finder.around(found)));
      return {
        version: digestOf([own.definition, former.slice(version.length)]),
        formerVersion: isSpark ? undefined : former,
        incomplete,
        ifEmpty: needsRows && !(await folder.finder.isSealed(folder.path)) ? ifEmpty : undefined,
      };
    }

    const incomplete = recentChange(changedAt, Math.max(METASTORE_TICK, this.#config.quietPeriod));
    if (contents === 'snapshot') return { version, incomplete };
    if (folder?.exists === false && this.#isTableSeen) {
      // The partition's folder was removed. If that was the start of an overwrite, the folders above it show that.
      this.signs.push(...(await folder.finder.from(folder.path)));
      return { version, incomplete, ifEmpty };
    }
    if (
      folder?.exists === false &&
      (await unlessUnreadable(folder.files.stat(posix.dirname(folder.path), this.#signal)))
    ) {
      // Spark starts the overwrite of a whole table by removing its folder.
      ifEmpty ??= `${name} has no folder, so it may be being overwritten. If it is to stay empty, create ${own.location}`;
    }
    this.unseen ??= `the files of ${this.#shown} cannot be seen, and the metastore does not know of every write. ${SEE_FILES}`;
    const overwritten = `${name} has no rows, and only its files would show whether it is being overwritten. ${SEE_FILES}`;
    return {
      version,
      unversioned: changedAt === 0 || undefined,
      incomplete,
      ifEmpty,
      ifEmptied: contents === 'files' ? overwritten : undefined,
    };
  }

  close(): void {
    for (const { files } of this.#systems.values()) files.close();
  }

  #incompleteness(found: Found): Split['incomplete'] {
    const busy = found.files.length === 0 ? busyMark(found) : undefined;
    if (busy !== undefined) return { why: `its folder has ${busy}` };
    const marks = incompleteness(found, this.#config).filter((mark) => mark !== undefined);
    return marks.sort((a, b) => (b.quietIn ?? Infinity) - (a.quietIn ?? Infinity) || 0)[0];
  }

  async #folder({ location, isSpark }: Description): Promise<Folder | undefined> {
    const isOnHdfs = location.startsWith('hdfs:') && this.#config['hdfs.webhdfs'] !== undefined;
    if (!isOnHdfs && !location.startsWith('file:')) return undefined;
    const [, system, rawPath] = /^(\w+:(?:\/\/[^/]*)?)(.*)$/s.exec(location) as string[];
    if (!this.#systems.has(system)) {
      const { files } = locate(location, '/', this.#config);
      this.#systems.set(system, { files, finder: new SignFinder(files, this.#config, this.#signal) });
    }
    const { files, finder } = this.#systems.get(system) as Folder;
    // Some releases of Spark give the location as a URL, with its own escapes.
    const plain = rawPath.replace(/(?<=.)\/+$/, '') || '/';
    const paths = [...new Set(isSpark ? [unescape(plain), plain] : [plain, unescape(plain)])];
    for (const path of paths) {
      if ((await files.stat(path, this.#signal)) !== undefined) return { files, finder, path, exists: true };
    }
    return { files, finder, path: paths[0], exists: false };
  }
}

export function digestOf(content: unknown): string {
  return createHash('sha256').update(JSON.stringify(content)).digest('base64url').slice(0, 16);
}

function byName([name]: string[], [other]: string[]): number {
  return name < other ? -1 : 1;
}

/** Returns `undefined` if we may not read the folder, or if it has just been removed. */
async function unlessUnreadable<T>(call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (error instanceof FatalError && !(error instanceof TlsHandshakeError || error instanceof TlsFileError))
      return undefined;
    throw error;
  }
}
