import type { ByteWriter } from '../bytes/byte-writer.ts';
import { BadRecordError } from './errors.ts';
import { isRoundedNumber, ROUNDED_NUMBER_ADVICE } from '../text/integer-text.ts';
import type { RowBatch } from './row-batch.ts';
import { columnIn, type Schema } from './schema.ts';

/** A value that is taken from each row. It is one column, or several joined by `separator`. The join skips NULLs. */
export interface Field {
  /** The name that the job uses for the field. */
  readonly name: string;
  readonly columns: readonly string[];
  readonly separator: string;
}

/**
 * One part of a row's key: a vertex id, or an edge's source, target or rank. Its text is `prefix` followed by the
 * trimmed value of the field. Sources and sinks compute it in the same way, so a sink needs only the key of a record to
 * delete the row.
 */
export interface KeyPart extends Field {
  /** What messages call this part, such as `vertex id`. */
  readonly role: string;
  readonly prefix: string;
  /** If set, the value is not trimmed, and only an empty value counts as blank. */
  readonly exact?: true;
}

/** Appends a row's value to `out`. If the value is NULL, it writes nothing and returns false. */
export type FieldReader = (rows: RowBatch, row: number, out: ByteWriter) => boolean;

/** Appends a row's key part to `out`. Throws a `BadRecordError` if it is NULL, blank or a rounded number. */
export type KeyPartReader = (rows: RowBatch, row: number, out: ByteWriter) => void;

export function columnField(name: string): Field {
  return { name, columns: [name], separator: '' };
}

/** Returns the index of the field's column if the field is a single column with no prefix, and otherwise -1. */
export function soleColumn(field: Field & { readonly prefix?: string }, schema: Schema): number {
  return field.columns.length === 1 && !field.prefix ? columnIn(schema, field.columns[0]) : -1;
}

/** Creates a reader for a field. A column that the schema does not have is read as NULL. */
export function fieldReader(field: Field, schema: Schema): FieldReader {
  const columns = field.columns.map((name) => columnIn(schema, name)).filter((index) => index >= 0);
  const separator = Buffer.from(field.separator);
  return (rows, row, out) => {
    let found = false;
    for (const column of columns) {
      const start = rows.start(row, column);
      if (start < 0) continue;
      if (found) out.bytes(separator);
      out.bytes(rows.bytes, start, rows.end(row, column));
      found = true;
    }
    return found;
  };
}

/**
 * Creates a reader for a key part. Set `isFinished` if the part comes from a tombstone. The check for rounded numbers
 * is then skipped, because a tombstone must be able to delete any key that was written.
 */
export function keyPartReader(part: KeyPart, schema: Schema, isFinished = false): KeyPartReader {
  const columns =
    isFinished || part.exact ? [] : part.columns.map((name) => columnIn(schema, name)).filter((index) => index >= 0);
  const read = fieldReader(part, schema);
  const prefix = Buffer.from(part.prefix);
  return (rows, row, out) => {
    for (const column of columns) refuseRounded(part, rows, row, column);
    if (prefix.length > 0) out.bytes(prefix);
    const start = out.length;
    const found = read(rows, row, out);
    // Trim as Java's `String.trim` does, so that the ids are the same as those that NebulaGraph Exchange writes.
    const { buffer } = out;
    if (part.exact && out.length > start) return;
    while (out.length > start && buffer[out.length - 1] <= 0x20) out.length--;
    if (out.length === start) {
      throw new BadRecordError(
        'missing id',
        `column ${part.name} is ${found ? 'blank' : 'NULL'}, but it is the ${part.role}. Fill it in or remove the row.`,
        { column: part.name },
      );
    }
    let first = start;
    while (buffer[first] <= 0x20) first++;
    if (first > start) {
      buffer.copyWithin(start, first, out.length);
      out.length -= first - start;
    }
  };
}

function refuseRounded({ role }: KeyPart, rows: RowBatch, row: number, column: number): void {
  let end = rows.end(row, column);
  const start = rows.start(row, column);
  while (end > start && rows.bytes[end - 1] <= 0x20) end--;
  if (end - start < 5 || (rows.bytes[end - 3] !== 0x2b && rows.bytes[end - 4] !== 0x2b)) return;
  const value = rows.bytes.toString('latin1', start, end).trim();
  if (!isRoundedNumber(value, true)) return;
  const { name } = rows.schema[column];
  throw new BadRecordError(
    'rounded id',
    `column ${name} is "${value}", but it is the ${role}. A spreadsheet or a floating-point type has rounded the number, ` +
      `so different ids would become one. ${ROUNDED_NUMBER_ADVICE}`,
    { column: name, value },
  );
}
