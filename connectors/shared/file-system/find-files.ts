import { posix } from 'node:path';
import { JobError, type Logger, partitionKey, SourceChangedError } from '../../../src/api/index.ts';
import { didYouMean, quote } from '../../../src/text/index.ts';
import { type FileStatus, type FileSystem, NotFoundError } from './file-system.ts';
import { expandBraces, hasWildcard, nameMatcher } from './glob.ts';

export interface FoundFile extends FileStatus {
  /** The path relative to the folder, or to the fixed part of the glob. For a single file, it is the base name. */
  readonly name: string;
}

export interface Found {
  readonly files: FoundFile[];
  /** The content of each folder that was listed, including hidden names. */
  readonly listings: ReadonlyMap<string, readonly FileStatus[]>;
  /** The folder that the files' names start from. */
  readonly root: string;
  /** Whether the pattern named one file. */
  readonly isOneFile: boolean;
}

/**
 * Finds the non-empty files that a file name, folder or glob matches, ordered by `orderKey`. A relative `pattern` starts
 * in `folder`, which is never read as a glob. Throws a `JobError` when nothing matches.
 */
export async function findFiles(
  files: FileSystem,
  folder: string,
  pattern: string,
  log: Logger,
  signal: AbortSignal,
): Promise<Found> {
  const whole = posix.resolve(folder, pattern);
  const search = new Search(files, log, signal);
  const literal = await files.stat(whole, signal);
  let root = whole;
  if (literal?.kind === 'other') {
    throw new JobError(`${files.show(whole)} is not a regular file or a folder. Save its content to a file first.`);
  } else if (literal !== undefined) {
    if (literal.kind === 'file') root = posix.dirname(whole);
    await search.take(literal);
  } else if (!hasWildcard(pattern)) {
    throw new JobError(
      `${files.show(whole)} does not exist.${(await nearby(files, whole, signal)) || ' Correct path.'}`,
    );
  } else {
    const rest = pattern.split('/');
    root = pattern.startsWith('/') ? '/' : folder;
    while (rest.length > 1 && (!hasWildcard(rest[0]) || (await files.stat(posix.join(root, rest[0]), signal)))) {
      root = posix.join(root, rest.shift() ?? '');
    }
    const start = await files.stat(root, signal);
    if (start?.kind !== 'folder') {
      throw new JobError(`No file matches ${files.show(whole)}: there is no folder ${files.show(root)}. Correct path.`);
    }
    for (const alternative of expandBraces(rest.join('/'))) await search.match(start, alternative);
    if (!search.matched) {
      throw new JobError(
        `No file in ${files.show(root)} matches ${quote(rest.join('/'))}. Correct path; ` +
          'a wildcard leaves out names that start with "_" or ".".',
      );
    }
  }
  if (search.found.size === 0)
    log.warn(`${files.show(whole)} holds no data: there are only empty or hidden files, if any.`);
  const found = [...search.found.values()]
    .map((file) => ({ ...file, name: posix.relative(root, file.path) }))
    .map((file) => ({ file, key: orderKey(file.path) }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ file }) => file);
  return { files: found, listings: search.listings, root, isOneFile: literal?.kind === 'file' };
}

/** Files are read in the order of their paths, except that `day=9` comes before `day=10`, as in Hive. */
export function orderKey(path: string): string {
  const start = path.lastIndexOf('/');
  return path.includes('=') ? `${partitionKey(path.slice(0, start))}${path.slice(start)}\0${path}` : path;
}

/** Markers, checksums and files still being written, as Hadoop's tools name them. */
function isHidden(name: string): boolean {
  return name.startsWith('_') || name.startsWith('.') || name.endsWith('._COPYING_');
}

async function nearby(files: FileSystem, path: string, signal: AbortSignal): Promise<string> {
  // The suggestion is optional. A parent folder that cannot be listed must not hide the real problem.
  const siblings = await files.list(posix.dirname(path), signal).catch(() => []);
  const names = siblings.map((sibling) => posix.basename(sibling.path));
  return didYouMean(posix.basename(path), names);
}

class Search {
  readonly found = new Map<string, FileStatus>();
  matched = false;
  readonly #files: FileSystem;
  readonly #log: Logger;
  readonly #signal: AbortSignal;
  readonly listings = new Map<string, FileStatus[]>();
  /** Each folder is entered once for each purpose, however many links lead to it. */
  readonly #entered = new Set<string>();

  constructor(files: FileSystem, log: Logger, signal: AbortSignal) {
    this.#files = files;
    this.#log = log;
    this.#signal = signal;
  }

  /** Adds a file, or all the files under a folder. */
  async take(status: FileStatus): Promise<void> {
    this.matched = true;
    const shown = this.#files.show(status.path);
    if (status.kind === 'broken') {
      throw new JobError(`${shown} is a link to nothing, or has a name that is not UTF-8. Fix or remove it.`);
    } else if (status.kind === 'other') {
      this.#log.warn(`${shown} is skipped, since it is not a regular file or a folder.`);
    } else if (status.kind === 'file') {
      if (status.size > 0) this.found.set(status.path, status);
    } else if (this.#enter(status, [])) {
      for (const child of await this.#list(status)) if (!isHidden(posix.basename(child.path))) await this.take(child);
    }
  }

  async match(folder: FileStatus, pattern: string): Promise<void> {
    const parts = pattern.split('/').filter((part) => part !== '');
    await this.#descend(folder, parts);
  }

  async #descend(status: FileStatus, parts: readonly string[]): Promise<void> {
    if (parts.length === 0) return this.take(status);
    if (status.kind !== 'folder' || !this.#enter(status, parts)) return;
    const [part, ...rest] = parts;
    if (!hasWildcard(part)) {
      const child = await this.#files.stat(posix.join(status.path, part), this.#signal);
      if (child !== undefined) await this.#descend(child, rest);
      return;
    }
    if (part === '**') await this.#descend(status, rest);
    const matches = nameMatcher(part);
    for (const child of await this.#list(status)) {
      const name = posix.basename(child.path);
      if (matches(name) && (!isHidden(name) || /^[_.]/.test(part)))
        await this.#descend(child, part === '**' ? parts : rest);
    }
  }

  #enter(folder: FileStatus, parts: readonly string[]): boolean {
    const key = `${folder.identity}\0${parts.join('/')}`;
    return this.#entered.size < this.#entered.add(key).size;
  }

  async #list({ path }: FileStatus): Promise<FileStatus[]> {
    let listing = this.listings.get(path);
    if (listing === undefined) {
      listing = await this.#files.list(path, this.#signal).catch((error: unknown) => {
        // The folder was removed after its parent was listed, as happens when a partition is overwritten.
        if (error instanceof SourceChangedError || error instanceof NotFoundError) return [];
        throw error;
      });
      listing.sort((a, b) => (a.path < b.path ? -1 : 1));
      this.listings.set(path, listing);
    }
    return listing;
  }
}
