import {
  type BadRecordError,
  type ColumnType,
  type Context,
  perSchema,
  type RowBatch,
  type SourceConfig,
} from '../../src/api/index.ts';
import { guessType, typeByContent } from './formats.ts';
import { FileSource, type FileSourceConfig } from './source.ts';

export interface JsonLines {
  /** Whole lines, each ending in a line feed. May be empty. */
  readonly text: string;
  readonly unreadable: { split: string; line: number; error: BadRecordError }[];
}

/**
 * Returns every row of an entry as one JSON object. Cells have the types of their columns and are in column order. A
 * row of a JSON file is returned as it is in the file. `config` holds the values of `fileSource`'s settings.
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

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(E-?\d+)?$/;

/** Returns a function that formats the cell in `bytes[start, end)` as JSON. */
function printerOf(type: ColumnType): (bytes: Buffer, start: number, end: number) => string {
  switch (type.kind) {
    case 'binary':
      return (bytes, start, end) => `"${bytes.toString('base64', start, end)}"`;
    case 'boolean':
      return (bytes, start, end) => bytes.toString('latin1', start, end);
    case 'int':
    case 'long':
    case 'float':
    case 'double':
    case 'decimal':
      return (bytes, start, end) => {
        const text = bytes.toString('utf8', start, end);
        return JSON_NUMBER.test(text) ? text : JSON.stringify(text);
      };
    default:
      // In JSON text, a line break can only be whitespace between tokens, so it is safe to replace.
      return type.kind === 'text' && type.nested
        ? (bytes, start, end) => bytes.toString('utf8', start, end).replace(/[\r\n]/g, ' ')
        : (bytes, start, end) => JSON.stringify(bytes.toString('utf8', start, end));
  }
}

const membersOf = perSchema((schema) =>
  schema.map(({ name, type }, i) => ({ key: `${i === 0 ? '' : ','}${JSON.stringify(name)}:`, print: printerOf(type) })),
);

/** A row as a JSON object: numbers keep every digit, NaN and infinities are strings, and binary is base64. */
export function objectOf(rows: RowBatch, row: number): string {
  let text = '{';
  for (const [column, { key, print }] of membersOf(rows.schema).entries()) {
    const start = rows.start(row, column);
    text += key + (start < 0 ? 'null' : print(rows.bytes, start, rows.end(row, column)));
  }
  return `${text}}`;
}

/** Detects the `type.source` from the first file under a path. It is for paths whose name does not show the type. */
export async function detectType(
  config: Omit<SourceConfig, 'type'>,
  context: Context,
  signal: AbortSignal,
): Promise<string> {
  const own = { ...config, type: 'csv' } as FileSourceConfig;
  const source = new FileSource(own, { ...context, log: { info: () => undefined, warn: () => undefined } });
  try {
    const first = (await source.splits(signal)).at(0);
    if (first === undefined) return own.type;
    return guessType(first.name) ?? (await typeByContent(await source.input(first, signal), own.entry.encoding));
  } finally {
    await source.close();
  }
}
