import type { Rejection } from '../../../../src/api/index.ts';
import { ByteWriter } from '../../../../src/bytes/index.ts';

/** A kind of statement. Rows go between its head and its tail. */
export interface Shape {
  readonly head: Buffer;
  readonly tail: Buffer;
  /** Whether one statement takes many rows. */
  readonly joins: boolean;
  /** How many levels one statement adds to the request's plan, whose depth the server limits. */
  readonly depth: number;
  readonly deletes: boolean;
}

/** Buffers that have grown beyond this are not kept for the next rows. */
const KEPT_BYTES = 1024 * 1024;

/**
 * A list of changes, rendered as nGQL. `text` holds the head of the first shape, and then the rows one after another.
 * Each row begins with its key and is followed by a comma.
 */
export class Rendered {
  readonly text: ByteWriter;
  length = 0;
  readonly rejected: Rejection[] = [];
  readonly #shapes: Shape[] = [];
  /**
   * Four numbers for each row: its index among the changes, its shape, the end offset of its key, and its end offset.
   */
  readonly #marks: Int32Array;

  /** Reuses the buffers of `reusable`, which the caller must not use afterwards. */
  constructor(maxRows: number, reusable?: Rendered) {
    const isKept = reusable !== undefined && reusable.text.length <= KEPT_BYTES;
    this.#marks = isKept && reusable.#marks.length >= maxRows * 4 ? reusable.#marks : new Int32Array(maxRows * 4);
    this.text = isKept ? reusable.text : new ByteWriter();
    this.text.length = 0;
  }

  get hasDeletes(): boolean {
    return this.#shapes.some(({ deletes }) => deletes);
  }

  /** Sets the shape of the rows that are added next. */
  use(shape: Shape): void {
    if (this.#shapes.push(shape) === 1) this.text.bytes(shape.head);
  }

  add(index: number, keyEnd: number, end: number): void {
    const marks = this.#marks;
    const at = this.length++ * 4;
    marks[at] = index;
    marks[at + 1] = this.#shapes.length - 1;
    marks[at + 2] = keyEnd;
    marks[at + 3] = end;
  }

  /** Returns a row's index among the changes. */
  index(row: number): number {
    return this.#marks[row * 4];
  }

  shape(row: number): Shape {
    return this.#shapes[this.#marks[row * 4 + 1]];
  }

  start(row: number): number {
    return row === 0 ? this.#shapes[0].head.length : this.end(row - 1) + 1;
  }

  end(row: number): number {
    return this.#marks[row * 4 + 3];
  }

  /** Returns the parts of a statement for rows `[from, to)`, which must have the same shape. The text is not copied. */
  statement(from: number, to: number): Buffer[] {
    const shape = this.shape(from);
    const { buffer } = this.text;
    const rows =
      from === 0 && shape === this.#shapes[0]
        ? [buffer.subarray(0, this.end(to - 1))]
        : [shape.head, buffer.subarray(this.start(from), this.end(to - 1))];
    return shape.tail.length > 0 ? [...rows, shape.tail] : rows;
  }

  /** Returns a row's key in canonical form. */
  key(row: number): string {
    return this.text.buffer.toString('latin1', this.start(row), this.#marks[row * 4 + 2]);
  }
}
