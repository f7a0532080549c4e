// Formats the rows of a tag or an edge type as one text file, and defines the entry settings that read the file back
// without loss.
import type { ColumnType, RowBatch } from '../../src/api/index.ts';
import { ByteWriter } from '../../src/bytes/index.ts';

export const ROW_FORMATS = ['json', 'csv'] as const;
export type RowFormat = (typeof ROW_FORMATS)[number];

const NUMBER = /^-?\d+(\.\d+)?(E-?\d+)?$/;
/**
 * A spreadsheet treats a cell that starts with one of these characters as a formula. Such a cell is escaped with a
 * leading apostrophe, so a cell that already starts with an apostrophe must be escaped too.
 */
const FORMULA = /^(['\t\r\n]|\s*[-=+@＝＋－＠])/;

interface RowFormatRules {
  readonly extension: string;
  readonly settings: Readonly<Record<string, unknown>>;
  header(names: readonly string[]): string;
  /** `isBare` is true for a cell that is written without quotes: a number or a boolean. */
  row(names: readonly string[]): (cells: readonly (string | null)[], isBare: readonly boolean[]) => string;
}

const csvText = (text: string): string => `"${FORMULA.test(text) ? "'" : ''}${text.replaceAll('"', '""')}"`;

export const ROW_FORMAT_RULES: Readonly<Record<RowFormat, RowFormatRules>> = {
  json: {
    extension: 'jsonl',
    settings: {},
    header: () => '',
    row(names) {
      const keys = names.map((name) => `${JSON.stringify(name)}:`);
      return (cells, isBare) =>
        `{${cells.map((cell, at) => keys[at] + (isBare[at] ? cell : JSON.stringify(cell))).join()}}\n`;
    },
  },
  csv: {
    extension: 'csv',
    settings: { header: true, separator: ',', escape: '"', unescapeFormulas: true },
    // Excel reads a file as UTF-8 only if the file starts with a byte-order mark.
    header: (names) => `\ufeff${names.map(csvText).join()}\n`,
    row: () => (cells, isBare) =>
      `${cells.map((cell, at) => (cell === null ? '' : isBare[at] ? cell : csvText(cell))).join()}\n`,
  },
};

function isBare({ kind }: ColumnType, cell: string | null): boolean {
  if (cell === null || kind === 'boolean' || kind === 'long') return cell !== null;
  return (kind === 'float' || kind === 'double') && NUMBER.test(cell);
}

/** Serializes the row batches of one tag or edge type. */
export class RowSerializer {
  rows = 0;
  longestRow = 0;
  readonly #formatRow: ReturnType<RowFormatRules['row']>;
  readonly #base64: readonly boolean[];
  readonly #out = new ByteWriter();

  /** The columns in `base64` contain bytes that are not UTF-8, which cannot be written to a text file unencoded. */
  constructor(format: RowFormat, names: readonly string[], base64: ReadonlySet<string>) {
    this.#formatRow = ROW_FORMAT_RULES[format].row(names);
    this.#base64 = names.map((name) => base64.has(name));
  }

  /** The returned buffer is valid only until the next call. */
  serialize(rows: RowBatch): Buffer {
    const out = this.#out;
    out.length = 0;
    for (let row = 0; row < rows.length; row++) {
      const cells = this.#base64.map((isBase64, column) => {
        const start = rows.start(row, column);
        return start < 0 ? null : rows.bytes.toString(isBase64 ? 'base64' : 'utf8', start, rows.end(row, column));
      });
      const before = out.length;
      out.text(
        this.#formatRow(
          cells,
          cells.map((cell, at) => isBare(rows.schema[at].type, cell)),
        ),
      );
      this.longestRow = Math.max(this.longestRow, out.length - before);
    }
    this.rows += rows.length;
    return out.view();
  }
}
