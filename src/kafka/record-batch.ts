// Kafka's record batch, format 2: https://kafka.apache.org/documentation/#recordbatch
import { ByteWriter, OVERRUN } from '../bytes/index.ts';
import { decompress } from './compression.ts';
import { crc32c } from '../formats/crc32c.ts';

const LENGTH_AT = 8;
const MAGIC_AT = 16;
const CRC_AT = 17;
const ATTRIBUTES_AT = 21;
const LAST_DELTA_AT = 23;
const TIMESTAMP_AT = 27;
const MAX_TIMESTAMP_AT = 35;
const PRODUCER_AT = 43;
const EPOCH_AT = 51;
const SEQUENCE_AT = 53;
const COUNT_AT = 57;
const RECORDS_AT = 61;
const SMALLEST_RECORD = 7;

const CODEC_BITS = 0x07;
const LOG_APPEND_TIME = 0x08;
const TRANSACTIONAL = 0x10;
const CONTROL = 0x20;

export type Header = readonly [name: string, value: Buffer | null];

/** A record as spans of a shared buffer. The start of a null key or value is -1. */
export interface KafkaRecord {
  readonly bytes: Buffer;
  readonly offset: number;
  readonly timestamp: number;
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly valueStart: number;
  /** The headers start here. */
  readonly valueEnd: number;
}

export function keyOf({ bytes, keyStart, keyEnd }: KafkaRecord): Buffer | null {
  return keyStart < 0 ? null : bytes.subarray(keyStart, keyEnd);
}

export function valueOf({ bytes, valueStart, valueEnd }: KafkaRecord): Buffer | null {
  return valueStart < 0 ? null : bytes.subarray(valueStart, valueEnd);
}

export function headersOf({ bytes, valueEnd }: Pick<KafkaRecord, 'bytes' | 'valueEnd'>): Header[] {
  const cursor = new Cursor(bytes, valueEnd);
  return Array.from({ length: cursor.varint() }, () => [String(cursor.slice()), cursor.slice()]);
}

/** Returns the end of the headers that start at `start`. */
export function headersEnd(bytes: Buffer, start: number): number {
  const cursor = new Cursor(bytes, start);
  for (let parts = cursor.varint() * 2; parts > 0; parts--) cursor.span();
  return cursor.at;
}

/** The text of the last header of that name. */
export function headerText(headers: readonly Header[], name: string): string | undefined {
  return headers.findLast(([candidate]) => candidate === name)?.[1]?.toString();
}

export function encodeHeaders(headers: readonly Header[], out: ByteWriter): void {
  out.varint(headers.length);
  for (const part of headers.flatMap(([name, value]) => [Buffer.from(name), value])) {
    out.varint(part === null ? -1 : part.length);
    if (part !== null) out.bytes(part);
  }
}

export interface ProducerStamp {
  readonly id: bigint;
  readonly epoch: number;
  readonly sequence: number;
}

/** -1 as a varint. */
const NULL_LENGTH = 1;

function varintSize(value: number): number {
  if (value < 8192) return value < 64 ? 1 : 2;
  let size = 1;
  for (let limit = 64; value >= limit; limit *= 128) size++;
  return size;
}

/** Writes a number from 0 to 2^30 as a varint, and returns where it ends. The buffer must already have room for it. */
function putCount(buffer: Buffer, at: number, count: number): number {
  for (count <<= 1; count > 0x7f; count >>= 7) buffer[at++] = count | 0x80;
  buffer[at] = count;
  return at + 1;
}

/** Builds one uncompressed batch. */
export class BatchWriter {
  readonly #out: ByteWriter;
  readonly #timestamp: number;
  #latest: number;
  count = 0;

  /** `room` is the expected number of bytes, or a batch that is no longer needed and whose buffer is then reused. */
  constructor(timestamp: number, room?: number | BatchWriter) {
    this.#timestamp = this.#latest = timestamp;
    this.#out = room instanceof BatchWriter ? room.#out : new ByteWriter(room);
    this.#out.length = 0;
    this.#out.reserve(RECORDS_AT);
    this.#out.length = RECORDS_AT;
  }

  get size(): number {
    return this.#out.length;
  }

  /** `headers` holds what `encodeHeaders` writes. */
  add(key: ByteWriter | null, value: ByteWriter | null, headers: ByteWriter, timestamp: number): void {
    const out = this.#out;
    const delay = timestamp - this.#timestamp;
    if (timestamp > this.#latest) this.#latest = timestamp;
    const keySize = key === null ? 1 : varintSize(key.length) + key.length;
    const valueSize = value === null ? 1 : varintSize(value.length) + value.length;
    const delaySize = delay === 0 ? 1 : varintSize(delay < 0 ? -delay - 1 : delay);
    const size = 1 + delaySize + varintSize(this.count) + keySize + valueSize + headers.length;
    const buffer = out.reserve(5 + size + OVERRUN);
    let at = putCount(buffer, out.length, size);
    buffer[at++] = 0;
    buffer[at] = 0;
    if (delay !== 0) {
      out.length = at;
      out.varlong(delay);
    }
    at = putCount(buffer, at + delaySize, this.count++);
    if (key === null) buffer[at++] = NULL_LENGTH;
    else at = key.copyTo(out, putCount(buffer, at, key.length));
    if (value === null) buffer[at++] = NULL_LENGTH;
    else at = value.copyTo(out, putCount(buffer, at, value.length));
    out.length = headers.copyTo(out, at);
  }

  /** Returns the finished batch. With a `stamp`, the batch is part of that producer's open transaction. */
  seal(stamp?: ProducerStamp): Buffer {
    const batch = this.#out.view();
    batch.fill(0, 0, RECORDS_AT);
    batch.writeInt32BE(batch.length - LENGTH_AT - 4, LENGTH_AT);
    batch.writeInt32BE(-1, LENGTH_AT + 4);
    batch[MAGIC_AT] = 2;
    batch.writeInt16BE(stamp === undefined ? 0 : TRANSACTIONAL, ATTRIBUTES_AT);
    batch.writeInt32BE(this.count - 1, LAST_DELTA_AT);
    batch.writeBigInt64BE(BigInt(this.#timestamp), TIMESTAMP_AT);
    batch.writeBigInt64BE(BigInt(this.#latest), MAX_TIMESTAMP_AT);
    batch.writeBigInt64BE(stamp?.id ?? -1n, PRODUCER_AT);
    batch.writeInt16BE(stamp?.epoch ?? -1, EPOCH_AT);
    batch.writeInt32BE(stamp?.sequence ?? -1, SEQUENCE_AT);
    batch.writeInt32BE(this.count, COUNT_AT);
    batch.writeUInt32BE(crc32c(batch, ATTRIBUTES_AT, batch.length), CRC_AT);
    return batch;
  }
}

export interface AbortedTransaction {
  readonly producer: bigint;
  readonly firstOffset: number;
}

/** A batch as it was fetched, before its records are decoded. */
export interface StoredBatch {
  readonly bytes: Buffer;
  /** The offset after its last record. */
  readonly next: number;
  /** False for a transaction marker, and for a batch of an aborted transaction. */
  readonly committed: boolean;
}

/**
 * Splits fetched bytes into whole batches, and ignores a partial batch at the end. The result stops before a corrupt
 * batch. If the first batch is corrupt, a `RangeError` says what is wrong with it.
 */
export function splitBatches(bytes: Buffer, aborted: readonly AbortedTransaction[]): StoredBatch[] {
  // The broker lists the aborted transactions in the order in which they ended.
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  const batches: StoredBatch[] = [];
  for (let at = 0; at + MAGIC_AT < bytes.length;) {
    const end = at + LENGTH_AT + 4 + bytes.readUInt32BE(at + LENGTH_AT);
    if (end > bytes.length) break;
    const batch = bytes.subarray(at, end);
    at = end;
    const damage = damageTo(batch);
    if (damage !== undefined && batches.length === 0) throw new RangeError(damage);
    if (damage !== undefined) break;
    const next = Number(batch.readBigInt64BE(0)) + batch.readInt32BE(LAST_DELTA_AT) + 1;
    const attributes = batch.readInt16BE(ATTRIBUTES_AT);
    const producer = batch.readBigInt64BE(PRODUCER_AT);
    while (upcoming.length > 0 && upcoming[upcoming.length - 1].firstOffset < next) {
      aborting.add((upcoming.pop() as AbortedTransaction).producer);
    }
    if (attributes & CONTROL && isAbortMarker(batch)) aborting.delete(producer);
    const committed = !(attributes & CONTROL) && !(attributes & TRANSACTIONAL && aborting.has(producer));
    batches.push({ bytes: batch, next, committed });
  }
  return batches;
}

function damageTo(batch: Buffer): string | undefined {
  if (batch.length > MAGIC_AT && batch[MAGIC_AT] < 2) return 'it is in a message format older than Kafka 0.11';
  if (batch.length < RECORDS_AT || batch[MAGIC_AT] !== 2) return 'it is not a record batch';
  const intact = batch.readUInt32BE(CRC_AT) === crc32c(batch, ATTRIBUTES_AT, batch.length);
  return intact ? undefined : 'it does not match its checksum';
}

function isAbortMarker(batch: Buffer): boolean {
  const records: KafkaRecord[] = [];
  readRecords(batch, 0, records);
  return records.length > 0 && batch.readInt16BE(records[0].keyStart + 2) === 0;
}

/** Appends a batch's records, from offset `from` on, to `records`. Throws a `RangeError` if the batch is corrupt. */
export function readRecords(batch: Buffer, from: number, records: KafkaRecord[]): void {
  openBatch(batch, from).appendTo(records);
}

/** Returns a batch's records from offset `from` on. Throws a `RangeError` if the batch is corrupt. */
export function openBatch(batch: Buffer, from: number): RecordRun {
  const attributes = batch.readInt16BE(ATTRIBUTES_AT);
  const count = batch.readInt32BE(COUNT_AT);
  // Compaction leaves empty batches behind.
  if (batch.length === RECORDS_AT && count === 0) return NO_RECORDS;
  const codec = attributes & CODEC_BITS;
  const bytes = codec === 0 ? batch : decompress(codec, batch.subarray(RECORDS_AT));
  if (count < 0 || count * SMALLEST_RECORD > bytes.length) throw new RangeError('a record is cut short');
  const appended = (attributes & LOG_APPEND_TIME) !== 0;
  const base = {
    offset: Number(batch.readBigInt64BE(0)),
    time: Number(batch.readBigInt64BE(appended ? MAX_TIMESTAMP_AT : TIMESTAMP_AT)),
    appended,
  };
  const cursor = new Cursor(bytes, codec === 0 ? RECORDS_AT : 0);
  const marks = new Int32Array(count * 3);
  const firstDelta = from - base.offset;
  let used = 0;
  for (let left = count; left > 0; left--) {
    const end = cursor.varint() + cursor.at++;
    marks[used] = cursor.at;
    cursor.varint();
    const delta = cursor.varint();
    cursor.span();
    marks[used + 1] = cursor.span();
    marks[used + 2] = cursor.at;
    if (cursor.at >= end || end > bytes.length) throw new RangeError('a record overruns its size');
    cursor.at = end;
    if (delta >= firstDelta) used += 3;
  }
  if (cursor.at !== bytes.length) throw new RangeError('it holds more records than it says');
  return new RecordRun(bytes, marks.subarray(0, used), base);
}

/** Consecutive records of one batch, stored without an object for each record. */
export class RecordRun {
  readonly bytes: Buffer;
  /**
   * Three indexes into `bytes` for each record: the start of its timestamp, and the start and end of its value. The
   * start of a null value is -1.
   */
  readonly marks: Int32Array;
  readonly length: number;
  readonly #base: { readonly offset: number; readonly time: number; readonly appended: boolean };

  constructor(bytes: Buffer, marks: Int32Array, base: { offset: number; time: number; appended: boolean }) {
    this.bytes = bytes;
    this.marks = marks;
    this.length = marks.length / 3;
    this.#base = base;
  }

  record(index: number): KafkaRecord {
    const { bytes, marks } = this;
    const cursor = new Cursor(bytes, marks[index * 3]);
    const delay = cursor.varint();
    return {
      bytes,
      offset: this.#base.offset + cursor.varint(),
      timestamp: this.#base.time + (this.#base.appended ? 0 : delay),
      keyStart: cursor.span(),
      keyEnd: cursor.at,
      valueStart: marks[index * 3 + 1],
      valueEnd: marks[index * 3 + 2],
    };
  }

  appendTo(records: KafkaRecord[]): void {
    for (let index = 0; index < this.length; index++) records.push(this.record(index));
  }

  slice(from: number, to = this.length): RecordRun {
    return new RecordRun(this.bytes, this.marks.subarray(from * 3, to * 3), this.#base);
  }
}

export const NO_RECORDS = new RecordRun(Buffer.alloc(0), new Int32Array(0), { offset: 0, time: 0, appended: false });

class Cursor {
  readonly #bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at: number) {
    this.#bytes = bytes;
    this.at = at;
  }

  varint(): number {
    const byte = this.#bytes[this.at++];
    if (byte < 0x80) return (byte >>> 1) ^ -(byte & 1);
    const second = this.#bytes[this.at];
    if (!(second < 0x80)) return this.#longVarint(byte);
    this.at++;
    return (((byte & 0x7f) >>> 1) | (second << 6)) ^ -(byte & 1);
  }

  #longVarint(byte: number): number {
    const negative = byte & 1;
    let half = (byte & 0x7f) >>> 1;
    for (let scale = 64; !(byte < 0x80); scale *= 128) {
      if (this.at >= this.#bytes.length) throw new RangeError('a record is cut short');
      if (scale > 2 ** 62) throw new RangeError('a number in a record exceeds 64 bits');
      byte = this.#bytes[this.at++];
      half += (byte & 0x7f) * scale;
    }
    return negative ? -half - 1 : half;
  }

  /** Skips a length-prefixed byte string, and returns where its bytes start, or -1 if it is null. */
  span(): number {
    const length = this.varint();
    if (length < 0) return -1;
    this.at += length;
    return this.at - length;
  }

  slice(): Buffer | null {
    const start = this.span();
    return start < 0 ? null : this.#bytes.subarray(start, this.at);
  }
}
