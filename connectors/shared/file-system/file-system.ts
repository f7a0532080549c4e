import { randomBytes } from 'node:crypto';
import { JobError, SourceChangedError } from '../../../src/api/index.ts';

/** The usual size of one chunk of a stream. */
export const CHUNK_BYTES = 256 * 1024;

export type Content = () => AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Gives the temporary name that a file has until it is complete. Readers of a folder skip such names. */
export function hiddenName(path: string): string {
  return path.replace(/[^/\\]*$/, (name) => `.${name}.${randomBytes(4).toString('hex')}.tmp`);
}

export interface FileStatus {
  /** Absolute, with `/` between names. */
  readonly path: string;
  /** Links are followed. A `broken` file has a name but cannot be opened. `other` is a pipe, a device or a link loop. */
  readonly kind: 'file' | 'folder' | 'broken' | 'other';
  readonly size: number;
  /** In milliseconds since 1970. */
  readonly modifiedAt: number;
  /** Changes whenever the file does. It is made of the size and the time of the last change. */
  readonly version: string;
  /** All paths that lead to the same folder have the same identity. */
  readonly identity: string;
}

/** A tree of files. A call throws the error classes of `src/api`, and ends when its signal aborts. */
export interface FileSystem {
  /** Formats a path for messages. */
  show(path: string): string;
  /** Gives `undefined` when there is nothing at `path`. */
  stat(path: string, signal: AbortSignal): Promise<FileStatus | undefined>;
  /** The path with its links resolved, where the file system has links. */
  realPath?(path: string): Promise<string>;
  /** Lists a folder, in any order. */
  list(path: string, signal: AbortSignal): Promise<FileStatus[]>;
  /**
   * Reads the bytes `[start, end)` of exactly this version of the file. It gives all of them or throws. The caller may
   * keep the chunks. Leaving the loop early closes the file.
   */
  stream(file: FileStatus, start: number, end: number, signal: AbortSignal): AsyncIterable<Buffer>;
  /**
   * Creates a file and its parent folders. The file appears complete or not at all, and replaces one of that name.
   * `content` may be called more than once.
   */
  write(path: string, content: Content, signal: AbortSignal): Promise<void>;
  /** Removes a file, or a folder with its content. It is no error if the path does not exist. */
  remove(path: string, signal: AbortSignal): Promise<void>;
  close(): void;
}

/** Opens the file system of one URL scheme. `Config` has the values of its settings. */
export interface Scheme<Config> {
  /** `authority` is the text between `://` and the path. This does no I/O. */
  open(authority: string, config: Config): FileSystem;
  /** Turns the path of a URL into a path of the file system, if the two can differ. */
  resolve?(path: string): string;
}

/** The path does not exist. */
export class NotFoundError extends JobError {}

/** Reads the bytes `[start, end)` of a file into one buffer, under the contract of `FileSystem.stream`. */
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
