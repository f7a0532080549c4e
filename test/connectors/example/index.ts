// The example of docs/how-to/write-a-connector.md. Each .json file of a folder is a split, and holds one array of rows.
// It reads a file into memory, which a real source must not do.
import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import {
  findColumn,
  missingColumn,
  type ReadRequest,
  RowBatch,
  settings,
  type Source,
  type SourceBatch,
  type SourceConnector,
  type Split,
  textSchema,
} from '../../../src/api/index.ts';

const BATCH_ROWS = 1000;

const entrySettings = {
  folder: settings.required(settings.name, 'The folder with the files.'),
  columns: settings.required(settings.listOf(settings.name), 'The names of the cells of a row, in order.'),
};

export const exampleSource: SourceConnector<Record<never, never>, typeof entrySettings> = {
  name: 'example-source',
  types: ['example'],
  jobSettings: {},
  entrySettings,
  open: ({ entry }) => new ExampleSource(entry.folder, entry.columns),
};

class ExampleSource implements Source {
  readonly #folder: string;
  readonly #columns: readonly string[];

  constructor(folder: string, columns: readonly string[]) {
    this.#folder = folder;
    this.#columns = columns;
  }

  async splits(signal: AbortSignal): Promise<Split[]> {
    signal.throwIfAborted();
    const splits: Split[] = [];
    for (const name of (await readdir(this.#folder)).filter((file) => file.endsWith('.json')).sort()) {
      const { size, mtimeMs } = await stat(join(this.#folder, name));
      splits.push({ id: name, name, version: `${size}-${mtimeMs}` });
    }
    return splits;
  }

  async *read(split: Split, request: ReadRequest, signal: AbortSignal): AsyncIterable<SourceBatch> {
    const wanted = request.columns ?? this.#columns;
    const indexes = wanted.map((name) => {
      const index = findColumn(this.#columns, name, split.name);
      if (index < 0) throw missingColumn(this.#columns, name, split.name);
      return index;
    });
    // All batches share one schema object, because the runtime caches its work for each such object.
    const schema = textSchema(wanted);
    const rows = JSON.parse(await readFile(join(this.#folder, split.id), 'utf8')) as (string | null)[][];
    for (
      let start = (request.from as { rows: number } | undefined)?.rows ?? 0;
      start < rows.length;
      start += BATCH_ROWS
    ) {
      signal.throwIfAborted();
      const cells = rows.slice(start, start + BATCH_ROWS).map((row) => indexes.map((index) => row[index]));
      yield {
        rows: RowBatch.of(schema, cells),
        lines: cells.map((_, row) => start + row + 1),
        unreadable: [],
        position: { v: 1, rows: start + cells.length },
      };
    }
  }

  async close(): Promise<void> {}
}
