import { type BadRecordError, FatalError, RowBatch, type Schema, type SourceBatch } from '../../src/api/index.ts';
import { ByteWriter } from '../../src/bytes/index.ts';
import { writeDecimal, writeDouble, writeLong } from '../../src/formats/cell-bytes.ts';
import { type CellType, cellType, type CellConverter } from './cell-types.ts';
import type { Pick } from './column-names.ts';
import type { ResultColumn } from './thrift/client.ts';
import { isNull, type Page, type PageColumn } from './thrift/page.ts';
import { Type } from '../../src/formats/thrift.ts';

const [TRUE, FALSE] = [Buffer.from('true'), Buffer.from('false')];

/** Converts the pages of one result into batches of rows. A page stores its values column by column. */
export class BatchBuilder {
  readonly schema: Schema;
  readonly #columns: readonly (CellType & Pick)[];
  readonly #width: number;
  #line = 0;
  #bytesPerRow = 0;

  /** `partitionColumns` has the indexes of the columns in which Hive's default partition is read as NULL. */
  constructor(result: readonly ResultColumn[], picks: readonly Pick[], partitionColumns: readonly number[] = []) {
    this.#width = result.length;
    this.#columns = picks.map(({ index, name }) => ({
      index,
      name,
      ...cellType({ ...result[index], name }, partitionColumns.includes(index)),
    }));
    this.schema = this.#columns.map(({ name, type }) => ({ name, type }));
  }

  /** Converts the first `rows` rows of a page. */
  batch(page: Page, rows: number): SourceBatch {
    if (rows > 0 && page.columns.length !== this.#width) {
      throw new FatalError(`Hive announced ${this.#width} columns and sent ${page.columns.length}.`);
    }
    const cells = new Cells(page, rows, this.#columns.length, Math.ceil(rows * this.#bytesPerRow * 1.1) + 64);
    for (const [to, { index, convert }] of rows === 0 ? [] : this.#columns.entries()) {
      const column = page.columns[index];
      if (column.type !== Type.STRING) cells.numbers(column, to);
      else if (convert === undefined) cells.copied(column, to);
      else cells.converted(column, to, convert);
    }
    this.#bytesPerRow = cells.out.length / Math.max(1, rows);
    const all = new RowBatch(this.schema, rows, cells.out.view(), cells.spans);
    const lines = new Float64Array(rows);
    for (let row = 0; row < rows; row++) lines[row] = ++this.#line;
    if (cells.errors.size === 0) return { rows: all, lines, unreadable: [] };

    const good = [...lines.keys()].filter((row) => !cells.errors.has(row));
    const unreadable = [...cells.errors]
      .sort(([a], [b]) => a - b)
      .map(([row, error]) => {
        const texts = this.schema.map(({ name }, column) => [name, all.text(row, column)]);
        return { line: lines[row], raw: Buffer.from(JSON.stringify(Object.fromEntries(texts))), error };
      });
    return { rows: all.pick(good), lines: good.map((row) => lines[row]), unreadable };
  }
}

/** The bytes and spans of one batch, filled a column at a time. */
class Cells {
  readonly out: ByteWriter;
  readonly spans: Int32Array;
  /** The first error of each row that has an error. */
  readonly errors = new Map<number, BadRecordError>();
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #rows: number;
  readonly #stride: number;

  constructor({ bytes }: Page, rows: number, width: number, capacity: number) {
    this.out = new ByteWriter(capacity);
    this.spans = new Int32Array(rows * width * 2).fill(-1);
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#rows = rows;
    this.#stride = width * 2;
  }

  numbers({ type, start, nulls }: PageColumn, to: number): void {
    const { out, spans } = this;
    const view = this.#view;
    for (let row = 0, span = to * 2; row < this.#rows; row++, span += this.#stride) {
      if (isNull(nulls, row)) continue;
      spans[span] = out.length;
      if (type === Type.DOUBLE) writeDouble(out, view.getFloat64(start + row * 8));
      else if (type === Type.I64) writeLong(out, view.getInt32(start + row * 8), view.getUint32(start + row * 8 + 4));
      else if (type === Type.I32) writeDecimal(out, view.getInt32(start + row * 4), 0);
      else if (type === Type.I16) writeDecimal(out, view.getInt16(start + row * 2), 0);
      else if (type === Type.BYTE) writeDecimal(out, view.getInt8(start + row), 0);
      else out.bytes(view.getInt8(start + row) === 0 ? FALSE : TRUE);
      spans[span + 1] = out.length;
    }
  }

  /** Copies the whole column at once. The length prefixes between the cells are copied too, but no span covers them. */
  copied({ start, end, nulls }: PageColumn, to: number): void {
    const shift = this.out.length - start;
    this.out.bytes(this.#bytes, start, end);
    for (let row = 0, span = to * 2, at = start; row < this.#rows; row++, span += this.#stride) {
      const from = at + 4;
      at = from + this.#view.getInt32(at);
      if (isNull(nulls, row)) continue;
      this.spans[span] = from + shift;
      this.spans[span + 1] = at + shift;
    }
  }

  converted({ start, nulls }: PageColumn, to: number, convert: CellConverter): void {
    const { out, spans } = this;
    for (let row = 0, span = to * 2, at = start; row < this.#rows; row++, span += this.#stride) {
      const from = at + 4;
      at = from + this.#view.getInt32(at);
      if (isNull(nulls, row)) continue;
      const cell = out.length;
      const outcome = convert(this.#bytes, from, at, out);
      if (outcome === false) continue;
      if (outcome !== true) {
        if (!this.errors.has(row)) this.errors.set(row, outcome);
        out.bytes(this.#bytes, from, at);
      }
      spans[span] = cell;
      spans[span + 1] = out.length;
    }
  }
}
