import { type Logger, type ReadRequest, type Schema, type SourceBatch, textSchema } from '../../src/api/index.ts';
import type { EntrySettings } from './settings.ts';

/** The most columns that a file may have. */
export const MAX_COLUMNS = 20_480;

/** One version of one file, wherever it lies. Its reads give that version or throw, and end when the task does. */
export interface InputFile {
  /** For messages. */
  readonly name: string;
  /** From the root of its file system. */
  readonly path: string;
  readonly size: number;
  /** From `start` to the end of the file. */
  stream(start: number): AsyncIterable<Buffer>;
  range(start: number, end: number): Promise<Buffer>;
}

/** What one `type.source` knows: how bytes become rows. */
export interface FileFormat {
  /** In lower case, with the dot. */
  readonly extensions: readonly string[];
  /** Throws a `JobError` when the settings contradict each other. `needs` are the columns that the entry names. */
  open(settings: EntrySettings, log: Logger, needs?: readonly string[]): FormatReader;
}

export interface FormatReader {
  /** Keeps the contract of `Source.read`. */
  read(file: InputFile, request: ReadRequest): AsyncIterable<SourceBatch>;
  /** For a format whose rows say more than text cells can: batches whose one column is the row as a JSON object. */
  readObjects?(file: InputFile): AsyncIterable<SourceBatch>;
}

/** The most rows in a batch, so that neither very short rows nor very many columns make it large. */
export function batchRows(columns: number): number {
  return Math.min(8192, Math.ceil(2 ** 19 / (columns + 1)));
}

/** A `textSchema` that keeps its identity from file to file, so that what is cached for it stays good. */
export function sameSchemaForSameNames(): (names: readonly string[]) => Schema {
  let schema: Schema = [];
  return (names) => {
    if (names.length !== schema.length || names.some((name, i) => name !== schema[i].name)) schema = textSchema(names);
    return schema;
  };
}
