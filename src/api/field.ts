import type { ByteWriter } from '../bytes/byte-writer.ts';
import { BadRecordError } from './errors.ts';
import { isRoundedNumber, UNROUND } from '../text/integer-text.ts';
import type { RowBatch } from './row-batch.ts';
import { columnIn, type Schema } from './schema.ts';

/** A value taken from each row: one column, or several joined by a separator with the NULLs among them left out. */
export interface Field {
  /** What the job calls it. */
  readonly name: string;
  readonly columns: readonly string[];
  readonly separator: string;
}

/**
 * One part of a row's identity: an id, a source, a target, a rank. Its text is the field's, trimmed, behind the prefix.
 * A source and a sink work it out alike, so a record's key is all that a sink needs to delete the row.
 */
export interface KeyPart extends Field {
  /** For messages: `vertex id`. */
  readonly role: string;
  readonly prefix: string;
  /** It is taken as it stands, and not trimmed. Only an empty one is blank. */
  readonly exact?: true;
}

/** Appends a row's value to `out`. Returns false, having written nothing, if it is NULL. */
export type FieldReader = (rows: RowBatch, row: number, out: ByteWriter) => boolean;

/** Appends a row's key part to `out`. Throws a `BadRecordError` if it is NULL, blank or a rounded number. */
export type KeyPartReader = (rows: RowBatch, row: number, out: ByteWriter) => void;

export function columnField(name: string): Field {
  return { name, columns: [name], separator: '' };
}

/** The column that holds a field as it is, with nothing joined to it or put before it, or else -1. */
export function soleColumn(field: Field & { readonly prefix?: string }, schema: Schema): number {
  return field.columns.length === 1 && !field.prefix ? columnIn(schema, field.columns[0]) : -1;
}

/** A column that the schema lacks reads as NULL. */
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

/** A part that `isFinished` is from a tombstone, which must be able to remove whatever was written. */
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
    // As Java's trim does it, so that ids equal Exchange's.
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
      `so different ids would become one. ${UNROUND}`,
    { column: name, value },
  );
}
