import { type Logger, type ReadRequest, type Schema, type SourceBatch, textSchema } from '../../src/api/index.ts';
import type { EntrySettings } from './settings.ts';

/** The most columns that a file may have. */
export const MAX_COLUMNS = 20_480;

/**
 * One version of one file, on any file system. A read returns bytes of that version or throws. Reads are cancelled when
 * the task stops.
 */
export interface InputFile {
  /** The name to show in messages. */
  readonly name: string;
  /** The absolute path in the file's file system. */
  readonly path: string;
  readonly size: number;
  /** Streams the bytes from `start` to the end of the file. */
  stream(start: number): AsyncIterable<Buffer>;
  range(start: number, end: number): Promise<Buffer>;
}

/** The implementation of one `type.source`. It turns a file's bytes into rows. */
export interface FileFormat {
  /** The file name extensions, in lower case and with the dot. */
  readonly extensions: readonly string[];
  /** Throws a `JobError` when the settings contradict each other. `needs` are the columns that the entry names. */
  open(settings: EntrySettings, log: Logger, needs?: readonly string[]): FormatReader;
}

export interface FormatReader {
  /** Follows the contract of `Source.read`. */
  read(file: InputFile, request: ReadRequest): AsyncIterable<SourceBatch>;
  /**
   * Only for formats whose rows hold more information than text cells can. Each batch has one column, which holds the
   * whole row as a JSON object.
   */
  readObjects?(file: InputFile): AsyncIterable<SourceBatch>;
}

/** The maximum number of rows in a batch. It keeps a batch small even with very short rows or very many columns. */
export function batchRows(columns: number): number {
  return Math.min(8192, Math.ceil(2 ** 19 / (columns + 1)));
}

/**
 * Like `textSchema`, but returns the same object for as long as the names stay the same. Caches that are keyed by the
 * schema object then stay valid from file to file.
 */
export function sameSchemaForSameNames(): (names: readonly string[]) => Schema {
  let schema: Schema = [];
  return (names) => {
    if (names.length !== schema.length || names.some((name, i) => name !== schema[i].name)) schema = textSchema(names);
    return schema;
  };
}
