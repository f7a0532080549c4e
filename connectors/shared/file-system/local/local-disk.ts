import type { BigIntStats } from 'node:fs';
import { lstat, mkdir, open, readdir, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { FatalError, messageOf, RetriableError } from '../../../../src/api/index.ts';
import { CHUNK_BYTES, fileChanged, fileGone, type FileStatus, type FileSystem, hiddenName } from '../file-system.ts';

const ABSENT = new Set(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG']);
const RETRIABLE_CODES = new Set(['EMFILE', 'ENFILE', 'EAGAIN', 'EBUSY', 'ESTALE', 'ETIMEDOUT']);
const STATS_AT_ONCE = 64;

export const localDisk: FileSystem = {
  show: (path) => path,

  async stat(path, signal) {
    signal.throwIfAborted();
    try {
      return statusOf(path, await stat(path, { bigint: true }));
    } catch (error) {
      if (codeOf(error) === 'ELOOP') return unreachable(path, 'other');
      if (!ABSENT.has(codeOf(error))) throw classed(error, path);
      // If the path exists now and is not a link, it was created after the first check, as in an overwrite.
      return await lstat(path, { bigint: true }).then(
        (stats) => (stats.isSymbolicLink() ? unreachable(path, 'broken') : statusOf(path, stats)),
        () => undefined,
      );
    }
  },

  realPath: (path) => realpath(path).catch(() => path),

  async list(path, signal) {
    const names = await attempt(path, readdir(path));
    const found: FileStatus[] = [];
    for (let from = 0; from < names.length; from += STATS_AT_ONCE) {
      const some = names.slice(from, from + STATS_AT_ONCE).map(async (name) => {
        const status = await localDisk.stat(join(path, name), signal);
        if (status !== undefined) found.push(status);
        // Node cannot represent a name that is not UTF-8, so such a file looks as if it had just been removed.
        else if (name.includes('\ufffd')) found.push(unreachable(join(path, name), 'broken'));
      });
      await Promise.all(some);
    }
    return found;
  },

  async *stream({ path, version }, start, end, signal) {
    const handle = await attempt(path, open(path));
    try {
      for (let at = start; at < end;) {
        signal.throwIfAborted();
        const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - at));
        const { bytesRead } = await attempt(path, handle.read(chunk, 0, chunk.length, at));
        // Checked for every chunk, so that no row is ever made of old and new bytes.
        const now = statusOf(path, await attempt(path, handle.stat({ bigint: true })));
        if (bytesRead === 0 || now.version !== version) throw fileChanged(path);
        at += bytesRead;
        yield chunk.subarray(0, bytesRead);
      }
    } finally {
      await handle.close();
    }
  },

  async write(path, content, signal) {
    const hidden = hiddenName(path);
    try {
      await mkdir(dirname(path), { recursive: true });
      await writeFile(hidden, content(), { signal, flush: true });
      await rename(hidden, path);
    } catch (cause) {
      await rm(hidden, { force: true }).catch(() => undefined);
      if (codeOf(cause) === '' || signal.aborted) throw cause;
      throw new FatalError(
        `${path} cannot be written (${messageOf(cause)}). Check the folder's permissions and free space.`,
      );
    }
  },

  async remove(path) {
    await rm(path, { recursive: true, force: true }).catch((cause: unknown) => {
      throw new FatalError(`${path} cannot be removed (${messageOf(cause)}). Check the folder's permissions.`);
    });
  },

  close() {},
};

function statusOf(path: string, stats: BigIntStats): FileStatus {
  return {
    path,
    kind: stats.isFile() ? 'file' : stats.isDirectory() ? 'folder' : 'other',
    size: Number(stats.size),
    modifiedAt: Number(stats.mtimeMs),
    version: `${stats.size}-${stats.mtimeNs}`,
    identity: stats.ino === 0n ? path : `${stats.dev}-${stats.ino}`,
  };
}

function unreachable(path: string, kind: 'broken' | 'other'): FileStatus {
  return { path, kind, size: 0, modifiedAt: 0, version: '', identity: path };
}

async function attempt<T>(path: string, call: Promise<T>): Promise<T> {
  try {
    return await call;
  } catch (error) {
    throw classed(error, path);
  }
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? '';
}

function classed(cause: unknown, path: string): Error {
  const code = codeOf(cause);
  if (ABSENT.has(code)) return fileGone(path);
  if (code === 'EACCES' || code === 'EPERM') {
    return new FatalError(`${path}: permission denied. Let this user read it, or run as one who may.`, { cause });
  }
  const message = `${path} cannot be read (${messageOf(cause)}). Check the disk and the limit on open files.`;
  return RETRIABLE_CODES.has(code) ? new RetriableError(message, { cause }) : new FatalError(message, { cause });
}
