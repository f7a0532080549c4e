import { BadRecordError, perSchema } from '../../api/index.ts';
import { excerpt, isPlainInteger, quote } from '../../text/index.ts';
import { type Encodings, fromBase64 } from './encodings.ts';
import { loose, type Row } from './message.ts';

export const UNDECLARED = 'undeclared encoding';
const MAX_COLUMNS = 10_000;

/** What all of a column's values so far have in common. */
interface Evidence {
  readonly name: string;
  integers: boolean;
  base64: boolean;
  /** Whether some value ended in `=`. Two in three base64 values do, and almost no other text does. */
  padded: boolean;
  seen: boolean;
}

/** Looks for encoded values in change events that have no schema, in the columns whose encoding is not declared. */
export class Undeclared {
  readonly #columns = new Map<string, Evidence>();
  readonly #evidenceFor: (schema: Row['rows']['schema']) => (Evidence | undefined)[];

  constructor(encodings: Encodings) {
    this.#evidenceFor = perSchema((schema) =>
      schema.map(({ name }) => {
        if (encodings.has(loose(name))) return undefined;
        const evidence = this.#columns.get(name) ?? { name, integers: true, base64: true, padded: false, seen: false };
        if (this.#columns.size < MAX_COLUMNS) this.#columns.set(name, evidence);
        return evidence;
      }),
    );
  }

  /** The columns that hold base64. */
  get base64(): string[] {
    return [...this.#columns.values()].filter((own) => own.base64 && own.padded).map(({ name }) => name);
  }

  /** The columns that hold only integers, which may be dates or times (counts of days or time units). */
  get integers(): string[] {
    return [...this.#columns.values()].filter((own) => own.integers && own.seen).map(({ name }) => name);
  }

  /** Throws a `BadRecordError` if the row has a value in a column that holds base64. */
  inspect({ rows, row }: Row): void {
    let error: BadRecordError | undefined;
    for (const [column, evidence] of this.#evidenceFor(rows.schema).entries()) {
      const [start, end] = [rows.start(row, column), rows.end(row, column)];
      if (evidence === undefined || start === end) continue;
      evidence.seen = true;
      evidence.integers &&=
        isPlainInteger(rows.bytes, start, end) || /^-?\d{19}$/.test(rows.bytes.toString('latin1', start, end));
      if (!evidence.base64) continue;
      const text = rows.bytes.toString('latin1', start, end);
      evidence.base64 = fromBase64(text) !== undefined;
      evidence.padded ||= text.endsWith('=');
      if (!evidence.base64 || !evidence.padded) continue;
      const { name } = evidence;
      error ??= new BadRecordError(UNDECLARED, `column ${name} is ${quote(text)}. ${declareBase64(name)}`, {
        column: name,
        value: excerpt(text),
      });
    }
    if (error !== undefined) throw error;
  }
}

export function declareBase64(column: string): string {
  return (
    'That is base64, in a change event with no schema to say what it stands for. ' +
    `Add encodings { ${quote(column)}: "decimal(10,2)" } to the entry with the column's own scale, or base64 for bytes, or plain to keep the text.`
  );
}
