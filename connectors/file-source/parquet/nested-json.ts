// Reassembles lists, maps and structs from the levels of their columns, as in the Dremel paper.
import type { ColumnType } from '../../../src/api/index.ts';
import type { ByteWriter } from '../../../src/bytes/index.ts';
import { type UnsupportedFileError, tooLarge } from '../errors.ts';
import { type ColumnCursor, columnsDisagree } from './column-cursor.ts';
import type { Field, Shape } from './fields.ts';
import { MAX_ROW_BYTES } from './limits.ts';

/** The state of the row that is being written. */
export interface RowState {
  /** Where the row starts in the batch's bytes. */
  start: number;
  /** The reason why the row's current cell cannot be loaded, if there is one. */
  fault: 'not UTF-8' | 'NULL map key' | undefined;
}

/** Writes one value, whose entries must have the given repetition level. */
export type JsonWriter = (out: ByteWriter, repetition: number) => void;

/** The columns of one nested cell. */
export interface Columns {
  readonly row: RowState;
  cursorsOf(field: Field): readonly ColumnCursor[];
  typeOf(leaf: Field): ColumnType;
}

const QUOTE = 0x22;

export function rowTooLarge(): UnsupportedFileError {
  return tooLarge('a row', MAX_ROW_BYTES, 'leave its largest column out of the job');
}

/** Skips the single entry that each column has for a NULL or an empty list. All columns must have the same levels. */
export function skipAbsent(cursors: readonly ColumnCursor[], repetition: number): void {
  const definition = cursors[0].definition();
  for (const cursor of cursors) {
    if (cursor.definition() !== definition || cursor.repetition() !== repetition) throw columnsDisagree();
    cursor.skip();
  }
}

/** Returns a writer for a value that is known not to be NULL. */
export function presentWriter(shape: Shape, columns: Columns): JsonWriter {
  switch (shape.kind) {
    case 'leaf':
      return leafWriter(shape.field, columns);
    case 'struct': {
      const members = shape.members.map((member, i) => ({
        key: Buffer.from(`${i === 0 ? '{' : ','}${JSON.stringify(member.field.element.name)}:`),
        write: nullableWriter(member, shape.definition, columns),
      }));
      return (out, repetition) => {
        for (const { key, write } of members) {
          out.bytes(key);
          write(out, repetition);
        }
        out.byte(0x7d);
      };
    }
    case 'list':
      return itemsWriter(shape.repeated, 0x5b, nullableWriter(shape.item, shape.repeated.definition, columns), columns);
    case 'map': {
      const { repeated } = shape;
      const [keys] = columns.cursorsOf(shape.key.field);
      const key = nullableWriter(shape.key, repeated.definition, columns);
      const value = shape.value && nullableWriter(shape.value, repeated.definition, columns);
      const pair: JsonWriter = (out, repetition) => {
        const start = out.length;
        if (keys.definition() < shape.key.definition) columns.row.fault = 'NULL map key';
        key(out, repetition);
        if (out.buffer[start] !== QUOTE) enquote(out, start);
        out.byte(0x3a);
        if (value === undefined) out.text('null');
        else value(out, repetition);
      };
      return itemsWriter(repeated, 0x7b, pair, columns);
    }
  }
}

/** `least` is the definition level that the value's parent is known to have reached. */
function nullableWriter(shape: Shape, least: number, columns: Columns): JsonWriter {
  const cursors = columns.cursorsOf(shape.field);
  const present = presentWriter(shape, columns);
  return (out, repetition) => {
    const definition = cursors[0].definition();
    if (definition >= shape.definition) return present(out, repetition);
    if (definition < least) throw columnsDisagree();
    skipAbsent(cursors, repetition);
    out.text('null');
  };
}

function itemsWriter(repeated: Field, opener: number, item: JsonWriter, columns: Columns): JsonWriter {
  const cursors = columns.cursorsOf(repeated);
  const [first] = cursors;
  const { row } = columns;
  return (out, repetition) => {
    out.byte(opener);
    if (first.definition() < repeated.definition) skipAbsent(cursors, repetition);
    else {
      item(out, repetition);
      while (first.repetition() === repeated.repetition) {
        if (out.length - row.start > MAX_ROW_BYTES) throw rowTooLarge();
        out.byte(0x2c);
        item(out, repeated.repetition);
      }
    }
    // In ASCII, each closing bracket is two after its opening one.
    out.byte(opener + 2);
  };
}

function leafWriter(field: Field, columns: Columns): JsonWriter {
  const [cursor] = columns.cursorsOf(field);
  const { kind } = columns.typeOf(field);
  const { row } = columns;
  const isFloat = kind === 'float' || kind === 'double';
  const isBare = isFloat || ['boolean', 'int', 'long', 'decimal'].includes(kind);
  return (out, repetition) => {
    if (cursor.repetition() !== repetition) throw columnsDisagree();
    const start = out.length;
    if (cursor.write(out) === false) row.fault = 'not UTF-8';
    if (out.length - row.start > MAX_ROW_BYTES) throw rowTooLarge();
    if (kind === 'binary') {
      const base64 = out.buffer.toString('base64', start, out.length);
      out.length = start;
      out.text(`"${base64}"`);
    } else if (!isBare || (isFloat && out.buffer[out.length - 1] > 0x39)) {
      // The only floats that end in a letter are NaN and the infinities.
      enquote(out, start);
    }
  };
}

/** Turns everything written from `start` on into a JSON string. Non-ASCII bytes stay as they are. */
function enquote(out: ByteWriter, start: number): void {
  const buffer = out.reserve(2);
  const end = out.length;
  for (let i = start; i < end; i++) {
    if (buffer[i] >= 0x20 && buffer[i] !== QUOTE && buffer[i] !== 0x5c) continue;
    const escaped = JSON.stringify(buffer.toString('latin1', start, end));
    out.length = start;
    out.length += out.reserve(escaped.length).write(escaped, start, 'latin1');
    return;
  }
  buffer.copyWithin(start + 1, start, end);
  buffer[start] = buffer[end + 1] = QUOTE;
  out.length = end + 2;
}
