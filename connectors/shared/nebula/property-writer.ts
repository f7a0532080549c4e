// How one field of a row becomes the literal of one property.
import {
  BadRecordError,
  columnField,
  type ColumnType,
  type Field,
  fieldReader,
  type RowBatch,
  type Schema,
  soleColumn,
} from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import type { Property } from './catalog.ts';
import { type CellTest, meansNull } from './empty-cells.ts';
import type { GraphField } from './mapping.ts';
import type { NumberColumns } from './number-columns.ts';
import type { RowWriter, Step } from './row-program.ts';
import { literalWriter, type LiteralWriter, quickLiteral, type ValueOptions } from './values/index.ts';

export interface BoundProperty extends Omit<Step, 'lead'> {
  readonly property: Property;
}

export interface PropertyContext extends ValueOptions {
  /** The tag or edge. */
  readonly owner: string;
  readonly numbers: NumberColumns;
}

/** Calls `use` with a row's cell and returns true, unless the cell is NULL or `isEmpty`. */
type CellReader = (rows: RowBatch, row: number, use: LiteralWriter, out: ByteWriter) => boolean;

const NULL = Buffer.from('NULL');
const TEXT: ColumnType = { kind: 'text' };
const scratch = new ByteWriter();

export function bindProperty(
  field: GraphField,
  property: Property,
  schema: Schema,
  context: PropertyContext,
): BoundProperty {
  const { nullValues } = context.settings;
  const column = soleColumn(field, schema);
  const writerOf = (own: Field, isEmpty: CellTest, otherwise: RowWriter): RowWriter => {
    const [read, literal] = [cellReader(own, schema, isEmpty), literalOf(own, property, schema, context)];
    return (rows, row, out) => void (read(rows, row, literal, out) || otherwise(rows, row, out));
  };
  const isEmpty = emptiness(property, nullValues);
  const plain = writerOf(field, isString(property) ? () => false : isEmpty, nullWriter(field, property, context));
  if (field.default === undefined) {
    // The fast paths copy a number or a boolean without checking `nullValues`, so skip them if such text can mean NULL.
    const hasQuickNull = !isString(property) && nullValues.some((text) => /^\s*(-?[\d.]*\d|true|false)\s*$/.test(text));
    const quick =
      column < 0 || hasQuickNull ? undefined : quickLiteral(property.type, schema[column].type, context.settings);
    return { property, write: plain, quick: quick && { column, ...quick } };
  }
  const { column: other, value } = field.default;
  const constant = value === undefined ? undefined : defaultLiteral(value, property, context);
  const last: RowWriter = constant === undefined ? plain : (_, __, out) => out.bytes(constant);
  const second = other === undefined ? last : writerOf(columnField(other), isEmpty, last);
  return { property, write: writerOf(field, isEmpty, second) };
}

/** Whether a row has no value for a property, neither in its field nor in the column that `defaults` names. */
export function lacksValue(
  field: GraphField,
  property: Property,
  schema: Schema,
  { settings }: ValueOptions,
): (rows: RowBatch, row: number) => boolean {
  const fields = field.default?.column === undefined ? [field] : [field, columnField(field.default.column)];
  const readers = fields.map((own) => cellReader(own, schema, emptiness(property, settings.nullValues)));
  return (rows, row) => !readers.some((read) => read(rows, row, () => undefined, scratch));
}

/** Throws a `BadRecordError` if the value does not fit the property. */
export function defaultLiteral(value: string, property: Property, context: PropertyContext): Buffer {
  const [text, out] = [Buffer.from(value), new ByteWriter(64)];
  const place = { column: 'default', target: `${context.owner}.${property.name}` };
  literalWriter(property.type, TEXT, place, context)(text, 0, text.length, out);
  return out.view();
}

function isString({ type }: Property): boolean {
  return type.kind === 'string' || type.kind === 'fixed_string';
}

function emptiness(property: Property, nullValues: readonly string[]): CellTest {
  return isString(property) ? (_, start, end) => start === end : meansNull(nullValues);
}

function cellReader(field: Field, schema: Schema, isEmpty: CellTest): CellReader {
  const column = soleColumn(field, schema);
  if (column >= 0) {
    return (rows, row, use, out) => {
      const start = rows.start(row, column);
      if (start < 0 || isEmpty(rows.bytes, start, rows.end(row, column))) return false;
      use(rows.bytes, start, rows.end(row, column), out);
      return true;
    };
  }
  const read = fieldReader(field, schema);
  return (rows, row, use, out) => {
    scratch.length = 0;
    if (!read(rows, row, scratch) || isEmpty(scratch.buffer, 0, scratch.length)) return false;
    use(scratch.buffer, 0, scratch.length, out);
    return true;
  };
}

function literalOf(field: Field, property: Property, schema: Schema, context: PropertyContext): LiteralWriter {
  const from = schema[soleColumn(field, schema)]?.type ?? TEXT;
  const place = { column: field.name, target: `${context.owner}.${property.name}` };
  const literal = literalWriter(property.type, from, place, context);
  return from.kind === 'text' ? context.numbers.watching(field.name, property, literal) : literal;
}

function nullWriter({ name }: Field, property: Property, { owner }: PropertyContext): RowWriter {
  if (property.nullable) return (_, __, out) => out.bytes(NULL);
  const example = `defaults { ${property.name}${property.hasDefault ? '.schemaDefault: true' : ': VALUE'} }`;
  return () => {
    throw new BadRecordError(
      'null not allowed',
      `column ${name} is NULL, but ${owner}.${property.name} is NOT NULL. Fill it in, set ${example}, or let the property be NULL.`,
      { column: name },
    );
  };
}
