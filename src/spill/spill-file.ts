import { readSync } from 'node:fs';
import fs, { type FileHandle } from 'node:fs/promises';
import path from 'node:path';
import { FatalError, messageOf } from '../api/index.ts';

const OUT_OF_SPACE = new Set<unknown>(['ENOSPC', 'EDQUOT', 'EFBIG']);

/**
 * A private temporary file that exists only while it is open. `RunStore` creates it on first use, and closes it when
 * the sort ends. Where the platform allows it, the file is unlinked as soon as it is created, so that a killed process
 * leaves nothing behind. Every failure is a `FatalError`.
 */
export class SpillFile {
  readonly #folder: string;
  readonly #handle: FileHandle;
  /** The file's own folder, if the platform could not remove it while the file was open. */
  readonly #leftover: string | undefined;

  private constructor(folder: string, handle: FileHandle, leftover: string | undefined) {
    this.#folder = folder;
    this.#handle = handle;
    this.#leftover = leftover;
  }

  static async create(folder: string): Promise<SpillFile> {
    let own: string | undefined;
    try {
      await fs.mkdir(folder, { recursive: true });
      own = await fs.mkdtemp(path.join(folder, 'nebula-connect-sort-'));
      const handle = await fs.open(path.join(own, 'runs'), 'wx+', 0o600);
      return new SpillFile(folder, handle, (await remove(own)) ? undefined : own);
    } catch (error) {
      if (own !== undefined) await remove(own);
      throw unwritable(folder, error);
    }
  }

  async write(bytes: Buffer, start: number, end: number, position: number): Promise<void> {
    try {
      for (let at = start; at < end;) {
        at += (await this.#handle.write(bytes, at, end - at, position + at - start)).bytesWritten;
      }
    } catch (error) {
      throw unwritable(this.#folder, error);
    }
  }

  /** Fills `bytes[start, end)`. */
  read(bytes: Buffer, start: number, end: number, position: number): void {
    for (let at = start; at < end;) {
      let got: number;
      try {
        got = readSync(this.#handle.fd, bytes, at, end - at, position + at - start);
      } catch (error) {
        throw this.damaged(messageOf(error));
      }
      if (got === 0) throw this.damaged('it is shorter than what was written');
      at += got;
    }
  }

  /** Frees the disk space from `length` on. */
  async truncate(length: number): Promise<void> {
    try {
      await this.#handle.truncate(length);
    } catch (error) {
      throw unwritable(this.#folder, error);
    }
  }

  damaged(cause: string): FatalError {
    return new FatalError(
      `Cannot read back a temporary file of sorted rows in ${this.#folder}: ${cause}. ` +
        'Check that disk, or set spillFolder to a folder on another, and run the job again.',
    );
  }

  /** Does not throw, because the file's content is no longer needed. */
  async close(): Promise<void> {
    await this.#handle.close().catch(() => undefined);
    if (this.#leftover !== undefined) await remove(this.#leftover);
  }
}

function remove(folder: string): Promise<boolean> {
  return fs.rm(folder, { recursive: true, force: true }).then(
    () => true,
    () => false,
  );
}

function unwritable(folder: string, cause: unknown): FatalError {
  const remedy = OUT_OF_SPACE.has((cause as NodeJS.ErrnoException).code)
    ? 'Free some space there, or set spillFolder to a folder with more room.'
    : 'Set spillFolder to a folder that this user can write to.';
  return new FatalError(`Cannot write a temporary file of sorted rows in ${folder}: ${messageOf(cause)}. ${remedy}`, {
    cause,
  });
}
