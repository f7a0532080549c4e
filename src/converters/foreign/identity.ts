import {
  BadRecordError,
  columnIn,
  type KeyPart,
  type KeyPartReader,
  keyPartReader,
  perSchema,
  type Schema,
} from '../../api/index.ts';
import { ByteWriter } from '../../bytes/index.ts';
import { loose, type Row } from './message.ts';

/** The key parts that identify the vertex or edge of a row. */
export class Identity {
  readonly parts: readonly KeyPart[];
  readonly columns: readonly string[];
  readonly #readers: (schema: Schema) => KeyPartReader[];
  readonly #out = new ByteWriter();

  constructor(parts: readonly KeyPart[]) {
    this.parts = parts;
    this.columns = [...new Set(parts.flatMap(({ columns }) => columns))];
    this.#readers = perSchema((schema) => parts.map((part) => keyPartReader(part, schema)));
  }

  /**
   * Returns the final value of each key part, with one character for each byte, or `undefined` if a part is missing.
   */
  of({ rows, row }: Row): string[] | undefined {
    try {
      return this.#readers(rows.schema).map((read) => {
        this.#out.length = 0;
        read(rows, row, this.#out);
        return this.#out.buffer.toString('latin1', 0, this.#out.length);
      });
    } catch (error) {
      if (error instanceof BadRecordError) return undefined;
      throw error;
    }
  }

  /** Returns the id columns that the schema does not have. */
  missingFrom(schema: Schema): string[] {
    return this.columns.filter((name) => columnIn(schema, name) < 0);
  }

  /** Whether the id columns include the whole primary key, so that no two rows of the table have the same identity. */
  includes(primaryKey: Schema): boolean {
    const own = this.columns.map(loose);
    return primaryKey.length > 0 && primaryKey.every(({ name }) => own.includes(loose(name)));
  }
}

export function sameParts(a: readonly string[] | undefined, b: readonly string[] | undefined): boolean {
  return a !== undefined && a.length === b?.length && a.every((part, index) => part === b[index]);
}
