import { type ByteWriter, OVERRUN } from '../bytes/index.ts';

/** The maximum total size of a key and its value. */
export const MAX_SORT_RECORD_BYTES = 16 * 2 ** 20;

/**
 * In memory and on disk, a record consists of the key's length (four bytes), the value's length (four bytes), the key
 * and the value. In a run, the top bit of the key's length is set if the next record has the same key.
 */
export const RECORD_HEADER = 8;

export function appendRecord(
  to: ByteWriter,
  key: Uint8Array,
  keyStart: number,
  keyEnd: number,
  value: Uint8Array,
  valueStart: number,
  valueEnd: number,
): void {
  const buffer = to.reserve(RECORD_HEADER + keyEnd - keyStart + valueEnd - valueStart);
  putLength(buffer, to.length, keyEnd - keyStart);
  putLength(buffer, to.length + 4, valueEnd - valueStart);
  to.length += RECORD_HEADER;
  to.bytes(key, keyStart, keyEnd);
  to.bytes(value, valueStart, valueEnd);
}

/**
 * This may overwrite a few bytes after the record. In the arena, those bytes are reserved for slots and still unused.
 */
export function appendWritten(to: ByteWriter, key: ByteWriter, value: ByteWriter): void {
  to.reserve(RECORD_HEADER + key.length + value.length + OVERRUN);
  to.words.setInt32(to.length, key.length, true);
  to.words.setInt32(to.length + 4, value.length, true);
  to.length = value.copyTo(to, key.copyTo(to, to.length + RECORD_HEADER));
}

function putLength(buffer: Buffer, at: number, length: number): void {
  buffer[at] = length;
  buffer[at + 1] = length >>> 8;
  buffer[at + 2] = length >>> 16;
  buffer[at + 3] = length >>> 24;
}

export function keyLength(view: DataView, record: number): number {
  return view.getInt32(record, true) & 0x7fffffff;
}

/** Returns the length of a record, including its header. */
export function recordLength(view: DataView, record: number): number {
  return RECORD_HEADER + keyLength(view, record) + view.getInt32(record + 4, true);
}

export function keyRepeats(view: DataView, record: number): boolean {
  return view.getInt8(record + 3) < 0;
}

export function setKeyRepeats(view: DataView, record: number, repeats: boolean): void {
  view.setInt32(record, keyLength(view, record) | (repeats ? 1 << 31 : 0), true);
}

export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
