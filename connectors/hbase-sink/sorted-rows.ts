import { ByteWriter } from '../../src/bytes/index.ts';
import { compareBytes, ExternalSort, type SortedCursor } from '../../src/spill/index.ts';
import { CHUNK_BYTES } from '../shared/file-system/file-system.ts';
import { type HFileOptions, HFileWriter } from './hfile/writer.ts';
import { CELL_HEADER, Qualifiers, type RowChange, unpack } from './row-changes.ts';

/** A sort key is the number of the row's target, and then the row's key. */
const TARGET_BYTES = 4;

/** The target and the row at which a file starts. */
export interface FileStart {
  readonly target: number;
  readonly row: Buffer;
}

/** The facts about a file that are known once all its content has been produced. */
export interface WrittenFile {
  readonly bytes: number;
  /** The key of the file's first row that has a value. */
  readonly witness: Buffer | undefined;
  /** Where the next file starts, if there are more rows. */
  readonly next: FileStart | undefined;
}

/**
 * Sorts the changes to all tables of a piece. They share one sort, so memory does not grow with the number of tables.
 *
 * `HFilePiece` creates it, calls `add` for each row, and awaits `settle` after each batch. It then calls `first`, and
 * `file` for each HFile. Each file returns the position where the next one starts. If writing a file fails, `seek` goes
 * back to the start of that file for the retry. `close` frees the sort.
 */
export class SortedRows {
  readonly qualifiers = new Qualifiers();
  readonly #sort: ExternalSort;
  readonly #signal: AbortSignal;
  readonly #key = new ByteWriter();
  /** A cursor that no file is using, and the row whose first record the cursor points to. */
  #idleCursor: { cursor: SortedCursor; mark: FileStart } | undefined;

  constructor(folder: string, signal: AbortSignal) {
    this.#sort = new ExternalSort({ folder });
    this.#signal = signal;
  }

  add(target: number, row: ByteWriter, change: ByteWriter): void {
    const key = this.#sortKey(target, row.buffer, row.length);
    this.#sort.add(key.buffer, 0, key.length, change.buffer, 0, change.length);
  }

  /** Await this after each batch of `add` calls. */
  settle(): Promise<void> {
    return this.#sort.settle(this.#signal);
  }

  /** Ends the input, and returns where the first file starts. Returns undefined if there are no rows. */
  async first(): Promise<FileStart | undefined> {
    const cursor = await this.#sort.sorted(this.#signal);
    return cursor.next() ? this.#keepCursor(cursor) : undefined;
  }

  /**
   * Returns a cursor at `mark`, where a file starts. It has to read the sorted rows again only after a failed attempt
   * to write that file.
   */
  async seek(mark: FileStart): Promise<SortedCursor> {
    if (this.#idleCursor?.mark === mark) return this.#idleCursor.cursor;
    const cursor = await this.#sort.sorted(this.#signal);
    const key = Buffer.from(this.#sortKey(mark.target, mark.row, mark.row.length).view());
    while (cursor.next() && isBefore(cursor, key)) if (cursor.due) await cursor.pause();
    this.#idleCursor = { cursor, mark };
    return cursor;
  }

  /**
   * Yields an HFile with the target's rows from `mark` up to, but not including, the row `end`. The file ends earlier
   * if it grows too large.
   */
  async *file(mark: FileStart, end: Buffer | undefined, options: HFileOptions): AsyncGenerator<Buffer, WrittenFile> {
    const cursor = await this.seek(mark);
    this.#idleCursor = undefined;
    const limit = Buffer.from(
      (end ? this.#sortKey(mark.target, end, end.length) : this.#sortKey(mark.target + 1, mark.row, 0)).view(),
    );
    const writer = new HFileWriter(options);
    let bytes = 0;
    let hasMore: boolean;
    let witness: Buffer | undefined;
    let merged: RowChange | undefined;
    do {
      if (merged !== undefined || !cursor.lastOfKey) {
        merged = unpack(cursor.bytes.subarray(cursor.valueStart, cursor.valueEnd), merged);
      }
      if (cursor.lastOfKey) {
        writer.startRow(cursor.bytes, cursor.keyStart + TARGET_BYTES, cursor.keyEnd);
        const packed = merged && this.qualifiers.pack(merged);
        const hasValue = packed
          ? this.#writeCells(writer, packed, 0, packed.length)
          : this.#writeCells(writer, cursor.bytes, cursor.valueStart, cursor.valueEnd);
        if (hasValue) witness ??= rowAt(cursor);
        merged = undefined;
      }
      if (writer.waiting >= CHUNK_BYTES) {
        bytes += writer.waiting;
        yield writer.take();
      }
      if (cursor.due) await cursor.pause();
      hasMore = cursor.next();
    } while (hasMore && (cursor.sameKey || (!writer.full && isBefore(cursor, limit))));
    const next = hasMore ? this.#keepCursor(cursor) : undefined;
    const rest = writer.finish();
    yield rest;
    return { bytes: bytes + rest.length, witness, next };
  }

  close(): Promise<void> {
    return this.#sort.close();
  }

  /** Writes the cells of one packed change, and returns whether any cell has a value. */
  #writeCells(writer: HFileWriter, bytes: Buffer, start: number, end: number): boolean {
    let [deletes, hasValue] = [bytes[start] === 1, false];
    for (let at = start + 1; at < end;) {
      const qualifier = this.qualifiers.bytes[bytes.readUInt16LE(at)];
      const length = bytes.readInt32LE(at + 2);
      at += CELL_HEADER;
      if (deletes && qualifier.length > 0) {
        writer.deleteRow();
        deletes = false;
      }
      if (length < 0) writer.deleteColumn(qualifier);
      else writer.put(qualifier, bytes, at, (at += length));
      hasValue ||= length >= 0;
    }
    if (deletes) writer.deleteRow();
    return hasValue;
  }

  #keepCursor(cursor: SortedCursor): FileStart {
    const mark = { target: cursor.bytes.readUInt32BE(cursor.keyStart), row: rowAt(cursor) };
    this.#idleCursor = { cursor, mark };
    return mark;
  }

  #sortKey(target: number, row: Buffer, length: number): ByteWriter {
    const key = this.#key;
    key.length = key.buffer.writeUInt32BE(target);
    key.bytes(row, 0, length);
    return key;
  }
}

function rowAt({ bytes, keyStart, keyEnd }: SortedCursor): Buffer {
  return Buffer.from(bytes.subarray(keyStart + TARGET_BYTES, keyEnd));
}

function isBefore({ bytes, keyStart, keyEnd }: SortedCursor, key: Buffer): boolean {
  return compareBytes(bytes, keyStart, keyEnd, key, 0, key.length) < 0;
}
