// Hive and Spark write partition folders named `key=value`. Each such folder adds a column to the files below it.
import { unescape } from 'node:querystring';
import {
  DEFAULT_PARTITION,
  JobError,
  type Logger,
  RowBatch,
  type Schema,
  type SourceBatch,
} from '../../src/api/index.ts';
import { jsonKeys } from '../../src/formats/json-row.ts';
import type { FileFormat, FormatReader, InputFile } from './format.ts';
import type { EntrySettings } from './settings.ts';
import { sameSchemaForSameColumns } from './typed-columns.ts';

interface Partition {
  readonly name: string;
  readonly value: string | null;
}

const quiet: Logger = { info: () => undefined, warn: () => undefined };
const normalizeName = (name: string): string => name.trim().toLowerCase();

/** The partition folders in a path, keyed by normalized name. If two folders have the same key, the inner one wins. */
function partitionsOf(path: string): Map<string, Partition> {
  const partitions = new Map<string, Partition>();
  for (const [, key, value] of path.matchAll(/(?<=^|\/)([^/=]+)=([^/]*)(?=\/)/g)) {
    const name = unescape(key);
    partitions.set(normalizeName(name), { name, value: value === DEFAULT_PARTITION ? null : unescape(value) });
  }
  return partitions;
}

/**
 * Wraps a format's reader and adds a column for each partition folder, unless the file has a column of that name. A
 * request can name any folder on the file's path. A request for all columns gets only the folders below the entry's
 * `path`.
 */
export function partitionedReader(
  format: FileFormat,
  settings: EntrySettings,
  log: Logger,
  needs?: readonly string[],
): FormatReader {
  const reader = format.open(settings, log, needs);
  const reuseSchema = sameSchemaForSameColumns();

  /**
   * Tests for a column by reading the first batch. A `JobError` with another cause also gives false, but that hides
   * nothing, because the real read then throws the same error.
   */
  async function fileHas(file: InputFile, column: string, others: readonly string[]): Promise<boolean> {
    const optionalFields = settings.optionalFields.filter((name) => name !== column);
    const batches = format.open({ ...settings, optionalFields }, quiet).read(file, { columns: [...others, column] });
    const iterator = batches[Symbol.asyncIterator]();
    try {
      await iterator.next();
      return true;
    } catch (error) {
      if (error instanceof JobError) return false;
      throw error;
    } finally {
      await iterator.return?.();
    }
  }

  /** For each column of the result, `cells` holds either a column index in the batch or a partition folder. */
  function widened(batch: SourceBatch, cells: readonly (number | Partition)[]): SourceBatch {
    const columns: Schema = cells.map((cell) =>
      typeof cell === 'number' ? batch.rows.schema[cell] : { name: cell.name, type: { kind: 'text' } },
    );
    return { ...batch, rows: withConstants(batch.rows, reuseSchema(columns), cells) };
  }

  const objects = reader.readObjects?.bind(reader);
  return {
    async *read(file, request) {
      const { columns } = request;
      const partitions = partitionsOf(columns === undefined ? file.name : file.path);
      if (columns === undefined) {
        for await (const batch of reader.read(file, request)) {
          const added = partitionsNotIn(
            partitions,
            batch.rows.schema.map(({ name }) => name),
          );
          yield added.length === 0 ? batch : widened(batch, [...batch.rows.schema.keys(), ...added]);
        }
        return;
      }
      const others = columns.filter((name) => !partitions.has(normalizeName(name)));
      const own: string[] = [];
      const cells: (number | Partition)[] = [];
      for (const name of columns) {
        const partition = partitions.get(normalizeName(name));
        const isOwn = partition === undefined || (await fileHas(file, name, others));
        cells.push(isOwn ? own.push(name) - 1 : { name, value: partition.value });
      }
      for await (const batch of reader.read(file, { ...request, columns: own })) {
        yield own.length === columns.length ? batch : widened(batch, cells);
      }
    },
    ...(objects && { readObjects: (file: InputFile) => withMembers(objects(file), partitionsOf(file.name)) }),
  };
}

function partitionsNotIn(partitions: ReadonlyMap<string, Partition>, names: readonly string[]): Partition[] {
  return [...partitions]
    .filter(([key]) => !names.some((name) => normalizeName(name) === key))
    .map(([, folder]) => folder);
}

function withConstants(rows: RowBatch, schema: Schema, cells: readonly (number | Partition)[]): RowBatch {
  const parts = [rows.bytes];
  const spans = new Int32Array(rows.length * cells.length * 2);
  let size = rows.bytes.length;
  for (const [column, cell] of cells.entries()) {
    let [start, end] = [-1, -1];
    if (typeof cell !== 'number' && cell.value !== null) {
      const value = Buffer.from(cell.value);
      parts.push(value);
      [start, end] = [size, (size += value.length)];
    }
    for (let row = 0, to = column * 2; row < rows.length; row++, to += cells.length * 2) {
      spans[to] = typeof cell === 'number' ? rows.start(row, cell) : start;
      spans[to + 1] = typeof cell === 'number' ? rows.end(row, cell) : end;
    }
  }
  return new RowBatch(schema, rows.length, Buffer.concat(parts), spans);
}

async function* withMembers(
  batches: AsyncIterable<SourceBatch>,
  partitions: ReadonlyMap<string, Partition>,
): AsyncIterable<SourceBatch> {
  if (partitions.size === 0) {
    yield* batches;
    return;
  }
  for await (const batch of batches) {
    const { rows } = batch;
    const objects = Array.from({ length: rows.length }, (_, row) => {
      const [start, end] = [rows.start(row, 0), rows.end(row, 0)];
      const keys = [...jsonKeys(rows.bytes, start, end)];
      const members = partitionsNotIn(partitions, keys).map(
        ({ name, value }) => `${JSON.stringify(name)}:${JSON.stringify(value)}`,
      );
      const inner = keys.length === 0 ? [] : [rows.bytes.toString('utf8', start + 1, end - 1)];
      return [`{${[...inner, ...members].join()}}`];
    });
    yield { ...batch, rows: RowBatch.of(rows.schema, objects) };
  }
}
