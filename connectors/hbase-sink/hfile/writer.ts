import { ByteWriter } from '../../../src/bytes/index.ts';
import { BlockIndex } from './block-index.ts';
import { Blocks, type Compression } from './blocks.ts';
import { BloomFilter } from './bloom-filter.ts';
import { delimited, int32, int64, message } from './encoding.ts';

export const MAX_ROW_KEY_BYTES = 32_767;

const [PUT, DELETE_COLUMN, DELETE_FAMILY] = [4, 12, 14];
const NOTHING = Buffer.alloc(0);
const CODECS: Record<Compression, number> = { gz: 1, none: 2 };
/** Every HBase version from 1.0 on understands this name as the standard order of cells. */
const COMPARATOR = Buffer.from('org.apache.hadoop.hbase.KeyValue$KVComparator');
const TRAILER_BYTES = 4096;
const [MAJOR_VERSION, MINOR_VERSION] = [3, 3];
/**
 * The first key of each leaf stays in memory until the file ends. This limit keeps those keys within 64 MiB. Usually
 * they take a few KiB.
 */
const MOST_LEAVES = 1024;
/** Limits the file's size, because a region server must copy a file within the timeout of one call. */
const MOST_BYTES = 2 ** 30;

export interface HFileOptions {
  readonly family: string;
  /**
   * The timestamp of every cell. The marker that deletes a row gets this value minus one, so that the row can be
   * written again in the same file.
   */
  readonly timestamp: number;
  readonly compression: Compression;
  /** The size at which a data block ends, before compression. Index and Bloom filter blocks are twice as large. */
  readonly blockBytes?: number;
}

/**
 * Builds one HFile of version 3, without tags. It does no I/O, and the same calls always produce the same file.
 *
 * `SortedRows` creates one for each file. For each row it calls `startRow`, and then `put`, `deleteColumn` or
 * `deleteRow`. It collects the output with `take` as it goes, and ends with `finish`. A file needs at least one row,
 * and a row needs at least one cell. Rows must be sorted by the bytes of their keys, and the cells of a row by the
 * bytes of their qualifiers.
 */
export class HFileWriter {
  readonly #options: HFileOptions;
  readonly #blockBytes: number;
  readonly #blocks: Blocks;
  readonly #index: BlockIndex;
  readonly #bloom: BloomFilter;
  readonly #family: Buffer;
  /** The end of a key: its timestamp and type. */
  readonly #tails: Record<'put' | 'column' | 'family', Buffer>;
  /** The start of the current row's keys: the row and the family, each prefixed with its length. */
  readonly #head = new ByteWriter();
  readonly #data: ByteWriter;
  #lastCell = 0;
  #lastKey = NOTHING;
  #firstBlock = -1;
  #lastBlock = -1;
  #cells = 0;
  #keyBytes = 0;
  #valueBytes = 0;
  #deletedRows = 0;

  constructor(options: HFileOptions) {
    const { family, timestamp, compression, blockBytes = 64 * 1024 } = options;
    this.#options = options;
    this.#blockBytes = blockBytes;
    this.#blocks = new Blocks(compression);
    this.#index = new BlockIndex(this.#blocks, 2 * blockBytes);
    this.#bloom = new BloomFilter(this.#blocks, 2 * blockBytes);
    this.#data = new ByteWriter(2 * blockBytes);
    this.#family = Buffer.concat([Buffer.of(Buffer.byteLength(family)), Buffer.from(family)]);
    const tail = (time: number, type: number): Buffer => Buffer.concat([int64(time), Buffer.of(type)]);
    this.#tails = {
      put: tail(timestamp, PUT),
      column: tail(timestamp, DELETE_COLUMN),
      family: tail(timestamp - 1, DELETE_FAMILY),
    };
  }

  /** The number of bytes that `take` would return. */
  get waiting(): number {
    return this.#blocks.waiting;
  }

  /** Whether further rows should go to another file. */
  get full(): boolean {
    return this.#blocks.offset >= MOST_BYTES || this.#index.leaves >= MOST_LEAVES;
  }

  startRow(bytes: Buffer, start: number, end: number): void {
    const head = this.#head;
    head.length = 0;
    head.length = head.reserve(2).writeInt16BE(end - start);
    head.bytes(bytes, start, end);
    head.bytes(this.#family);
    this.#bloom.add(bytes, start, end);
  }

  /**
   * Deletes the row's older cells in this family. If the row has a cell with an empty qualifier, write that cell before
   * calling this.
   */
  deleteRow(): void {
    this.#deletedRows++;
    this.#cell(NOTHING, this.#tails.family, NOTHING, 0, 0);
  }

  /** Removes every older version of a cell. */
  deleteColumn(qualifier: Buffer): void {
    this.#cell(qualifier, this.#tails.column, NOTHING, 0, 0);
  }

  put(qualifier: Buffer, bytes: Buffer, start: number, end: number): void {
    this.#cell(qualifier, this.#tails.put, bytes, start, end);
  }

  /** Returns the bytes that were produced since the last call. */
  take(): Buffer {
    return this.#blocks.take();
  }

  /** Ends the file and returns its remaining bytes. */
  finish(): Buffer {
    const blocks = this.#blocks;
    this.#endBlock();
    this.#index.endLeaves();
    this.#bloom.endChunk();
    const index = this.#index.finish();
    // The index of the meta blocks. It is empty, because the file has no meta blocks.
    blocks.write('rootIndex', NOTHING);
    const info = blocks.write('fileInfo', this.#fileInfo());
    this.#bloom.finish();

    const fields = message([
      [1, info.offset],
      [2, index.rootOffset],
      [3, index.uncompressedBytes],
      [4, blocks.uncompressedBytes + TRAILER_BYTES],
      [5, index.rootEntries],
      [6, 0],
      [7, this.#cells],
      [8, index.levels],
      [9, this.#firstBlock],
      [10, this.#lastBlock],
      [11, COMPARATOR],
      [12, CODECS[this.#options.compression]],
    ]);
    const trailer = Buffer.alloc(TRAILER_BYTES);
    delimited(fields).copy(trailer, trailer.write('TRABLK"$'));
    trailer.writeInt32BE((MINOR_VERSION << 24) | MAJOR_VERSION, TRAILER_BYTES - 4);
    return Buffer.concat([blocks.take(), trailer]);
  }

  #cell(qualifier: Buffer, tail: Buffer, bytes: Buffer, start: number, end: number): void {
    const data = this.#data;
    if (data.length >= this.#blockBytes) this.#endBlock();
    const keyLength = this.#head.length + qualifier.length + tail.length;
    const buffer = data.reserve(8 + keyLength + end - start);
    this.#lastCell = data.length;
    data.length = buffer.writeInt32BE(end - start, buffer.writeInt32BE(keyLength, data.length));
    data.bytes(this.#head.buffer, 0, this.#head.length);
    data.bytes(qualifier);
    data.bytes(tail);
    data.bytes(bytes, start, end);
    this.#cells++;
    this.#keyBytes += keyLength;
    this.#valueBytes += end - start;
  }

  #endBlock(): void {
    const extent = this.#blocks.write('data', this.#data.view());
    if (this.#firstBlock < 0) this.#firstBlock = extent.offset;
    this.#lastBlock = extent.offset;
    this.#lastKey = this.#keyAt(this.#lastCell);
    this.#index.add({ ...extent, key: this.#keyAt(0) });
    this.#data.length = 0;
  }

  /** Copies a key into its own memory. A buffer from Node's pool would keep the whole pool from being freed. */
  #keyAt(cell: number): Buffer<ArrayBuffer> {
    const { buffer } = this.#data;
    const key = Buffer.alloc(buffer.readInt32BE(cell));
    buffer.copy(key, 0, cell + 8, cell + 8 + key.length);
    return key;
  }

  #fileInfo(): Buffer {
    const { timestamp } = this.#options;
    const time = int64(timestamp);
    const facts = {
      BLOOM_FILTER_TYPE: Buffer.from('ROW'),
      BULKLOAD_TIMESTAMP: time,
      DELETE_FAMILY_COUNT: int64(this.#deletedRows),
      EARLIEST_PUT_TS: time,
      LAST_BLOOM_KEY: this.#lastKey.subarray(2, 2 + this.#lastKey.readInt16BE()),
      TIMERANGE: Buffer.concat([int64(timestamp - 1), time]),
      'hfile.AVG_KEY_LEN': int32(Math.floor(this.#keyBytes / this.#cells)),
      'hfile.AVG_VALUE_LEN': int32(Math.floor(this.#valueBytes / this.#cells)),
      'hfile.CREATE_TIME_TS': time,
      'hfile.LASTKEY': this.#lastKey,
    };
    const pairs = Object.entries(facts).map(([name, value]): [number, Buffer] => [
      1,
      message([
        [1, Buffer.from(name)],
        [2, value],
      ]),
    ]);
    return Buffer.concat([Buffer.from('PBUF'), delimited(message(pairs))]);
  }
}
