// Detects numbers whose meaning depends on the rest of their column. For example, `1.234` alone is a little more than
// one, but next to `2.500,75` it is more than a thousand.
import { JobError, type KeyPart, type Logger, type RowBatch, soleColumn, warnOnce } from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';
import type { Property } from './catalog.ts';
import type { GraphEntry, GraphField } from './mapping.ts';
import { isSpreadsheetDay, type LiteralWriter, markIn } from './values/index.ts';

const SET_DECIMAL = 'Set decimal to "." or "," in the entry, whichever starts the decimals.';
/** How many rows of a batch are reviewed. */
const MAX_ROWS = 1000;

/** For each kind of evidence about the decimal mark, the first cell of a column that gave it. */
type Examples = Partial<Record<NonNullable<ReturnType<typeof markIn>>, string>>;

/** Some rows of an entry, and the property that each of their fields goes to. */
export interface BoundRows {
  readonly rows: RowBatch;
  readonly fields: readonly (readonly [GraphField, Property])[];
}

/**
 * Checks the text columns of an entry that fill numeric properties. `review` checks the first rows together, and after
 * that the writers from `watching` check each unusual cell.
 */
export class NumberColumns {
  isReviewed = false;
  readonly #entry: GraphEntry;
  readonly #log: Logger;
  readonly #seen = new Map<string, Examples>();

  constructor(entry: GraphEntry, log: Logger) {
    this.#entry = entry;
    this.#log = log;
  }

  /**
   * Warns about numbers that may be misread. If `isStrict`, it throws a `JobError` for numbers that are sure to be
   * misread.
   */
  review(batches: readonly BoundRows[], isStrict: boolean): void {
    const columns = new Map<string, { property: Property; cells: string[] }>();
    for (const { rows, fields } of batches) {
      this.isReviewed ||= rows.length > 0;
      for (const [field, property] of fields) {
        const column = soleColumn(field, rows.schema);
        if (rows.schema[column]?.type.kind !== 'text' || !/^(float|double|int|timestamp)$/.test(property.type.kind))
          continue;
        const own = columns.get(field.name) ?? { property, cells: [] };
        columns.set(field.name, own);
        own.cells.push(...cellsOf(rows, column));
      }
    }
    const marks = new Map<string, Examples>();
    for (const [name, { property, cells }] of columns) {
      if (property.type.kind === 'timestamp') this.#reviewCounts(name, cells);
      else if (this.#entry.settings.decimal === undefined) {
        const examples: Examples = {};
        for (const cell of cells) note(examples, cell);
        // The conversion to an integer property already rejects an unclear cell.
        marks.set(name, property.type.kind === 'int' ? { ...examples, unclear: undefined } : examples);
      }
    }
    const comma = [...marks].find(([, examples]) => examples.comma !== undefined);
    for (const [name, { unclear, point, comma: own }] of marks) {
      if (unclear === undefined || comma === undefined || (own === undefined && point !== undefined)) continue;
      const beside = own === undefined ? `column ${comma[0]} has ${quote(comma[1].comma ?? '')}` : `also ${quote(own)}`;
      const message = `${this.#entry.place}: column ${name} has ${quote(unclear)} and ${beside}, so that point may group thousands. ${SET_DECIMAL}`;
      if (isStrict && own !== undefined) throw new JobError(message);
      warnOnce(this.#log, message);
    }
  }

  /**
   * Wraps a writer so that it warns when the column has had both a decimal comma and a point that may group thousands.
   */
  watching(name: string, { type }: Property, literal: LiteralWriter): LiteralWriter {
    if ((type.kind !== 'float' && type.kind !== 'double') || this.#entry.settings.decimal !== undefined) return literal;
    const examples = this.#seen.get(name) ?? {};
    this.#seen.set(name, examples);
    return (bytes, start, end, out) => {
      literal(bytes, start, end, out);
      if (examples.unclear !== undefined && (examples.comma !== undefined || !mayHaveComma(bytes, start, end))) return;
      note(examples, bytes.toString('utf8', start, end).trim());
      if (examples.unclear === undefined || examples.comma === undefined) return;
      const fault = `column ${name} has ${quote(examples.unclear)} and also ${quote(examples.comma)}, and that point was read as a decimal point`;
      warnOnce(this.#log, `${this.#entry.place}: ${fault}. ${SET_DECIMAL} Then load the rows again.`);
    };
  }

  /**
   * Warns about ids such as `7.0`. pandas and spreadsheets write a column of integers that way if it has an empty cell.
   * As text, `7.0` and `7` are different ids.
   */
  reviewIds(batches: readonly BoundRows[], part: KeyPart): void {
    const cells = batches.flatMap(({ rows }) => cellsOf(rows, soleColumn({ ...part, prefix: '' }, rows.schema)));
    const filled = cells.filter((cell) => cell !== '');
    if (filled.length === 0 || !filled.every((cell) => /^-?\d+\.0+$/.test(cell))) return;
    warnOnce(
      this.#log,
      `${this.#entry.place}: every ${part.role} in column ${part.name} ends in .0, and "7.0" is another id than "7". If ` +
        `they are integers, add transforms: [{ type: Cast, spec: "${part.name}:int64" }].`,
    );
  }

  #reviewCounts(name: string, cells: readonly string[]): void {
    const numbers = cells.filter((cell) => /^\d+$/.test(cell));
    if (this.#entry.settings.epochUnit !== undefined || numbers.length === 0 || !numbers.every(isSpreadsheetDay))
      return;
    warnOnce(
      this.#log,
      `${this.#entry.place}: column ${name} is read as seconds, which gives times on 1970-01-01, but it looks like a ` +
        "spreadsheet's day numbers. Set epochUnit in the entry to spreadsheet-days, or else to seconds.",
    );
  }
}

/** Returns the first cells of a column, trimmed. NULL becomes the empty string. */
function cellsOf(rows: RowBatch, column: number): string[] {
  const length = column < 0 ? 0 : Math.min(rows.length, MAX_ROWS);
  return Array.from({ length }, (_, row) => rows.text(row, column)?.trim() ?? '');
}

function note(examples: Examples, cell: string): void {
  const mark = markIn(cell);
  if (mark !== undefined) examples[mark] ??= cell;
}

/** A number can show that its decimal mark is the comma only if it contains a comma or two points. */
function mayHaveComma(bytes: Buffer, start: number, end: number): boolean {
  let points = 0;
  for (let at = start; at < end; at++) if (bytes[at] === 0x2c || (bytes[at] === 0x2e && ++points > 1)) return true;
  return false;
}
