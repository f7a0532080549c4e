import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { unescape } from 'node:querystring';
import { JobError } from '../../../src/api/index.ts';
import type { FileSystem } from './file-system.ts';
import { localDisk } from './local/local-disk.ts';
import type { HdfsSettings } from './hdfs/settings.ts';
import { WebHdfs } from './hdfs/web-hdfs.ts';

/** What the `path` setting points at. */
export interface Location {
  readonly files: FileSystem;
  /** Where a relative pattern starts. */
  readonly folder: string;
  pattern(): string;
}

/** Does no I/O. As in Hadoop, the path of a URL is taken as it stands: `?` is a wildcard, `#` and `%` are text. */
export function locate(path: string, directory: string, hdfs: HdfsSettings): Location {
  const url = /^([a-z][a-z\d+.-]*):\/\/([^/]*)(.*)$/is.exec(path) ?? /^(file|hdfs):()(\/.*)$/is.exec(path);
  if (url === null) return { files: localDisk, folder: resolve(directory), pattern: () => path };
  const [scheme, authority, rest] = [url[1].toLowerCase(), url[2], url[3] || '/'];
  if (scheme === 'hdfs') {
    if (authority.includes('@')) throw new JobError('path must not hold a user or a password. Set hdfs.user.');
    return { files: new WebHdfs(authority, hdfs), folder: '/', pattern: () => rest };
  }
  if (scheme !== 'file') {
    throw new JobError(`path starts with ${scheme}://, which cannot be read. Use a local path or an hdfs:// one.`);
  }
  if (authority !== '' && authority !== 'localhost') {
    throw new JobError('path has a host name after file://. Write file:///folder/file, with three slashes.');
  }
  // Most tools other than Hadoop's write a space in a file:// URL as %20.
  return { files: localDisk, folder: '/', pattern: () => (existsSync(rest) ? rest : unescape(rest)) };
}
