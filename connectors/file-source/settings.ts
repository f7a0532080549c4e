import { cellSettings, type Format, settings, type Values } from '../../src/api/index.ts';
import { encodingNamed } from './text/encoding.ts';
import { completenessSettings } from '../shared/file-system/completeness.ts';

/** Resolves `\t`, `\001`, `\x01` and `\u0001`, which users may type in places where nothing else resolves escapes. */
function unescaped(text: string): string {
  return text.replace(
    /\\(?:t|([01][0-7]{2})|x([0-7][\da-fA-F])|u([\da-fA-F]{4}))/g,
    (_, ...codes: (string | undefined)[]) => {
      const [octal, byte, unit] = codes;
      return String.fromCharCode(octal === undefined ? parseInt(byte ?? unit ?? '9', 16) : parseInt(octal, 8));
    },
  );
}

const separator = settings.scalar('text', 'one or more characters with no line break', (value) => {
  const text = unescaped(value);
  return /^[^\r\n]+$/.test(text) && text.isWellFormed() ? text : undefined;
});

function character(orEmpty: boolean): Format<string> {
  return settings.scalar('character', `one ASCII character${orEmpty ? ' or empty' : ''}`, (value) =>
    /^[!-~]$/.test(value) || (orEmpty && value === '') ? value : undefined,
  );
}

export const entrySettings = {
  path: settings.required(
    settings.name,
    'A file, a folder (read with its subfolders), or a glob (`*`, `?`, `[a-z]`, `{a,b}`, `**`). It can be relative ' +
      'to the job file, absolute, or a `file://` or `hdfs://` URL. Empty files and names that start with `_` or `.` ' +
      'are skipped.',
    { file: true },
  ),
  encoding: settings.optional(
    settings.scalar('text', 'an encoding such as utf-8, gbk, gb18030, big5, shift_jis or windows-1252', encodingNamed),
    'CSV and JSON: the encoding of files that have no byte-order mark, such as `gbk`, `gb18030` or `windows-1252`. ' +
      'The default is UTF-8, or UTF-16 if the file is clearly in UTF-16.',
  ),
  separator: settings.optional(
    separator,
    'CSV: the text between cells, of any length. You can write `\\t` and `\\001` as escapes. The default is ' +
      'a comma, unless the first rows show that it is a semicolon, a tab, a pipe or `\\001`.',
  ),
  header: settings.defaulted(
    settings.boolean,
    'false',
    'CSV: whether the first row of each file names the columns. Without a header, they are `_c0`, `_c1` and so on.',
  ),
  quote: settings.defaulted(
    character(true),
    '"',
    'CSV: the character that encloses a cell. Set it empty for files that have no quoting, such as Hive text.',
  ),
  escape: settings.optional(
    character(false),
    'CSV: the character that escapes a quote or itself inside quotes. Use a backslash for files written by ' +
      'Spark, or the quote for strict RFC 4180. By default, a backslash is ordinary text, except before a quote in ' +
      'a row that cannot be read in any other way.',
  ),
  unescapeFormulas: settings.defaulted(
    settings.boolean,
    'false',
    'CSV: removes an apostrophe at the start of a quoted cell. `export` writes one before text that a spreadsheet ' +
      'would run as a formula.',
  ),
  base64Fields: settings.optional(
    settings.listOf(settings.name),
    'Columns to decode from base64 into bytes. `export` writes a string column as base64 if it has bytes that are ' +
      'not UTF-8.',
  ),
  comment: settings.optional(
    character(false),
    'CSV and JSON lines: a line that starts with this character is skipped, unless the line is inside a cell.',
  ),
  nullValues: cellSettings.nullValues,
  decimal: { ...cellSettings.decimal, tuning: true },
  optionalFields: settings.defaulted(
    settings.listOf(settings.text),
    [],
    'Columns that may be missing from a file, and are then NULL. Any other missing column is an error in the job. ' +
      'A column is missing if it is not in the CSV header, in the schema of an ORC, Parquet or Avro file, or in ' +
      'any of the first 100,000 JSON rows.',
  ),
  ...completenessSettings,
  maxRowBytes: settings.defaulted(
    settings.integer(16, 256 * 1024 * 1024),
    String(4 * 1024 * 1024),
    'The maximum size of a row of a CSV, JSON or ORC file, in bytes after decompression and conversion to UTF-8. ' +
      'A longer row stops the entry with an error that gives its line or row number.',
  ),
};

export type EntrySettings = Values<typeof entrySettings>;
