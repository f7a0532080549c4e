import { columnIn, perSchema, type Schema } from '../../api/index.ts';
import { copyCell, type FieldsInRecords, type Row, type Selection, Stage } from './message.ts';

/** The name under which an entry reads a key that is a single text or number. */
export const WHOLE_KEY = '_key';
const MOST_LAYOUTS = 64;

/** Which columns of the value are kept, and which columns of the key are appended to them. */
interface Layout {
  readonly schema: Schema;
  readonly kept: readonly number[];
  readonly taken: readonly number[];
}

/**
 * Adds to a row the wanted fields that only its record's key has. If the value has a field too, the value's field is
 * used, even if it is NULL.
 */
export class KeyFields {
  readonly #selection: Selection;
  readonly #fieldsSeen: FieldsInRecords;
  readonly #stage = new Stage();
  readonly #namedColumns: (schema: Schema) => number[];
  /** The layouts, cached by the value's schema, the key's schema, and the value's absent columns. */
  readonly #layouts = perSchema(() => perSchema(() => new Map<string, Layout>()));

  constructor(selection: Selection, fieldsSeen: FieldsInRecords) {
    this.#selection = selection;
    this.#fieldsSeen = fieldsSeen;
    this.#namedColumns = perSchema((schema) => selection.named.map((name) => columnIn(schema, name)));
  }

  /** Whether the row lacks a field that the entry names. */
  isLacking({ rows, absent }: Row): boolean {
    return this.#namedColumns(rows.schema).some((column) => column < 0 || absent?.includes(column));
  }

  merge(value: Row, key: Row): Row {
    const layouts = this.#layouts(value.rows.schema)(key.rows.schema);
    const absent = value.absent ?? [];
    let layout = layouts.get(absent.join());
    if (layout === undefined) {
      if (layouts.size >= MOST_LAYOUTS) layouts.clear();
      layouts.set(absent.join(), (layout = this.#layoutOf(value.rows.schema, absent, key.rows.schema)));
    }
    const { schema, kept, taken } = layout;
    if (taken.length === 0) return value;
    return this.#stage.add(schema, (builder) => {
      for (const column of kept) copyCell(value, column, builder);
      for (const column of taken) copyCell(key, column, builder);
      builder.endRow();
    });
  }

  #layoutOf(value: Schema, absent: readonly number[], key: Schema): Layout {
    const isNamed = this.#namedColumns(key);
    const taken = [...key.keys()].filter((column) => {
      const own = columnIn(value, key[column].name);
      const isWanted = isNamed.includes(column) || (this.#selection.all && key[column].name !== WHOLE_KEY);
      return isWanted && (own < 0 || absent.includes(own));
    });
    const replaced = taken.map((column) => columnIn(value, key[column].name));
    const kept = [...value.keys()].filter((column) => !replaced.includes(column));
    this.#fieldsSeen.add(key.map(({ name }) => name));
    return { schema: [...kept.map((column) => value[column]), ...taken.map((column) => key[column])], kept, taken };
  }
}
