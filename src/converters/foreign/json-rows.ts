import { type Column, type Schema, textSchema } from '../../api/index.ts';
import { locate } from '../../formats/avro/decoder.ts';
import { type AvroRecord, type AvroType, columnTypeOf } from '../../formats/avro/types.ts';
import { Held, jsonKeys, JsonRowReader } from '../../formats/json-row.ts';
import { type Conversion, conversionOf, convertedRow, type Encodings, variableDecimal } from './encodings.ts';
import { plainDocument } from './extended-json.ts';
import { type FieldsInRecords, loose, type Row, selected, type Selection, Stage } from './message.ts';
import { BoundedCache } from './bounded-cache.ts';

/** How the objects of one layout become rows. */
export interface Layout {
  readonly reader: JsonRowReader;
  readonly raw: Schema;
  readonly schema: Schema;
  readonly conversions: readonly (Conversion | undefined)[];
}

const TEXT: AvroType = { kind: 'string' };
const VARIABLE_DECIMAL: Conversion = { expected: 'text', convert: (text) => variableDecimal(text) ?? text };

/** Turns JSON objects into rows, by their schema or by the entry's `encodings`. */
export class JsonRows {
  readonly #selection: Selection;
  readonly #encodings: Encodings;
  readonly #fieldsSeen: FieldsInRecords;
  readonly #byKeys = new BoundedCache<Layout>();
  readonly #stages = [new Stage(), new Stage(), new Stage()];
  #named: Layout | undefined;

  constructor(selection: Selection, encodings: Encodings, fieldsSeen: FieldsInRecords) {
    this.#selection = selection;
    this.#encodings = encodings;
    this.#fieldsSeen = fieldsSeen;
  }

  /** The layout has only those selected columns that exist in the type. */
  layoutOf(type: AvroRecord): Layout {
    const fields = type.fields.map(({ name }) => name);
    const columns = selected(this.#selection, fields).flatMap((name) => {
      const found = locate(type, name, 'its schema');
      return found === undefined ? [] : [{ name, type: found.type }];
    });
    this.#fieldsSeen.add([...fields, ...columns.map(({ name }) => name)]);
    return layout(columns);
  }

  read(bytes: Buffer, start: number, end: number, { reader, raw, schema, conversions }: Layout): Row {
    const row = this.#stages[0].add(raw, (builder) => reader.read(bytes, start, end, builder));
    return raw === schema ? row : convertedRow(row, schema, conversions, (at) => reader.quoted(at), this.#stages[1]);
  }

  /**
   * Reads an object that has no schema. The only encoding that can be recognized from the value alone is Debezium's
   * variable-scale decimal.
   */
  readUntyped(bytes: Buffer, start: number, end: number, inEvent: boolean): Row {
    const own = this.#untypedLayout(bytes, start, end);
    const row = { ...this.read(bytes, start, end, own), absent: own.reader.absent() };
    if (!inEvent) return row;
    const isObject = ({ name }: Column, column: number): boolean =>
      row.rows.bytes[row.rows.start(row.row, column)] === 0x7b &&
      !own.reader.quoted(column) &&
      !this.#encodings.has(loose(name));
    if (!own.schema.some(isObject)) return row;
    const conversions = own.schema.map((column, at) => (isObject(column, at) ? VARIABLE_DECIMAL : undefined));
    return { ...convertedRow(row, own.schema, conversions, () => false, this.#stages[2]), absent: row.absent };
  }

  /** Reads a MongoDB document from its Extended JSON. */
  readDocument(text: string): Row {
    const bytes = plainDocument(text);
    return this.readUntyped(bytes, 0, bytes.length, false);
  }

  /** Adds the fields of the objects that had no schema to `FieldsInRecords`. */
  noteFields(): void {
    for (const { reader } of [...this.#byKeys.values(), ...(this.#named ? [this.#named] : [])]) {
      this.#fieldsSeen.add(reader.keys());
      for (const name of reader.holding(Held.string)) this.#fieldsSeen.quoted.add(name);
    }
  }

  #untypedLayout(bytes: Buffer, start: number, end: number): Layout {
    const declared = (names: readonly string[]): Layout =>
      layout(names.map((name) => ({ name, type: this.#encodings.get(loose(name)) ?? TEXT })));
    if (!this.#selection.all) return (this.#named ??= declared(this.#selection.named));
    const keys = [...jsonKeys(bytes, start, end)];
    return this.#byKeys.get(JSON.stringify(keys), () => {
      this.#fieldsSeen.add(keys);
      return declared(selected(this.#selection, keys));
    });
  }
}

function layout(columns: readonly { name: string; type: AvroType }[]): Layout {
  const names = columns.map(({ name }) => name);
  const raw = textSchema(names);
  const conversions = columns.map(({ type }) => conversionOf(type));
  const typed = columns.map(({ name, type }) => ({ name, type: columnTypeOf(type, false) }));
  return { reader: new JsonRowReader(names), raw, schema: conversions.some(Boolean) ? typed : raw, conversions };
}
