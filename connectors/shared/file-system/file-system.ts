import { randomBytes } from 'node:crypto';
import { SourceChangedError } from '../../../src/api/index.ts';

/** About how much a stream hands over at a time. */
export const CHUNK_BYTES = 256 * 1024;

export type Content = () => AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** The name under which a file is written until it is whole. Readers of a folder pass over it. */
export function hiddenName(path: string): string {
  return path.replace(/[^/\\]*$/, (name) => `.${name}.${randomBytes(4).toString('hex')}.tmp`);
}

export interface FileStatus {
  /** Absolute, with `/` between names. */
  readonly path: string;
  /** Links are followed. `broken` has a name but cannot be reached; `other` is a pipe, a device or a loop of links. */
  readonly kind: 'file' | 'folder' | 'broken' | 'other';
  readonly size: number;
  /** As `Date.now()`. */
  readonly modifiedAt: number;
  /** Size and time of last change. */
  readonly version: string;
  /** The same for all paths that lead to one folder. */
  readonly identity: string;
}

/** A tree of files. Failures are classed as in `src/api`, and every call ends when its signal aborts. */
export interface FileSystem {
  /** A path as messages give it. */
  show(path: string): string;
  /** Gives `undefined` when there is nothing at `path`. */
  stat(path: string, signal: AbortSignal): Promise<FileStatus | undefined>;
  /** The path with its links resolved, where the file system has links. */
  realPath?(path: string): Promise<string>;
  /** What a folder holds, in any order. */
  list(path: string, signal: AbortSignal): Promise<FileStatus[]>;
  /**
   * Bytes `[start, end)` of this very version of the file: all of them, or an error. The chunks are the caller's to
   * keep. Leaving the loop early frees the file.
   */
  stream(file: FileStatus, start: number, end: number, signal: AbortSignal): AsyncIterable<Buffer>;
  /**
   * Makes a file, and the folders above it. It appears whole or not at all, and replaces any file of that name.
   * `content` may be called more than once.
   */
  write(path: string, content: Content, signal: AbortSignal): Promise<void>;
  /** Removes a file, or a folder with all that it holds. It need not exist. */
  remove(path: string, signal: AbortSignal): Promise<void>;
  close(): void;
}

/** Bytes `[start, end)` of a file in one piece, under the contract of `FileSystem.stream`. */
export async function readRange(
  files: FileSystem,
  file: FileStatus,
  start: number,
  end: number,
  signal: AbortSignal,
): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of files.stream(file, start, end, signal)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export function fileChanged(shown: string): SourceChangedError {
  return new SourceChangedError(
    `${shown} changed while it was being read. Run again once it is complete; ` +
      'write new files under a name that starts with "_" or "." and rename them when done.',
  );
}

export function fileGone(shown: string): SourceChangedError {
  return new SourceChangedError(`${shown} no longer exists. Put it back, or run again to go on without it.`);
}
