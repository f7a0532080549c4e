import { type BadRecordError, type Context, perSchema, type RowBatch, type SourceConfig } from '../../src/api/index.ts';
import { FileSource, type FileSourceConfig } from './source.ts';

export interface JsonLines {
  /** Whole lines, each ending in a line feed. May be empty. */
  readonly text: string;
  readonly unreadable: { split: string; line: number; error: BadRecordError }[];
}

/**
 * Every row of an entry as one JSON object. CSV cells are strings or null, in column order; a row of JSON is given as
 * the file has it. `config` holds the values of `fileSource`'s settings.
 */
export async function* jsonLines(
  config: SourceConfig,
  context: Context,
  signal: AbortSignal,
): AsyncIterable<JsonLines> {
  const source = new FileSource(config as FileSourceConfig, context);
  try {
    for (const split of await source.splits(signal)) {
      const file = await source.input(split, signal);
      const objects = source.reader.readObjects?.(file);
      for await (const { rows, unreadable } of objects ?? source.reader.read(file, {})) {
        let text = '';
        for (let row = 0; row < rows.length; row++) text += `${objects ? rows.text(row, 0) : objectOf(rows, row)}\n`;
        yield { text, unreadable: unreadable.map(({ line, error }) => ({ split: split.name, line, error })) };
        signal.throwIfAborted();
      }
    }
  } finally {
    await source.close();
  }
}

const keysOf = perSchema((schema) => schema.map(({ name }, i) => `${i === 0 ? '' : ','}${JSON.stringify(name)}:`));

function objectOf(rows: RowBatch, row: number): string {
  const keys = keysOf(rows.schema);
  let text = '{';
  for (let column = 0; column < keys.length; column++) text += keys[column] + JSON.stringify(rows.text(row, column));
  return `${text}}`;
}
