import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import fs from 'node:fs/promises';
import path from 'node:path';
import { type Context, FatalError, messageOf } from '../../src/api/index.ts';
import { Retrier } from '../../src/timers/index.ts';
import { CHUNK_BYTES, type Content, type FileSystem, readRange } from '../shared/file-system/file-system.ts';
import { localDisk } from '../shared/file-system/local/local-disk.ts';
import { locate } from '../shared/file-system/location.ts';
import {
  type Manifest,
  MANIFEST_FORMAT,
  manifestBytes,
  parseManifest,
  type Receipt,
  requireKnownFormat,
} from './manifest.ts';
import { localFolder, remoteFolder, type SstConfig } from './settings.ts';

const READ_BACK = '_READ_BACK';
const MAX_MANIFEST_BYTES = 256 * 1024 * 1024;
/** The piece in the name of its manifest, its file, its draft folder, or a manifest that is being written. */
const PIECE_NAME = /^\.?(.+-[\da-f]{16})(?:|\.json(?:\.\w+\.tmp)?|-(?:tags|edges|vertices)-\d+\.sst)$/;

/**
 * Stores a job's SST files, on the local disk and on HDFS.
 *
 * `open` creates the folder `<local>/.<piece>/`, and `draft` writes each file into it. `publish` then moves the files to
 * `<local>/<partition>/` and uploads them. On HDFS each piece has a folder of its own, because DOWNLOAD takes all the
 * files that it finds. In both places the manifest is written last, so a piece with no manifest is incomplete.
 */
export class SstStaging {
  readonly local: string;
  readonly #remote: { readonly files: FileSystem; readonly authority: string; readonly folder: string } | undefined;
  readonly #retrier: Retrier;

  constructor(config: SstConfig, { directory, log }: Context) {
    const remote = remoteFolder(config);
    this.local = localFolder(config, directory);
    this.#remote = remote && { ...remote, files: locate(`hdfs://${remote.authority}`, directory, config).files };
    this.#retrier = new Retrier('HDFS', log);
  }

  get isRemote(): boolean {
    return this.#remote !== undefined;
  }

  /** Tries once whether HDFS answers. */
  async probe(signal: AbortSignal): Promise<void> {
    await this.#remote?.files.stat(this.#remote.folder || '/', signal);
  }

  /** Waits until HDFS answers. */
  awaitRemote(signal: AbortSignal): Promise<void> {
    return this.#retrier.retry(() => this.probe(signal), signal);
  }

  /** The URL for the DOWNLOAD statement. */
  url(piece: string): string {
    return `hdfs://${this.#remote?.authority}${this.#remote?.folder}/${piece}`;
  }

  /** Creates the folder for a piece's drafts. If the disk is not writable, this fails before any row is read. */
  async open(piece: string): Promise<void> {
    await this.#onDisk(fs.mkdir(this.#drafts(piece), { recursive: true }));
  }

  /** `content` is read once, and each chunk is written before the next one is requested. */
  async draft(piece: string, file: string, content: AsyncIterable<Uint8Array>): Promise<void> {
    const handle = await this.#onDisk(fs.open(this.#draftOf(piece, file), 'wx'));
    try {
      for await (const chunk of content) await this.#onDisk(handle.appendFile(chunk));
      await this.#onDisk(handle.sync());
    } finally {
      await handle.close().catch(() => undefined);
    }
  }

  async publish(manifest: Manifest, signal: AbortSignal): Promise<Receipt> {
    const { piece, files } = manifest;
    const bytes = manifestBytes(manifest);
    for (const file of files) {
      const to = path.join(this.local, file.path);
      await this.#onDisk(fs.mkdir(path.dirname(to), { recursive: true }));
      await this.#onDisk(fs.rename(this.#draftOf(piece, file.path), to));
    }
    await localDisk.write(path.join(this.local, `${piece}.json`), () => [bytes], signal);
    await this.#onDisk(fs.rmdir(this.#drafts(piece)));
    if (this.#remote !== undefined) {
      for (const file of files)
        await this.upload(piece, file.path, () => checked(path.join(this.local, file.path), file.sha256), signal);
      await this.upload(piece, `${piece}.json`, () => [bytes], signal);
    }
    return { version: MANIFEST_FORMAT, piece, sha256: sha256Of(bytes) };
  }

  async upload(piece: string, file: string, content: Content, signal: AbortSignal): Promise<void> {
    const { files, folder } = this.#home(piece);
    await this.#retrier.retryAndAwait(() => files.write(`${folder}/${file}`, content, signal), signal);
  }

  /** Notes, beside a piece's files on HDFS, that they were ingested and read back. */
  markReadBack(piece: string, signal: AbortSignal): Promise<void> {
    return this.upload(piece, READ_BACK, () => [], signal);
  }

  async isReadBack(piece: string, signal: AbortSignal): Promise<boolean> {
    const { files, folder } = this.#home(piece);
    return (await this.#retrier.retry(() => files.stat(`${folder}/${READ_BACK}`, signal), signal)) !== undefined;
  }

  /** The manifest of a piece, if it is the receipt's and every file that it lists is there at its length. */
  async manifest(receipt: Receipt, signal: AbortSignal): Promise<Manifest | undefined> {
    requireKnownFormat(receipt);
    const { files, folder } = this.#home(receipt.piece);
    const ask = <T>(call: () => Promise<T>): Promise<T> => this.#retrier.retry(call, signal);
    const status = await ask(() => files.stat(`${folder}/${receipt.piece}.json`, signal));
    if (status?.kind !== 'file' || status.size > MAX_MANIFEST_BYTES) return undefined;
    const bytes = await ask(() => readRange(files, status, 0, status.size, signal));
    if (sha256Of(bytes) !== receipt.sha256) return undefined;
    const manifest = parseManifest(bytes);
    for (const file of manifest.files) {
      if ((await ask(() => files.stat(`${folder}/${file.path}`, signal)))?.size !== file.bytes) return undefined;
    }
    return manifest;
  }

  /** Removes the local files of these pieces. Manifests go first, because a manifest says that its files are complete. */
  async removeLocal(shouldRemove: (piece: string) => boolean): Promise<void> {
    const namesIn = (folder: string): Promise<string[]> => fs.readdir(folder).catch(() => []);
    const partitions = (await namesIn(this.local)).filter((name) => /^\d+$/.test(name));
    for (const folder of [this.local, ...partitions.map((name) => path.join(this.local, name))]) {
      for (const name of await namesIn(folder)) {
        if (!shouldRemove(PIECE_NAME.exec(name)?.[1] ?? '')) continue;
        await this.#onDisk(fs.rm(path.join(folder, name), { recursive: true, force: true }));
      }
    }
  }

  async remove(shouldRemove: (piece: string) => boolean, signal: AbortSignal): Promise<void> {
    await this.removeLocal(shouldRemove);
    if (this.#remote === undefined) return;
    const { files, folder } = this.#remote;
    await this.#retrier.retry(async () => {
      if ((await files.stat(folder || '/', signal)) === undefined) return;
      for (const status of await files.list(folder || '/', signal)) {
        if (shouldRemove(path.posix.basename(status.path))) await files.remove(status.path, signal);
      }
    }, signal);
  }

  close(): void {
    this.#remote?.files.close();
  }

  /** Gives the folder that a load uses: the one on HDFS if there is one, and otherwise the local one. */
  #home(piece: string): { files: FileSystem; folder: string } {
    const remote = this.#remote;
    return remote
      ? { files: remote.files, folder: `${remote.folder}/${piece}` }
      : { files: localDisk, folder: this.local };
  }

  #drafts(piece: string): string {
    return path.join(this.local, `.${piece}`);
  }

  #draftOf(piece: string, file: string): string {
    return path.join(this.#drafts(piece), `${file.replace('/', '-')}.tmp`);
  }

  async #onDisk<T>(call: Promise<T>): Promise<T> {
    try {
      return await call;
    } catch (cause) {
      const remedy = /^(ENOSPC|EDQUOT|EFBIG)$/.test((cause as NodeJS.ErrnoException).code ?? '')
        ? 'Free some space there, or set nebula.path.local to a folder with more room.'
        : 'Set nebula.path.local to a folder that this user can write to.';
      throw new FatalError(
        `Cannot write SST files in ${this.local}: ${messageOf(cause)}. Nothing was loaded. ${remedy}`,
        { cause },
      );
    }
  }
}

function sha256Of(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('hex');
}

/** Ends in an error unless the file is still as it was written, so that a damaged one is never put in place. */
async function* checked(file: string, sha256: string): AsyncIterable<Buffer> {
  const hash = createHash('sha256');
  const damaged = (cause: string): FatalError =>
    new FatalError(`${file} cannot be copied to HDFS: ${cause}. Check that disk, and run the job again.`);
  try {
    for await (const chunk of createReadStream(file, { highWaterMark: CHUNK_BYTES })) {
      hash.update(chunk as Buffer);
      yield chunk as Buffer;
    }
  } catch (error) {
    throw damaged(messageOf(error));
  }
  if (hash.digest('hex') !== sha256) throw damaged('it has changed since it was written');
}
