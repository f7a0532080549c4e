import { posix } from 'node:path';
import { FatalError, messageOf, RetriableError } from '../../../../src/api/index.ts';
import {
  type Content,
  fileChanged,
  fileGone,
  type FileStatus,
  type FileSystem,
  hiddenName,
  NotFoundError,
} from '../file-system.ts';
import { NameNodes } from './name-nodes.ts';
import { BadRequestError } from './errors.ts';
import type { HdfsSettings } from './settings.ts';

/** HDFS through its REST interface. */
export class WebHdfs implements FileSystem {
  readonly #nodes: NameNodes;
  #listsInPages = true;

  /** `authority` is the text between `hdfs://` and the path. The constructor does no I/O. */
  constructor(authority: string, settings: HdfsSettings) {
    this.#nodes = new NameNodes(authority, settings);
  }

  show(path: string): string {
    return this.#nodes.show(path);
  }

  async stat(path: string, signal: AbortSignal): Promise<FileStatus | undefined> {
    try {
      const read = (reply: unknown): FileStatus | undefined => statusOf(path, member(reply, 'FileStatus'));
      return await this.#nodes.json(path, { op: 'GETFILESTATUS' }, read, signal);
    } catch (error) {
      if (error instanceof NotFoundError) return undefined;
      throw error;
    }
  }

  async list(path: string, signal: AbortSignal): Promise<FileStatus[]> {
    if (this.#listsInPages) {
      try {
        const listing = await this.#listPages(path, signal);
        if (listing !== undefined) return listing;
      } catch (error) {
        // Hadoop before 2.8, and some gateways, list a folder only in one piece.
        if (!(error instanceof BadRequestError)) throw error;
        this.#listsInPages = false;
      }
    }
    return this.#nodes.json(path, { op: 'LISTSTATUS' }, (reply) => listingOf(path, reply), signal);
  }

  async *stream(file: FileStatus, start: number, end: number, signal: AbortSignal): AsyncIterable<Buffer> {
    for (let at = start; at < end;) {
      const from = at;
      let cause = 'the reply ended early';
      const reply = await this.#nodes.open(file.path, at, end - at, signal).catch(async (error: unknown) => {
        // For a file that has become shorter, HDFS complains about the offset, which would hide the real cause.
        if (error instanceof FatalError) await this.#expectUnchanged(file, signal);
        throw error;
      });
      try {
        // This check comes after opening, because only then is it certain which version the DataNode sends.
        await this.#expectUnchanged(file, signal);
        if (Number(reply.headers['content-length']) > end - at) throw this.#tooMuch(file);
        for (;;) {
          const chunk = await reply.next().catch((error: unknown) => void (cause = messageOf(error)));
          signal.throwIfAborted();
          if (chunk === undefined) break;
          at += chunk.length;
          if (at > end) throw this.#tooMuch(file);
          yield chunk;
        }
      } finally {
        reply.discard();
      }
      if (at === from) {
        throw new RetriableError(
          `${this.show(file.path)}: the transfer stopped at byte ${at} of ${file.size} (${cause}). ` +
            'Check the DataNodes, or raise hdfs.timeout.',
        );
      }
    }
    await this.#expectUnchanged(file, signal);
  }

  async write(path: string, content: Content, signal: AbortSignal): Promise<void> {
    const hidden = hiddenName(path);
    try {
      await this.#nodes.change('PUT', hidden, { op: 'CREATE', overwrite: 'true' }, signal, content);
      await this.#replace(hidden, path, signal);
    } catch (error) {
      await this.#nodes.change('DELETE', hidden, { op: 'DELETE' }, signal).catch(() => undefined);
      throw error;
    }
  }

  async remove(path: string, signal: AbortSignal): Promise<void> {
    if (await this.#nodes.change('DELETE', path, { op: 'DELETE', recursive: 'true' }, signal)) return;
    if ((await this.stat(path, signal)) === undefined) return;
    throw new FatalError(`${this.show(path)} could not be removed, and HDFS gave no reason. Check its permissions.`);
  }

  close(): void {
    this.#nodes.close();
  }

  /** HttpFS ignores `renameoptions`. It does not replace an existing file, and reports that only by a result of false. */
  async #replace(from: string, to: string, signal: AbortSignal): Promise<void> {
    const rename = (): Promise<boolean> =>
      this.#nodes.change('PUT', from, { op: 'RENAME', destination: to, renameoptions: 'OVERWRITE' }, signal);
    if (await rename()) return;
    if ((await this.stat(from, signal)) !== undefined && (await this.stat(to, signal))?.kind === 'file') {
      await this.remove(to, signal);
      if (await rename()) return;
    }
    throw new FatalError(
      `${this.show(to)} could not be written: the server did not rename the finished file to it, and gave no reason. ` +
        "Check the folder's permissions and quota, or set hdfs.webhdfs to the NameNode itself.",
    );
  }

  /** Gives `undefined` if the pages may not contain every entry of the folder. */
  async #listPages(path: string, signal: AbortSignal): Promise<FileStatus[] | undefined> {
    const read = (reply: unknown): { page: FileStatus[]; remaining: number } | undefined => {
      const page = listingOf(path, member(reply, 'DirectoryListing', 'partialListing'));
      const remaining = member(reply, 'DirectoryListing', 'remainingEntries');
      return page !== undefined && typeof remaining === 'number' ? { page, remaining } : undefined;
    };
    const found = new Map<string, FileStatus>();
    for (let startAfter = '', expected = 0; ;) {
      const query = { op: 'LISTSTATUS_BATCH', ...(startAfter === '' ? {} : { startAfter }) };
      const { page, remaining } = await this.#nodes.json(path, query, read, signal);
      // Hadoop misreads some characters in `startAfter`, such as "%", and then silently skips entries.
      if (/[^\w.=-]/.test(startAfter) && page.length + remaining !== expected) return undefined;
      const before = found.size;
      for (const status of page) found.set(status.path, status);
      if (remaining <= 0) return [...found.values()];
      if (found.size === before) return undefined;
      startAfter = posix.basename(page[page.length - 1].path);
      expected = remaining;
    }
  }

  async #expectUnchanged(file: FileStatus, signal: AbortSignal): Promise<void> {
    const now = await this.stat(file.path, signal);
    if (now === undefined) throw fileGone(this.show(file.path));
    if (now.version !== file.version) throw fileChanged(this.show(file.path));
  }

  #tooMuch(file: FileStatus): FatalError {
    return new FatalError(
      `${this.show(file.path)}: the server sent more bytes than were asked for. ` +
        'Set hdfs.webhdfs to the NameNode itself, or to a gateway that passes on offset and length.',
    );
  }
}

function member(value: unknown, ...keys: string[]): unknown {
  return keys.reduce((inner, key) => (inner as Record<string, unknown> | null | undefined)?.[key], value);
}

function statusOf(path: string, status: unknown): FileStatus | undefined {
  const [type, size, time] = ['type', 'length', 'modificationTime'].map((key) => member(status, key));
  if (typeof size !== 'number' || !Number.isSafeInteger(size) || size < 0 || typeof time !== 'number') return undefined;
  const kind = type === 'FILE' ? 'file' : type === 'DIRECTORY' ? 'folder' : 'other';
  return { path, kind, size, modifiedAt: time, version: `${size}-${time}`, identity: path };
}

function listingOf(folder: string, reply: unknown): FileStatus[] | undefined {
  const items = member(reply, 'FileStatuses', 'FileStatus');
  if (!Array.isArray(items)) return undefined;
  const listing = items.map((item) => {
    const name = member(item, 'pathSuffix');
    return typeof name === 'string' && !name.includes('/') ? statusOf(posix.join(folder, name), item) : undefined;
  });
  return listing.every((status) => status !== undefined) ? listing : undefined;
}
