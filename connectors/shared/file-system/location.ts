// The one place where a path's scheme chooses a file system. A new file system is a folder beside `local` and `hdfs`,
// with its scheme in `SCHEMES` and its settings in `fileSystemSettings`.
import { resolve } from 'node:path';
import { JobError, type Values } from '../../../src/api/index.ts';
import type { FileSystem, Scheme } from './file-system.ts';
import { hdfsScheme } from './hdfs/index.ts';
import { hdfsSettings } from './hdfs/settings.ts';
import { localScheme } from './local/index.ts';
import { localDisk } from './local/local-disk.ts';

/** The settings of all file systems. A connector that opens paths declares these among its own. */
export const fileSystemSettings = { ...hdfsSettings };

export type FileSystemConfig = Values<typeof fileSystemSettings>;

const SCHEMES = new Map<string, Scheme<FileSystemConfig>>([
  ['file', localScheme],
  ['hdfs', hdfsScheme],
]);

/** What a `path` setting points at. */
export interface Location {
  readonly files: FileSystem;
  /** The folder in which a relative pattern starts. */
  readonly folder: string;
  pattern(): string;
}

/**
 * Opens the file system of a path, without any I/O. A path with no scheme is local, and relative to `directory`. As in
 * Hadoop, the path of a URL is not decoded: `?` is a wildcard, and `#` and `%` are ordinary characters.
 */
export function locate(path: string, directory: string, config: FileSystemConfig): Location {
  const [, given, authority, rest] = /^([a-z][a-z\d+.-]*):(?:\/\/([^/]*)|(?=\/))(.*)$/is.exec(path) ?? [];
  const name = given?.toLowerCase();
  const scheme = SCHEMES.get(name);
  if (scheme !== undefined) {
    const pattern = (): string => scheme.resolve?.(rest || '/') ?? (rest || '/');
    return { files: scheme.open(authority ?? '', config), folder: '/', pattern };
  }
  // `name:/folder` with one slash is a URL only for a known scheme. It could also be a local folder named `name:`.
  if (authority === undefined) return { files: localDisk, folder: resolve(directory), pattern: () => path };
  const remote = [...SCHEMES.keys()].filter((known) => known !== 'file').map((known) => `${known}://`);
  throw new JobError(
    `path starts with ${name}://, which cannot be read. Use a local path or an ${remote.join(' or ')} one.`,
  );
}
