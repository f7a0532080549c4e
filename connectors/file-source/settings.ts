import { cellSettings, type Format, settings, type Values } from '../../src/api/index.ts';
import { encodingNamed } from './text/encoding.ts';
import { completenessSettings } from '../shared/file-system/completeness.ts';

/** `\t`, `\001`, `\x01` and `\u0001` as people type them where nothing else would resolve the backslash. */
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
    'A file, a folder with all that lies below it, or a glob (`*`, `?`, `[a-z]`, `{a,b}`, `**`). It is relative to ' +
      'the job file, absolute, `file://` or `hdfs://`. Empty files and names that start with `_` or `.` are skipped.',
    { file: true },
  ),
  encoding: settings.optional(
    settings.scalar('text', 'an encoding such as utf-8, gbk, gb18030, big5, shift_jis or windows-1252', encodingNamed),
    'CSV and JSON: the encoding of files that have no byte-order mark, such as `gbk`, `gb18030` or `windows-1252`. ' +
      'Left out, it is UTF-8, or UTF-16 where that is evident.',
  ),
  separator: settings.optional(
    separator,
    'CSV: what stands between cells, of any length. `\\t` and `\\001` may be given as backslash text. Left out, it is ' +
      'a comma, unless the first rows show that it is a semicolon, a tab, a pipe or `\\001`.',
  ),
  header: settings.defaulted(
    settings.boolean,
    'false',
    'CSV: whether the first row of each file names the columns. Without it they are `_c0`, `_c1` and so on.',
  ),
  quote: settings.defaulted(
    character(true),
    '"',
    'CSV: the character that encloses a cell. Set it empty for files that have no quoting, such as Hive text.',
  ),
  escape: settings.optional(
    character(false),
    'CSV: the character that, inside quotes, stands before a quote or itself: a backslash for files written by ' +
      'Spark, or the quote for strict RFC 4180. Left out, a backslash is ordinary text, except before a quote in ' +
      'a row that can be read in no other way.',
  ),
  unescapeFormulas: settings.defaulted(
    settings.boolean,
    'false',
    'CSV: drops an apostrophe at the start of a cell in quotes. `export` writes one before text that a spreadsheet would run as a formula.',
  ),
  base64Fields: settings.optional(
    settings.listOf(settings.name),
    'Columns whose text is base64 for bytes. `export` writes a string column so if it has bytes that are not UTF-8.',
  ),
  comment: settings.optional(
    character(false),
    'CSV and JSON lines: a line that starts with this character is skipped, unless it lies inside a cell.',
  ),
  nullValues: cellSettings.nullValues,
  decimal: { ...cellSettings.decimal, tuning: true },
  optionalFields: settings.defaulted(
    settings.listOf(settings.text),
    [],
    'Columns that a file may lack altogether, and that are then NULL. Any other column that is not in the CSV ' +
      'header or the schema of an ORC, Parquet or Avro file, or is in none of the first 100,000 JSON rows, is taken for a mistake in the job.',
  ),
  ...completenessSettings,
  maxRowBytes: settings.defaulted(
    settings.integer(16, 256 * 1024 * 1024),
    String(4 * 1024 * 1024),
    'The size of the longest row of a CSV, JSON or ORC file, in bytes once unpacked and in UTF-8. A longer one stops ' +
      'the entry with its number.',
  ),
};

export type EntrySettings = Values<typeof entrySettings>;
