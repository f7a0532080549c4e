import { posix } from 'node:path';
import { type Context, JobError } from '../../src/api/index.ts';
import { Retrier } from '../../src/timers/index.ts';
import type { Content, FileSystem } from '../shared/file-system/file-system.ts';
import { localDisk } from '../shared/file-system/local/local-disk.ts';
import { locate } from '../shared/file-system/location.ts';
import type { Receipt } from './receipt.ts';
import type { HBaseJob } from './settings.ts';
import type { Target } from './target.ts';

const PIECE = /^(\d+)-[\da-f]{16}$/;

/**
 * The folder `hbase.path`, which holds `<job>/<time>-<piece>/<namespace>/<table>/<family>/<file>`. Locations in it are
 * URLs in the form that Hadoop reads.
 *
 * `HBaseLoader` creates it, and `HBaseSink` closes it. A piece writes its files with `write`. The loader checks them
 * with `isComplete`, calls `markTried` before it runs the tool, and finally calls `remove`. Every call except `probe`
 * retries during an outage, until its signal aborts.
 */
export class Staging {
  readonly #files: FileSystem;
  readonly #root: string;
  /** What comes before the path in a URL. */
  readonly #origin: string;
  readonly #retrier: Retrier;

  /** Does no I/O. */
  constructor(job: HBaseJob, { directory, log }: Context) {
    const location = locate(job['hbase.path'], directory, job);
    this.#files = location.files;
    this.#root = posix.resolve(location.folder, location.pattern());
    this.#origin = this.#files === localDisk ? 'file://' : this.#files.show('/').slice(0, -1);
    this.#retrier = new Retrier('the folder of the HFiles', log);
  }

  /** Throws, without retrying, if the path cannot be reached or is not a folder. The folder does not have to exist. */
  async probe(signal: AbortSignal): Promise<void> {
    const status = await this.#files.stat(this.#root, signal);
    if (status === undefined || status.kind === 'folder') return;
    throw new JobError(`hbase.path is ${this.#files.show(this.#root)}, which is not a folder. Choose another.`);
  }

  pieceFolder(job: string, time: number, id: string): string {
    return this.#origin + posix.join(this.#root, job, `${time}-${id}`);
  }

  /** `prepare` is awaited before each attempt. */
  write(url: string, prepare: () => Promise<unknown>, content: Content, signal: AbortSignal): Promise<void> {
    const attempt = (): Promise<void> => prepare().then(() => this.#files.write(this.#pathOf(url), content, signal));
    return this.#retrier.retryAndAwait(attempt, signal);
  }

  /** Whether the piece is inside `hbase.path` and still has as many files and bytes as were written. */
  async isComplete({ folder, batches }: Receipt, signal: AbortSignal): Promise<boolean> {
    if (!this.#holds(folder)) return false;
    for (const batch of batches) {
      const listing = await this.#list(familyFolder(folder, batch), signal);
      const files = listing.filter(({ kind, path }) => kind === 'file' && !posix.basename(path).startsWith('.'));
      if (files.length !== batch.files || files.reduce((sum, { size }) => sum + size, 0) !== batch.bytes) return false;
    }
    return true;
  }

  /** Records that the tool is about to load a table's folder. Returns whether that was already tried before. */
  async markTried(url: string, signal: AbortSignal): Promise<boolean> {
    const path = `${this.#pathOf(url)}~tried`;
    if ((await this.#retrier.retry(() => this.#files.stat(path, signal), signal)) !== undefined) return true;
    await this.#retrier.retryAndAwait(() => this.#files.write(path, () => [], signal), signal);
    return false;
  }

  /** Removes a piece's folder. A piece outside `hbase.path`, because that setting has changed, is not removed. */
  async remove(piece: string, signal: AbortSignal): Promise<void> {
    if (this.#holds(piece)) await this.#retrier.retry(() => this.#files.remove(this.#pathOf(piece), signal), signal);
  }

  /** The folders of the job's pieces whose time is before `time`. */
  async piecesBefore(job: string, time: number, signal: AbortSignal): Promise<string[]> {
    const listing = await this.#list(this.#origin + posix.join(this.#root, job), signal);
    return listing.flatMap(({ path }) =>
      Number(PIECE.exec(posix.basename(path))?.[1]) < time ? [this.#origin + path] : [],
    );
  }

  close(): void {
    this.#files.close();
  }

  #holds(piece: string): boolean {
    const path = this.#pathOf(piece);
    return (
      piece.startsWith(this.#origin) && posix.join(path, '../..') === this.#root && PIECE.test(posix.basename(path))
    );
  }

  #pathOf(url: string): string {
    return url.slice(this.#origin.length);
  }

  #list(url: string, signal: AbortSignal): ReturnType<FileSystem['list']> {
    const path = this.#pathOf(url);
    return this.#retrier.retry(
      async () => ((await this.#files.stat(path, signal))?.kind === 'folder' ? this.#files.list(path, signal) : []),
      signal,
    );
  }
}

/** The folder that is passed to the bulk-load tool. */
export function tableFolder(piece: string, { table }: Target): string {
  return `${piece}/${table.replace(':', '/')}`;
}

export function familyFolder(piece: string, target: Target): string {
  return `${tableFolder(piece, target)}/${target.family}`;
}
