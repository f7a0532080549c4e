import { FatalError, RowBatchBuilder, type Schema, textSchema } from '../../../src/api/index.ts';
import { count } from '../../../src/text/index.ts';
import { Held, jsonKeys, JsonRowReader } from '../../../src/formats/json-row.ts';
import { batchRows, MAX_COLUMNS } from '../format.ts';
import type { ParsedRows, TextWindow } from '../text/window.ts';
import { type LineRules, visitLines } from './lines.ts';
import { visitValues } from './values.ts';

const visitRows: typeof visitLines = (window, ...rest) =>
  (window.layout === undefined ? visitLines : visitValues)(window, ...rest);

export interface JsonRules extends LineRules {
  readonly nanIsNull: boolean;
  readonly hasDecimalComma: boolean;
}

/** Matches a string, or a number that JSON does not allow. Strings are matched so that their content is left alone. */
const NON_FINITE = /"(?:[^"\\]|\\.)*"|(NaN|-?Infinity)/g;

/** Parses at most `maxRows` complete rows at the front of a window, and advances over them. */
export type JsonParser = (window: TextWindow, maxRows?: number) => ParsedRows;

/** Returns a parser for the columns that `reader` was created with. */
export function columnsParser(
  schema: Schema,
  reader: Pick<JsonRowReader, 'read' | 'holding'>,
  rules: JsonRules,
): JsonParser {
  return (window, maxRows = Infinity) => {
    const { bytes } = window;
    const limit = Math.min(maxRows, batchRows(schema.length));
    const out = new RowBatchBuilder(schema, Math.min(bytes.length, 64 * 1024));
    const read = (start: number, end: number): void => reader.read(bytes, start, end, out);
    const visit = visitRows(window, rules, () => limit, read);
    window.advance(visit.bytes, visit.lineCount);
    warnOfNumbers(reader, rules, window);
    return { rows: out.build(), lines: visit.lines, unreadable: visit.unreadable, quoted: reader.holding(Held.string) };
  };
}

/** Every cell is passed on as text, so a sink cannot tell that these cells were JSON numbers. */
function warnOfNumbers(reader: Pick<JsonRowReader, 'holding'>, rules: JsonRules, { name, report }: TextWindow): void {
  const [mixed] = reader.holding(Held.string | Held.nan) as (string | undefined)[];
  if (mixed !== undefined) {
    const remedy = 'If it stands for a missing value, add "NaN" to nullValues.';
    report('warn', 'NaN', `${name}: key ${mixed} has a bare NaN among strings, which is read as that text. ${remedy}`);
  }
  const [number] = (rules.hasDecimalComma ? reader.holding(Held.threeDecimals) : []) as (string | undefined)[];
  if (number !== undefined) {
    const fault = `key ${number} has JSON numbers such as 1.234, and with decimal "," that point groups thousands`;
    report(
      'warn',
      'decimal',
      `${name}: ${fault}. Write all of the file's numbers in one way, and set decimal to that.`,
    );
  }
}

/** Returns a parser with a column for every key seen so far. The schema grows when a later batch has a new key. */
export function everyKeyParser(rules: JsonRules): JsonParser {
  const keys = new Set<string>();
  let known = -1;
  let hasUnreadableRows = false;
  let parse: JsonParser;
  return (window) => {
    const learn = (start: number, end: number): void => {
      for (const key of jsonKeys(window.bytes, start, end)) keys.add(key);
      if (keys.size <= MAX_COLUMNS) return;
      throw new FatalError(
        `${window.name}: the rows have more than ${count(MAX_COLUMNS, 'different key')}. Name the wanted ones in fields.`,
      );
    };
    const { lines, unreadable } = visitRows(window, rules, () => batchRows(keys.size), learn);
    if (keys.size !== known) {
      known = keys.size;
      const reader = new JsonRowReader([...keys], { literal: true, nanIsNull: rules.nanIsNull });
      const read: JsonRowReader['read'] = (bytes, start, end, out) => {
        // A repeated key is an error even if the key is not a column because no readable row has it.
        if (hasUnreadableRows) jsonKeys(bytes, start, end);
        reader.read(bytes, start, end, out);
      };
      parse = columnsParser(textSchema([...keys]), { read, holding: (kinds) => reader.holding(kinds) }, rules);
    }
    hasUnreadableRows = unreadable.length > 0;
    return parse(window, Math.max(1, lines.length + unreadable.length));
  };
}

/**
 * Returns a parser whose rows have one column. It holds the validated object as it is in the file, but on one line and
 * with `NaN` in quotes.
 */
export function objectsParser(rules: JsonRules): JsonParser {
  const read: JsonRowReader['read'] = (bytes, start, end, out) => {
    jsonKeys(bytes, start, end);
    // In valid JSON, a line break can only be whitespace between tokens, so it is safe to remove.
    const text = bytes.toString('utf8', start, end).replace(/[\r\n]+[ \t]*/g, '');
    const quoted = (token: string, number?: string): string => (number === undefined ? token : `"${number}"`);
    out.add(/NaN|Infinity/.test(text) ? text.replace(NON_FINITE, quoted) : text);
    out.endRow();
  };
  return columnsParser(textSchema(['object']), { read, holding: () => [] }, rules);
}
