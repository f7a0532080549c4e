// Signs that somebody is writing to a table's folder. They prevent deletions, even if every file is complete.
import { posix } from 'node:path';
import { FatalError, isPartitionName, type Sign } from '../../../src/api/index.ts';
import { type CompletenessConfig, recentChange } from './completeness.ts';
import type { FileStatus, FileSystem } from './file-system.ts';
import type { Found } from './find-files.ts';

/** Where Hadoop's committers, Spark, Hive, HCatalog, DistCp and `hdfs dfs -put` keep what they have not yet finished. */
const STAGING =
  /^(_temporary$|\.spark-staging|\.hive-staging|_(task_)?tmp\.|_SCRATCH\d|_DYN\d|\.distcp\.tmp\.)|\._COPYING_$/;
/** Impala leaves this folder in place, so it counts only while it holds something. */
const IMPALA_STAGING = '_impala_insert_staging';
/** An older marker may be from a job that failed. It still prevents deletions, but a run does not wait for it. */
const ACTIVE_MILLISECONDS = 3_600_000;

/** Looks for signs in the folders of one listing of a source. Each folder is listed at most once. */
export class SignFinder {
  readonly #files: FileSystem;
  readonly #config: CompletenessConfig;
  readonly #signal: AbortSignal;
  readonly #listings = new Map<string, readonly FileStatus[]>();
  readonly #times = new Map<string, number>();
  readonly #visited = new Set<string>();

  constructor(files: FileSystem, config: CompletenessConfig, signal: AbortSignal) {
    this.#files = files;
    this.#config = config;
    this.#signal = signal;
  }

  /** Finds the signs in and above the folders of a search. A path that names a single file has none. */
  async around({ files, listings, root, isOneFile }: Found): Promise<Sign[]> {
    if (isOneFile) return [];
    for (const [folder, children] of listings) this.#remember(folder, children);
    const signs: Sign[] = [];
    for (const folder of new Set([root, ...listings.keys(), ...files.map(({ path }) => posix.dirname(path))])) {
      signs.push(...(await this.from(folder, root)));
    }
    return signs;
  }

  /**
   * The signs in a folder and in those above it, up to `root` and then up to the table's folder: a job that writes one
   * partition keeps its unfinished files there. A folder that was looked at before gives none.
   */
  async from(start: string, root = start): Promise<Sign[]> {
    const signs: Sign[] = [];
    for (let folder = start; !this.#visited.has(folder); folder = posix.dirname(folder)) {
      this.#visited.add(folder);
      signs.push(...(await this.#signsIn(folder)));
      if (!folder.startsWith(`${root}/`) && !isPartitionName(posix.basename(folder))) break;
    }
    return signs;
  }

  /** Whether a job has reported success in this folder, or in one above it, since the folder last changed. */
  async isSealed(folder: string): Promise<boolean> {
    const changedAt = await this.#changedAt(folder);
    for (let own = folder; ; own = posix.dirname(own)) {
      const success = (await this.#list(own)).find(({ path }) => posix.basename(path) === '_SUCCESS');
      if (success !== undefined && success.modifiedAt >= changedAt) return true;
      const above = posix.dirname(own);
      if (above === own || !(this.#listings.has(above) || isPartitionName(posix.basename(own)))) return false;
    }
  }

  async #signsIn(folder: string): Promise<Sign[]> {
    const shown = this.#files.show(folder);
    const children = await this.#list(folder);
    const names = children.map(({ path }) => posix.basename(path));
    const signs: Sign[] = [];
    for (const [index, { path, modifiedAt }] of children.entries()) {
      const name = names[index];
      if (!STAGING.test(name) && !(name === IMPALA_STAGING && (await this.#list(path)).length > 0)) continue;
      signs.push({
        kind: Date.now() - modifiedAt < ACTIVE_MILLISECONDS ? 'active' : 'lasting',
        why: `${shown} has ${name}, which shows that a job is writing there. If no job is, remove it`,
      });
    }
    const isEmpty = children.every(({ kind, size }, index) => /^[_.]/.test(names[index]) || (kind === 'file' && !size));
    const awaitsSuccess = this.#config.requireSuccess && isEmpty && !names.includes('_SUCCESS');
    const recent = recentChange(await this.#changedAt(folder), this.#config.quietPeriod);
    if ((!awaitsSuccess && recent === undefined) || (await this.isSealed(folder))) return signs;
    if (awaitsSuccess) {
      const why = `${shown} has no data and no _SUCCESS (requireSuccess). If it is to stay empty, add one or remove it`;
      signs.push({ kind: 'lasting', why });
    }
    if (recent !== undefined) {
      signs.push({ kind: 'recent', why: `${shown} has only just changed (quietPeriod)`, quietIn: recent.quietIn });
    }
    return signs;
  }

  /** When a file was last added to the folder, or removed from it. */
  async #changedAt(folder: string): Promise<number> {
    if (!this.#times.has(folder)) {
      this.#times.set(folder, (await unlessRefused(this.#files.stat(folder, this.#signal)))?.modifiedAt ?? 0);
    }
    return this.#times.get(folder) as number;
  }

  async #list(folder: string): Promise<readonly FileStatus[]> {
    if (!this.#listings.has(folder)) {
      this.#remember(folder, (await unlessRefused(this.#files.list(folder, this.#signal))) ?? []);
    }
    return this.#listings.get(folder) as readonly FileStatus[];
  }

  #remember(folder: string, children: readonly FileStatus[]): void {
    this.#listings.set(folder, children);
    for (const { path, kind, modifiedAt } of children) if (kind === 'folder') this.#times.set(path, modifiedAt);
  }
}

/** Gives `undefined` if the call fails. It is for folders that the job does not read, which may be missing or forbidden. */
export async function unlessRefused<T>(call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (error instanceof FatalError) return undefined;
    throw error;
  }
}
