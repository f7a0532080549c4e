import { BadRecordError } from '../../../src/api/index.ts';
import type { ByteWriter } from '../../../src/bytes/index.ts';
import { count } from '../../../src/text/index.ts';
import { UnsupportedFileError } from '../errors.ts';

/** Appends a column's next value that is not NULL. */
export type Write = (out: ByteWriter) => void;

/** The state of the current row, which all column decoders share. */
export class Row {
  /** The wanted column that is being decoded. */
  column: string | undefined;
  /** The first reason why the row cannot be loaded. */
  fault: BadRecordError | undefined;
  readonly #maxBytes: number;
  #limit = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  begin(out: ByteWriter): void {
    this.fault = undefined;
    this.#limit = out.length + this.#maxBytes;
  }

  /** Throws unless the row has room for `bytes` more. */
  checkRoom(out: ByteWriter, bytes: number): void {
    if (out.length + bytes <= this.#limit) return;
    throw new UnsupportedFileError(
      `the row claims more than ${count(this.#maxBytes, 'byte')}. Raise maxRowBytes, unless the file is damaged.`,
    );
  }

  /** Marks the row as unreadable. Decoding continues to the end of the row, so that all streams stay aligned. */
  reject(reason: string, problem: string): void {
    this.fault ??= new BadRecordError(reason, `column ${this.column} ${problem}`, { column: this.column });
  }
}
