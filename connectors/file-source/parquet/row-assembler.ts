import { BadRecordError, type Column, RowBatch, type Schema, type UnreadableRow } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { quote } from '../../../src/text/index.ts';
import { batchRows } from '../format.ts';
import { ColumnCursor, type Memory } from './column-cursor.ts';
import { type Field, shapeOf } from './fields.ts';
import type { Library } from './library.ts';
import { MAX_ROW_BYTES } from './limits.ts';
import { type Columns, type JsonWriter, skipAbsent, presentWriter, type RowState, rowTooLarge } from './nested-json.ts';
import { type WriterConventions, cellFormatOf } from './cell-format.ts';

/** A batch ends with the row that makes it larger than this. */
const BATCH_BYTES = 1024 * 1024;

const FAULTS = {
  'not UTF-8': 'has a string that is not UTF-8. Correct it at its source, or write the column as binary.',
  'NULL map key': 'has a map with a NULL key, which JSON cannot hold. Correct it at its source.',
};

interface Cell {
  readonly cursors: readonly ColumnCursor[];
  /** The cell is NULL if its definition level is below this. */
  readonly definition: number;
  readonly nested: JsonWriter | undefined;
}

/** A wanted column. If the file lacks the column, `field` is undefined and every cell is NULL. */
export interface Wanted {
  readonly name: string;
  readonly field: Field | undefined;
}

/**
 * Builds batches of rows from the cursors of the wanted columns.
 *
 * The Parquet format creates one assembler for each read. It loads pages into the `cursors`, calls `add` for the rows
 * that are ready, and calls `take` when `isFull` is true or the file ends. A row with invalid UTF-8 or a NULL map key
 * is reported as unreadable. A row that is too large, or corrupt data, throws and ends the read.
 */
export class RowAssembler {
  readonly columns: Column[] = [];
  readonly cursors: ColumnCursor[] = [];
  /** Whether a date or a timestamp is read, at any depth. */
  hasDates = false;
  readonly #cells: (Cell | undefined)[];
  readonly #capacity: number;
  readonly #row: RowState = { start: 0, fault: undefined };
  #out = new ByteWriter();
  #spans = new Int32Array(0);
  #lines: number[] = [];
  #unreadable: UnreadableRow[] = [];
  #unreadableBytes = 0;

  constructor(wanted: readonly Wanted[], conventions: WriterConventions, library: Library) {
    const memory: Memory = { held: 0 };
    this.#capacity = batchRows(wanted.length);
    this.#cells = wanted.map(({ name, field }) => {
      if (field === undefined) return void this.columns.push({ name, type: { kind: 'text' } });
      const shape = shapeOf(field);
      const leaves = leavesOf(field);
      const formats = leaves.map(({ element }) => cellFormatOf(element, conventions));
      const cursors = leaves.map(
        (leaf, i) => new ColumnCursor({ field: leaf, writeCell: formats[i].writeCell, library }, memory),
      );
      const columns: Columns = {
        row: this.#row,
        cursorsOf: (inner) => cursors.slice(inner.firstLeaf - field.firstLeaf, inner.endLeaf - field.firstLeaf),
        typeOf: (leaf) => formats[leaf.firstLeaf - field.firstLeaf].type,
      };
      const nested = shape.kind === 'leaf' ? undefined : presentWriter(shape, columns);
      this.hasDates ||= formats.some(({ type }) => ['date', 'datetime', 'instant'].includes(type.kind));
      this.cursors.push(...cursors);
      this.columns.push({ name, type: nested === undefined ? formats[0].type : { kind: 'text', nested: true } });
      return { cursors, definition: shape.definition, nested };
    });
  }

  get isFull(): boolean {
    const rows = this.#lines.length + this.#unreadable.length;
    return rows >= this.#capacity || this.#out.length + this.#unreadableBytes >= BATCH_BYTES;
  }

  /**
   * Adds up to `count` rows, and returns how many it added. Every cursor must have those rows ready. `line` is the row
   * number of the first one.
   */
  add(line: number, count: number): number {
    const cells = this.#cells;
    const out = this.#out;
    const row = this.#row;
    if (this.#spans.length === 0) this.#spans = new Int32Array(this.#capacity * cells.length * 2);
    const spans = this.#spans;
    let added = 0;
    for (; added < count && !this.isFull; added++) {
      let slot = this.#lines.length * cells.length * 2;
      let faulty = -1;
      row.start = out.length;
      for (let column = 0; column < cells.length; column++, slot += 2) {
        const cell = cells[column];
        if (cell === undefined || cell.cursors[0].definition() < cell.definition) {
          if (cell?.nested !== undefined) skipAbsent(cell.cursors, 0);
          else cell?.cursors[0].skip();
          spans[slot] = spans[slot + 1] = -1;
          continue;
        }
        spans[slot] = out.length;
        if (cell.nested !== undefined) cell.nested(out, 0);
        else if (cell.cursors[0].write(out) === false) row.fault = 'not UTF-8';
        spans[slot + 1] = out.length;
        if (out.length - row.start > MAX_ROW_BYTES) throw rowTooLarge();
        if (row.fault !== undefined && faulty < 0) faulty = column;
      }
      if (row.fault === undefined) this.#lines.push(line + added);
      else this.#reject(line + added, this.columns[faulty].name, row.fault);
    }
    return added;
  }

  /** Returns the rows added so far, and starts a new batch. `schema` must equal `columns`. */
  take(schema: Schema): { rows: RowBatch; lines: number[]; unreadable: UnreadableRow[] } {
    const rows = new RowBatch(schema, this.#lines.length, this.#out.view(), this.#spans);
    const batch = { rows, lines: this.#lines, unreadable: this.#unreadable };
    this.#out = new ByteWriter(Math.min(BATCH_BYTES, this.#out.length) + 16_384);
    this.#spans = new Int32Array(0);
    this.#lines = [];
    this.#unreadable = [];
    this.#unreadableBytes = 0;
    return batch;
  }

  /** A columnar file does not store a row's bytes together, so the raw form of the row is its cells joined by tabs. */
  #reject(line: number, column: string, reason: keyof typeof FAULTS): void {
    const raw = new ByteWriter(this.#out.length - this.#row.start + 3 * this.#cells.length);
    for (let i = 0; i < this.#cells.length; i++) {
      const slot = (this.#lines.length * this.#cells.length + i) * 2;
      if (i > 0) raw.byte(0x09);
      if (this.#spans[slot] < 0) raw.text('\\N');
      else raw.bytes(this.#out.buffer, this.#spans[slot], this.#spans[slot + 1]);
    }
    const error = new BadRecordError(reason, `column ${quote(column)} ${FAULTS[reason]}`, { column });
    this.#unreadable.push({ line, raw: raw.view(), error });
    this.#unreadableBytes += raw.length;
    this.#out.length = this.#row.start;
    this.#row.fault = undefined;
  }
}

function leavesOf(field: Field): Field[] {
  return field.children.length === 0 ? [field] : field.children.flatMap(leavesOf);
}
