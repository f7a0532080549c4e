import { randomBytes } from 'node:crypto';
import { isUtf8 } from 'node:buffer';
import path from 'node:path';
import { type Location, locate } from '../../connectors/shared/file-system/location.ts';
import type { HdfsSettings } from '../../connectors/shared/file-system/hdfs/settings.ts';
import { type Logger, messageOf } from '../api/index.ts';
import { count } from '../text/index.ts';
import type { DeadLetter } from '../runtime/dead-letters/record.ts';
import type { JobServices } from '../runtime/job-services.ts';

/** A file is written when this many characters are buffered, or this long after its first dead letter. */
const FILE_CHARACTERS = 4 * 1024 * 1024;
const FILE_MILLISECONDS = 10_000;
const MOST_UNWRITTEN_FILES = 8;
const WRITE_MILLISECONDS = 30_000;

/** Formats a dead letter for other programs to read. A key or a value that is not UTF-8 is encoded in base64. */
export function deadLetterJson({
  entry,
  origin,
  reason,
  column,
  cell,
  message,
  topic,
  partition,
  offset,
  record,
}: DeadLetter): object {
  const content = (name: string, part: Uint8Array | string | null): object => {
    const bytes = part === null ? null : Buffer.from(part);
    return bytes === null || isUtf8(bytes)
      ? { [name]: bytes?.toString() ?? null }
      : { [`${name}Base64`]: bytes.toString('base64') };
  };
  const original = { topic, partition, offset, ...content('key', record.key), ...content('value', record.value) };
  return { entry, origin, reason, column, value: cell, message, record: original };
}

/**
 * Copies dead letters to files in `nebula.error.output`.
 *
 * `withServices` creates it with `of` when it opens a job. Each dead letter that was stored in Kafka is buffered, and
 * the buffer is written to a new file when it is large or old enough. `close` flushes the buffer and waits for the
 * writes. Kafka already has the dead letters, so a failed write only logs a warning.
 */
export class DeadLetterFiles {
  readonly #location: Location;
  readonly #job: string;
  readonly #log: Logger;
  readonly #writing = new Set<Promise<void>>();
  #lines: string[] = [];
  #characters = 0;
  #timer: NodeJS.Timeout | undefined;

  private constructor(location: Location, job: string, log: Logger) {
    this.#location = location;
    this.#job = job;
    this.#log = log;
  }

  /** Starts copying, if the job asks for it. */
  static of({ plan, deadLetters, log }: JobServices): DeadLetterFiles | undefined {
    const output = plan.config['nebula.error.output'];
    if (output === undefined) return undefined;
    const copies = new DeadLetterFiles(
      locate(output, plan.directory, plan.sourceSettings as HdfsSettings),
      plan.name,
      log,
    );
    deadLetters.onStored = (stored) => stored.forEach((deadLetter) => copies.#add(deadLetter));
    return copies;
  }

  async close(): Promise<void> {
    this.#flush();
    await Promise.all(this.#writing);
    this.#location.files.close();
  }

  #add(deadLetter: DeadLetter): void {
    const line = `${JSON.stringify(deadLetterJson(deadLetter))}\n`;
    this.#lines.push(line);
    this.#characters += line.length;
    this.#timer ??= setTimeout(() => this.#flush(), FILE_MILLISECONDS);
    if (this.#characters >= FILE_CHARACTERS) this.#flush();
  }

  #flush(): void {
    const lines = this.#lines;
    clearTimeout(this.#timer);
    [this.#lines, this.#characters, this.#timer] = [[], 0, undefined];
    if (lines.length === 0) return;
    const warn = (cause: string): void =>
      this.#log.warn(`${count(lines.length, 'dead letter')} are in Kafka but not in nebula.error.output: ${cause}`);
    if (this.#writing.size >= MOST_UNWRITTEN_FILES) return warn('it is too slow.');
    const { files, folder } = this.#location;
    const name = `${new Date().toISOString().replace(/[-:.]/g, '')}-${randomBytes(3).toString('hex')}.jsonl`;
    const file = path.posix.resolve(folder, this.#location.pattern(), this.#job, name);
    const writing: Promise<void> = files
      .write(file, () => [Buffer.from(lines.join(''))], AbortSignal.timeout(WRITE_MILLISECONDS))
      .catch((error: unknown) => warn(messageOf(error)))
      .finally(() => this.#writing.delete(writing));
    this.#writing.add(writing);
  }
}
