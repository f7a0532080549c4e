import type { Rejection } from '../../src/api/index.ts';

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

/** Changes as nGQL, one after another in `text`. Each row begins with its key and is followed by a comma. */
export class Rendered {
  text: Buffer = Buffer.alloc(0);
  length = 0;
  readonly rejected: Rejection[] = [];
  readonly #shapes: Shape[] = [];
  /** Four for each row: its place among the changes, its shape, the end of its key, and its end. */
  readonly #marks: Int32Array;

  constructor(mostRows: number) {
    this.#marks = new Int32Array(mostRows * 4);
  }

  get hasDeletes(): boolean {
    return this.#shapes.some(({ deletes }) => deletes);
  }

  /** Sets the shape of the rows that are added next. */
  use(shape: Shape): void {
    this.#shapes.push(shape);
  }

  add(index: number, keyEnd: number, end: number): void {
    const marks = this.#marks;
    const at = this.length++ * 4;
    marks[at] = index;
    marks[at + 1] = this.#shapes.length - 1;
    marks[at + 2] = keyEnd;
    marks[at + 3] = end;
  }

  /** A row's place among the changes. */
  index(row: number): number {
    return this.#marks[row * 4];
  }

  shape(row: number): Shape {
    return this.#shapes[this.#marks[row * 4 + 1]];
  }

  start(row: number): number {
    return row === 0 ? 0 : this.end(row - 1) + 1;
  }

  end(row: number): number {
    return this.#marks[row * 4 + 3];
  }

  /** A row's key in its one spelling. */
  key(row: number): string {
    return this.text.toString('latin1', this.start(row), this.#marks[row * 4 + 2]);
  }
}
