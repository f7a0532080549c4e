import { ByteWriter } from '../../src/bytes/index.ts';
import { compareBytes, ExternalSort, type SortedCursor } from '../../src/spill/index.ts';
import { CHUNK_BYTES } from '../shared/file-system/file-system.ts';
import { type HFileOptions, HFileWriter } from './hfile/writer.ts';
import { CELL_HEADER, Qualifiers, type RowChange, unpack } from './row-changes.ts';

/** A sort key is the number of the row's target, and then the row's key. */
const TARGET_BYTES = 4;

/** Where a file starts. */
export interface Mark {
  readonly target: number;
  readonly row: Buffer;
}

/** What is known of a file once its content has been read to the end. */
export interface Written {
  readonly bytes: number;
  /** The key of its first row that has a value. */
  readonly witness: Buffer | undefined;
  /** Where the next file starts, if there are more rows. */
  readonly next: Mark | undefined;
}

/** The changes to all the tables of a piece, in one sort so that memory does not grow with their number. */
export class SortedRows {
  readonly qualifiers = new Qualifiers();
  readonly #sort: ExternalSort;
  readonly #signal: AbortSignal;
  readonly #key = new ByteWriter();
  /** A cursor that no file is reading, and the row whose first record it stands on. */
  #resting: { cursor: SortedCursor; mark: Mark } | undefined;

  constructor(folder: string, signal: AbortSignal) {
    this.#sort = new ExternalSort({ folder });
    this.#signal = signal;
  }

  add(target: number, row: ByteWriter, change: ByteWriter): void {
    const key = this.#sortKey(target, row.buffer, row.length);
    this.#sort.add(key.buffer, 0, key.length, change.buffer, 0, change.length);
  }

  /** To be awaited after each batch of adds. */
  settle(): Promise<void> {
    return this.#sort.settle(this.#signal);
  }

  /** Ends the adding. */
  async first(): Promise<Mark | undefined> {
    const cursor = await this.#sort.sorted(this.#signal);
    return cursor.next() ? this.#rest(cursor) : undefined;
  }

  /** Gets ready for the file that starts at `mark`. Only after a failed attempt at it does that mean reading anything. */
  async seek(mark: Mark): Promise<SortedCursor> {
    if (this.#resting?.mark === mark) return this.#resting.cursor;
    const cursor = await this.#sort.sorted(this.#signal);
    const key = Buffer.from(this.#sortKey(mark.target, mark.row, mark.row.length).view());
    while (cursor.next() && isBefore(cursor, key)) if (cursor.due) await cursor.pause();
    this.#resting = { cursor, mark };
    return cursor;
  }

  /** An HFile of the target's rows from `mark` on, and before the row `end`. It may stop sooner, if it grows too large. */
  async *file(mark: Mark, end: Buffer | undefined, options: HFileOptions): AsyncGenerator<Buffer, Written> {
    const cursor = await this.seek(mark);
    this.#resting = undefined;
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
    const next = hasMore ? this.#rest(cursor) : undefined;
    const rest = writer.finish();
    yield rest;
    return { bytes: bytes + rest.length, witness, next };
  }

  close(): Promise<void> {
    return this.#sort.close();
  }

  /** Tells whether any cell has a value. */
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

  #rest(cursor: SortedCursor): Mark {
    const mark = { target: cursor.bytes.readUInt32BE(cursor.keyStart), row: rowAt(cursor) };
    this.#resting = { cursor, mark };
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
