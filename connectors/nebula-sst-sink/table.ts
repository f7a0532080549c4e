// Writes RocksDB's block-based table, format 5, as a file for ingestion. The file has data blocks, an index block, a
// properties block, a meta-index block and a footer. Each block is followed by its compression type and a checksum.
import { ByteWriter, copyWords, OVERRUN, wordsOf } from '../../src/bytes/index.ts';
import { crc32c } from '../../src/formats/crc32c.ts';
import { encodeLz4Block, lz4Bound } from '../../src/formats/lz4-encoder.ts';

/** NebulaGraph's own default. */
const BLOCK_BYTES = 8192;
/**
 * Every 16th key is written in full, without prefix compression. A reader searches these keys, and scans from there.
 */
const RESTART_INTERVAL = 16;
const [PLAIN, LZ4] = [0, 4];
const CRC32C = 1;
const FORMAT_VERSION = 5;
const MAGIC = 0x88e241b785f4cff7n;
const HANDLES_BYTES = 40;
const ANY_COLUMN_FAMILY = 2 ** 31 - 1;
/** Each key is followed by its type and a seven-byte sequence number, which is 0 until the file is ingested. */
const KEY_TRAILER = 8;
const [DELETION, VALUE] = [0, 1];

/**
 * Writes one SST file.
 *
 * The caller creates a writer for each file, calls `add` for each key in ascending order, and ends with `finish`. The
 * writer does no I/O: it appends completed blocks to `out`, which the caller drains from time to time. Only the index
 * and the current block stay in memory.
 */
export class TableWriter {
  readonly out: ByteWriter;
  entries = 0;
  deletions = 0;
  readonly #block = new ByteWriter(2 * BLOCK_BYTES);
  readonly #index = new PlainBlock();
  readonly #lastKey = new ByteWriter(128);
  #restarts: number[] = [];
  #inBlock = 0;
  #lastKind = VALUE;
  #size = 0;
  #keyBytes = 0;
  #valueBytes = 0;

  constructor(out = new ByteWriter()) {
    this.out = out;
  }

  /** The file's length so far. */
  get size(): number {
    return this.#size;
  }

  /**
   * Adds the key `from[start, keyEnd)`, which must be greater than the previous key. Its value is `from[keyEnd, end)`
   * followed by `tail`, which has 0 or 8 bytes. If `tail` is `undefined`, the key is written as a deletion. `from`
   * needs `OVERRUN` spare bytes after `end`.
   */
  add(from: DataView, start: number, keyEnd: number, end: number, tail: Int32Array | undefined): void {
    const [block, last] = [this.#block, this.#lastKey];
    const keyLength = keyEnd - start;
    const valueLength = tail === undefined ? 0 : end - keyEnd + tail.length * 4;
    let shared = 0;
    if (this.#inBlock++ % RESTART_INTERVAL === 0) this.#restarts.push(block.length);
    else shared = sharedPrefix(from, start, last.words, keyLength < last.length ? keyLength : last.length);
    if (keyLength + OVERRUN > last.buffer.length) last.reserve(keyLength + OVERRUN);
    copyWords(from, start + shared, keyEnd, last.words, shared);
    last.length = keyLength;

    block.reserve(15 + keyLength + KEY_TRAILER + valueLength + OVERRUN);
    const to = block.words;
    let at = putVarint(shared, to, block.length);
    at = putVarint(keyLength - shared + KEY_TRAILER, to, at);
    at = putVarint(valueLength, to, at);
    copyWords(from, start + shared, keyEnd, to, at);
    at += keyLength - shared;
    to.setInt32(at, (this.#lastKind = tail === undefined ? DELETION : VALUE), true);
    to.setInt32(at + 4, 0, true);
    at += KEY_TRAILER;
    if (tail === undefined) this.deletions++;
    else {
      copyWords(from, keyEnd, end, to, at);
      for (let i = 0, j = at + end - keyEnd; i < tail.length; i++, j += 4) to.setInt32(j, tail[i], true);
    }
    block.length = at + valueLength;
    this.entries++;
    this.#keyBytes += keyLength + KEY_TRAILER;
    this.#valueBytes += valueLength;
    if (block.length >= BLOCK_BYTES) this.#endBlock();
  }

  /** Completes the file. Add at least one key first, because RocksDB does not ingest an empty file. */
  finish(): void {
    if (this.#inBlock > 0) this.#endBlock();
    const dataSize = this.#size;
    const index = this.#write(this.#index.finish(), true);
    const properties = new PlainBlock();
    const stated: Record<string, Buffer> = {
      'block.based.table.index.type': Buffer.alloc(4),
      'column.family.id': varints(ANY_COLUMN_FAMILY),
      comparator: Buffer.from('leveldb.BytewiseComparator'),
      compression: Buffer.from('LZ4'),
      'data.size': varints(dataSize),
      'deleted.keys': varints(this.deletions),
      'external_sst_file.global_seqno': Buffer.alloc(8),
      'external_sst_file.version': Buffer.of(2, 0, 0, 0),
      'index.size': varints(this.#size - dataSize),
      'num.data.blocks': varints(this.#index.entries),
      'num.entries': varints(this.entries),
      'raw.key.size': varints(this.#keyBytes),
      'raw.value.size': varints(this.#valueBytes),
    };
    for (const name of Object.keys(stated).sort()) properties.add(Buffer.from(`rocksdb.${name}`), stated[name]);
    // Ingestion writes the sequence number into the properties, so they are not compressed.
    const metaIndex = new PlainBlock();
    metaIndex.add(Buffer.from('rocksdb.properties'), this.#write(properties.finish(), false));
    const footer = Buffer.alloc(1 + HANDLES_BYTES + 12);
    footer[0] = CRC32C;
    Buffer.concat([this.#write(metaIndex.finish(), false), index]).copy(footer, 1);
    footer.writeBigUInt64LE(MAGIC, footer.writeUInt32LE(FORMAT_VERSION, 1 + HANDLES_BYTES));
    this.out.bytes(footer);
    this.#size += footer.length;
  }

  #endBlock(): void {
    const last = this.#lastKey;
    const key = Buffer.allocUnsafe(last.length + KEY_TRAILER).fill(0);
    key[last.buffer.copy(key, 0, 0, last.length)] = this.#lastKind;
    this.#index.add(key, this.#write(withRestarts(this.#block, this.#restarts), true));
    this.#block.length = this.#inBlock = 0;
    this.#restarts = [];
  }

  /** Writes a block and returns its handle, which is its offset and size. */
  #write(block: ByteWriter, compress: boolean): Buffer {
    const { out } = this;
    const start = out.length;
    block.reserve(OVERRUN);
    const buffer = out.reserve(5 + lz4Bound(block.length) + 5);
    let end = compress
      ? encodeLz4Block(block.words, block.length, out.words, putVarint(block.length, out.words, start))
      : Infinity;
    const isSmaller = end - start < block.length;
    if (!isSmaller) end = start + block.buffer.copy(buffer, start, 0, block.length);
    buffer[end] = isSmaller ? LZ4 : PLAIN;
    const crc = crc32c(buffer, start, end + 1);
    out.length = buffer.writeInt32LE((((crc >>> 15) | (crc << 17)) + 0xa282ead8) | 0, end + 1);
    const handle = varints(this.#size, end - start);
    this.#size += out.length - start;
    return handle;
  }
}

/** A block without prefix compression: every key is written in full. */
class PlainBlock {
  readonly #bytes = new ByteWriter();
  readonly #restarts: number[] = [];

  get entries(): number {
    return this.#restarts.length;
  }

  add(key: Buffer, value: Buffer): void {
    this.#restarts.push(this.#bytes.length);
    for (const part of [varints(0, key.length, value.length), key, value]) this.#bytes.bytes(part);
  }

  finish(): ByteWriter {
    return withRestarts(this.#bytes, this.#restarts);
  }
}

function withRestarts(block: ByteWriter, restarts: readonly number[]): ByteWriter {
  const buffer = block.reserve(4 * restarts.length + 4);
  for (const offset of restarts) block.length = buffer.writeUInt32LE(offset, block.length);
  block.length = buffer.writeUInt32LE(restarts.length, block.length);
  return block;
}

function sharedPrefix(key: DataView, start: number, last: DataView, most: number): number {
  for (let at = 0; at < most; at += 4) {
    const difference = key.getInt32(start + at, true) ^ last.getInt32(at, true);
    if (difference !== 0) return Math.min(most, at + ((31 - Math.clz32(difference & -difference)) >> 3));
  }
  return most;
}

/** The value must be less than 2^31. */
function putVarint(value: number, to: DataView, at: number): number {
  for (; value > 0x7f; value >>>= 7) to.setUint8(at++, value | 0x80);
  to.setUint8(at, value);
  return at + 1;
}

function varints(...values: number[]): Buffer {
  const bytes: number[] = [];
  for (let value of values) {
    for (; value > 0x7f; value = Math.floor(value / 128)) bytes.push((value % 128) | 0x80);
    bytes.push(value);
  }
  return Buffer.from(bytes);
}

/** Returns a complete SST file that deletes one key. */
export function deletionTable(key: Buffer): Buffer {
  const table = new TableWriter();
  table.add(wordsOf(Buffer.concat([key], key.length + OVERRUN)), 0, key.length, key.length, undefined);
  table.finish();
  return table.out.view();
}
