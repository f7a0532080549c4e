import { count, FatalError, RowBatchBuilder, type Schema, textSchema } from '../../../src/api/index.ts';
import { jsonKeys, JsonRowReader } from '../../../src/formats/json-row.ts';
import { batchRows, MAX_COLUMNS } from '../format.ts';
import { CR, LF } from '../text/lines.ts';
import type { Stretch, TextWindow } from '../text/window.ts';
import { visitLines } from './lines.ts';
import { visitValues } from './values.ts';

const visitRows: typeof visitLines = (window, ...rest) =>
  (window.layout === undefined ? visitLines : visitValues)(window, ...rest);

/** Parses at most `maxRows` whole rows at the front of a window, and advances over them. */
export type JsonParser = (window: TextWindow, maxRows?: number) => Stretch;

/** Rows of the columns that `reader` was made for. */
export function columnsParser(schema: Schema, reader: Pick<JsonRowReader, 'read'>, maxRowBytes: number): JsonParser {
  return (window, maxRows = Infinity) => {
    const { bytes } = window;
    const limit = Math.min(maxRows, batchRows(schema.length));
    const out = new RowBatchBuilder(schema, Math.min(bytes.length, 64 * 1024));
    const read = (start: number, end: number): void => reader.read(bytes, start, end, out);
    const visit = visitRows(window, maxRowBytes, () => limit, read);
    window.advance(visit.bytes, visit.lineCount);
    return { rows: out.build(), lines: visit.lines, unreadable: visit.unreadable };
  };
}

/** Rows with a column for every key met so far: the schema grows when a later batch brings a new one. */
export function everyKeyParser(maxRowBytes: number): JsonParser {
  const keys = new Set<string>();
  let known = -1;
  let suspect = false;
  let parse: JsonParser;
  return (window) => {
    const learn = (start: number, end: number): void => {
      for (const key of jsonKeys(window.bytes, start, end)) keys.add(key);
      if (keys.size <= MAX_COLUMNS) return;
      throw new FatalError(
        `${window.name}: the rows have more than ${count(MAX_COLUMNS, 'different key')}. Name the wanted ones in fields.`,
      );
    };
    const { lines, unreadable } = visitRows(window, maxRowBytes, () => batchRows(keys.size), learn);
    if (keys.size !== known) {
      known = keys.size;
      const reader = new JsonRowReader([...keys], { literal: true });
      const read: JsonRowReader['read'] = (bytes, start, end, out) => {
        // A repeated key is a fault even if no readable row has made a column of it.
        if (suspect) jsonKeys(bytes, start, end);
        reader.read(bytes, start, end, out);
      };
      parse = columnsParser(textSchema([...keys]), { read }, maxRowBytes);
    }
    suspect = unreadable.length > 0;
    return parse(window, Math.max(1, lines.length + unreadable.length));
  };
}

/** Rows of one column, which holds the checked object as the file has it, on one line. */
export function objectsParser(maxRowBytes: number): JsonParser {
  const read: JsonRowReader['read'] = (bytes, start, end, out) => {
    jsonKeys(bytes, start, end);
    const text = bytes.subarray(start, end);
    // A line break in valid JSON can only be space between tokens.
    out.add(
      text.includes(LF) || text.includes(CR)
        ? text
            .toString()
            .split(/[\r\n]+[ \t]*/)
            .join('')
        : text,
    );
    out.endRow();
  };
  return columnsParser(textSchema(['object']), { read }, maxRowBytes);
}
