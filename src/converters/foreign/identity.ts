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

/** What makes a row one vertex or edge and not another. */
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

  /** The finished parts, with one character for each byte, or `undefined` if one is missing. */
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

  /** Those of its columns that the schema lacks. */
  missingFrom(schema: Schema): string[] {
    return this.columns.filter((name) => columnIn(schema, name) < 0);
  }

  /** Whether it holds all of a primary key, so that no two rows of the table share it. */
  includes(primaryKey: Schema): boolean {
    const own = this.columns.map(loose);
    return primaryKey.length > 0 && primaryKey.every(({ name }) => own.includes(loose(name)));
  }
}

export function sameParts(a: readonly string[] | undefined, b: readonly string[] | undefined): boolean {
  return a !== undefined && a.length === b?.length && a.every((part, index) => part === b[index]);
}
