import { ByteWriter } from '../bytes/byte-writer.ts';
import type { Schema } from './schema.ts';
import { wordsOf } from '../bytes/word-copy.ts';

/**
 * A batch of rows that share one schema. Each cell is a range (a *span*) of `bytes`, in the format that `ColumnType`
 * defines. A row can therefore pass through the pipeline without an object or a string being created for it. A batch
 * does not change after it is built.
 */
export class RowBatch {
  readonly schema: Schema;
  readonly length: number;
  readonly bytes: Buffer;
  /** The start and end of each cell in `bytes`, row after row. The start of a NULL cell is -1. */
  readonly spans: Int32Array;
  /** A `DataView` of `bytes`, for reading four bytes at a time. */
  readonly words: DataView;

  constructor(schema: Schema, length: number, bytes: Buffer, spans: Int32Array) {
    this.schema = schema;
    this.length = length;
    this.bytes = bytes;
    this.spans = spans;
    this.words = wordsOf(bytes);
  }

  static of(schema: Schema, rows: readonly (readonly (string | Uint8Array | null)[])[]): RowBatch {
    const builder = new RowBatchBuilder(schema);
    for (const row of rows) {
      for (const cell of row) builder.add(cell);
      builder.endRow();
    }
    return builder.build();
  }

  /** Where a cell starts in `bytes`, or -1 if it is NULL. */
  start(row: number, column: number): number {
    return this.spans[(row * this.schema.length + column) * 2];
  }

  end(row: number, column: number): number {
    return this.spans[(row * this.schema.length + column) * 2 + 1];
  }

  /** Returns a cell as a string. Use it only for messages and for code whose speed does not matter. */
  text(row: number, column: number): string | null {
    const start = this.start(row, column);
    return start < 0 ? null : this.bytes.toString('utf8', start, this.end(row, column));
  }

  /** Returns a batch of the given rows, in the given order. The new batch shares `bytes` with this one. */
  pick(rows: readonly number[]): RowBatch {
    const width = this.schema.length * 2;
    const spans = new Int32Array(rows.length * width);
    for (let to = 0; to < rows.length; to++) {
      for (let i = 0; i < width; i++) spans[to * width + i] = this.spans[rows[to] * width + i];
    }
    return new RowBatch(this.schema, rows.length, this.bytes, spans);
  }
}

/** Builds one `RowBatch`. For each row, add one cell for each column in order, and call `endRow`. Then call `build`. */
export class RowBatchBuilder {
  readonly schema: Schema;
  /** The batch's bytes. A caller may write here directly, even a whole chunk of input, and then call `addSpan`. */
  readonly data: ByteWriter;
  #spans: Int32Array;
  #used = 0;
  #length = 0;

  /**
   * `room` is either the expected number of bytes or an existing buffer. With a buffer, `addSpan` can refer to its
   * bytes without copying them. The builder never changes that buffer.
   */
  constructor(schema: Schema, room?: number | Buffer, expectedRows = 0) {
    this.schema = schema;
    this.#spans = new Int32Array(Math.max(64, expectedRows * schema.length * 2));
    this.data = new ByteWriter(room);
  }

  /** The number of finished rows. */
  get length(): number {
    return this.#length;
  }

  addSpan(start: number, end: number): void {
    if (this.#used === this.#spans.length) this.#grow(0);
    this.#spans[this.#used++] = start;
    this.#spans[this.#used++] = end;
  }

  /**
   * Adds one cell for each item of `picks`. An item is the index in `spans` of the cell's start, which its end follows.
   */
  addSpans(spans: Int32Array, picks: Int32Array): void {
    let used = this.#used;
    if (used + picks.length * 2 > this.#spans.length) this.#grow(picks.length * 2);
    const own = this.#spans;
    for (let i = 0; i < picks.length; i++) {
      own[used++] = spans[picks[i]];
      own[used++] = spans[picks[i] + 1];
    }
    this.#used = used;
  }

  #grow(more: number): void {
    const grown = new Int32Array(this.#spans.length * 4 + more);
    grown.set(this.#spans);
    this.#spans = grown;
  }

  addBytes(source: Uint8Array, start: number, end: number): void {
    this.addSpan(this.data.length, this.data.length + end - start);
    this.data.bytes(source, start, end);
  }

  add(cell: string | Uint8Array | null): void {
    if (cell === null) return this.addSpan(-1, -1);
    if (typeof cell !== 'string') return this.addBytes(cell, 0, cell.length);
    const start = this.data.length;
    this.data.text(cell);
    this.addSpan(start, this.data.length);
  }

  endRow(): void {
    if (this.#used !== (this.#length + 1) * this.schema.length * 2) {
      throw new RangeError(`A row must have one cell for each of its ${this.schema.length} columns.`);
    }
    this.#length++;
  }

  /** Discards the cells of the unfinished row. */
  dropRow(): void {
    this.#used = this.#length * this.schema.length * 2;
  }

  build(): RowBatch {
    return new RowBatch(this.schema, this.#length, this.data.view(), this.#spans);
  }
}
