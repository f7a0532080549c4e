import {
  type Context,
  isPartitionName,
  JobError,
  type Logger,
  RetriableError,
  type ReadRequest,
  type Source,
  type SourceBatch,
  type SourceConfig,
  type SourceState,
  type Split,
} from '../../src/api/index.ts';
import { listed, quote } from '../../src/text/index.ts';
import { busyMark, type CompletenessConfig, incompleteness } from '../shared/file-system/completeness.ts';
import { fileChanged, fileGone, readRange } from '../shared/file-system/file-system.ts';
import { findFiles, type Found, orderKey } from '../shared/file-system/find-files.ts';
import { SignFinder } from '../shared/file-system/work-in-progress.ts';
import { type fileSystemSettings, locate, type Location } from '../shared/file-system/location.ts';
import { base64Decoder } from './base64-fields.ts';
import type { FormatReader, InputFile } from './format.ts';
import { formats } from './formats.ts';
import { partitionedReader } from './partitions.ts';
import type { entrySettings } from './settings.ts';
import { refuseTableLayouts } from './table-layouts.ts';

export type FileSourceConfig = SourceConfig<typeof fileSystemSettings, typeof entrySettings>;

/** Matches a partition folder or a date in a path, unless a glob stands in place of the value. */
const ONE_PART =
  /(?<=^|\/)[^/=*]+=(?!\*(?:\/|$))[^/]+|(?<![\da-z])(?:19|20)\d\d([-_/]?)(?:0[1-9]|1[0-2])\1[0-3]\d(?![\da-z])/i;

/**
 * Reads the files of one entry. Each file is a split, and the split's id is the file's absolute path.
 *
 * The connector's `open` creates the source. The caller lists the files with `splits` or `state`, calls `read` for each
 * split, and calls `close` at the end. The source stores no progress: each batch carries a position from which a later
 * `read` can resume. A read throws if the file was changed or removed after it was listed.
 */
export class FileSource implements Source {
  readonly reader: FormatReader;
  readonly #location: Location;
  readonly #log: Logger;
  readonly #completeness: CompletenessConfig;
  readonly #decode: ((batch: SourceBatch) => SourceBatch) | undefined;

  constructor({ type, job, entry, selection }: FileSourceConfig, { directory, log }: Context) {
    const format = formats.get(type);
    if (format === undefined) {
      throw new JobError(`Files of type ${quote(type)} cannot be read. Use one of ${listed([...formats.keys()])}.`);
    }
    this.#log = withoutRepeats(log);
    this.#completeness = entry;
    this.#decode = entry.base64Fields && base64Decoder(entry.base64Fields);
    this.reader = partitionedReader(format, entry, this.#log, selection?.needs);
    this.#location = locate(entry.path, directory, job);
  }

  async splits(signal: AbortSignal): Promise<Split[]> {
    return this.#splitsOf(await this.#find(signal));
  }

  async state(_: boolean, signal: AbortSignal): Promise<SourceState> {
    const found = await this.#find(signal);
    const signs = await new SignFinder(this.#location.files, this.#completeness, signal).around(found);
    const part = ONE_PART.exec(this.#location.pattern())?.[0];
    const subset = part && `the path ${this.#location.pattern()} names ${part}, which may be one part of many`;
    return { splits: this.#splitsOf(found), signs, subset };
  }

  compare(id: string, otherId: string): number {
    return id === otherId ? 0 : orderKey(id) < orderKey(otherId) ? -1 : 1;
  }

  async *read(split: Split, request: ReadRequest, signal: AbortSignal): AsyncIterable<SourceBatch> {
    for await (const batch of this.reader.read(await this.input(split, signal), request)) {
      yield this.#decode?.(batch) ?? batch;
      signal.throwIfAborted();
    }
  }

  /** Opens the file of a split. Throws if the file is gone or no longer has the split's version. */
  async input(split: Split, signal: AbortSignal): Promise<InputFile> {
    const { files } = this.#location;
    const file = await files.stat(split.id, signal);
    if (file?.kind !== 'file') throw fileGone(files.show(split.id));
    if (file.version !== split.version) throw fileChanged(files.show(split.id));
    return {
      name: split.name,
      path: split.id,
      size: file.size,
      stream: (start) => files.stream(file, start, file.size, signal),
      range: (start, end) => readRange(files, file, start, end, signal),
    };
  }

  close(): Promise<void> {
    this.#location.files.close();
    return Promise.resolve();
  }

  async #find(signal: AbortSignal): Promise<Found> {
    const location = this.#location;
    const found = await findFiles(location.files, location.folder, location.pattern(), this.#log, signal);
    await refuseTableLayouts(location.files, found, this.#log, signal);
    const busy = found.files.length === 0 ? busyMark(found) : undefined;
    if (busy !== undefined)
      throw new RetriableError(`${location.pattern()} has no files yet, only ${busy}. Wait until it is written.`);
    return found;
  }

  #splitsOf(found: Found): Split[] {
    const incomplete = incompleteness(found, this.#completeness);
    return found.files.map(({ path, name, version, size }, index) => ({
      id: path,
      name,
      version,
      size,
      incomplete: incomplete[index],
      partitioned: name.split('/').slice(0, -1).some(isPartitionName) || undefined,
    }));
  }
}

const loggedMessages = new WeakMap<Logger, Set<string>>();

/** Drops repeated log messages. The check before a run, and then every round, would report the same things again. */
function withoutRepeats(log: Logger): Logger {
  const logged = loggedMessages.get(log) ?? new Set<string>();
  loggedMessages.set(log, logged);
  const once = (level: 'info' | 'warn') => (message: string) => {
    if (logged.has(message)) return;
    if (logged.size >= 1000) logged.clear();
    logged.add(message);
    log[level](message);
  };
  return { info: once('info'), warn: once('warn') };
}
