import { crc32, gzipSync } from 'node:zlib';

export type Compression = 'gz' | 'none';

const MAGIC = {
  data: 'DATABLK*',
  leafIndex: 'IDXLEAF2',
  middleIndex: 'IDXINTE2',
  rootIndex: 'IDXROOT2',
  bloomChunk: 'BLMFBLK2',
  bloomIndex: 'BLMFMET2',
  fileInfo: 'FILEINF2',
};
export type BlockKind = keyof typeof MAGIC;

const HEADER_BYTES = 33;
const CRC32 = 1;
const BYTES_PER_CHECKSUM = 16 * 1024;
/**
 * The position of the operating system byte in a gzip header. We set it to "unknown", so that every system writes the
 * same bytes.
 */
const GZIP_SYSTEM = 9;

/** The position and size of a block in its file. */
export interface Extent {
  readonly offset: number;
  /** Includes the block's header and checksums. */
  readonly size: number;
}

/**
 * Writes the blocks of one file in sequence. Each block has a header, the compressed content, and checksums of both.
 */
export class Blocks {
  /** The size of the file so far. */
  offset = 0;
  uncompressedBytes = 0;
  /** The number of bytes that `take` would return. */
  waiting = 0;
  readonly #compression: Compression;
  readonly #previous = new Map<BlockKind, number>();
  #ready: Buffer[] = [];

  constructor(compression: Compression) {
    this.#compression = compression;
  }

  write(kind: BlockKind, content: Buffer): Extent {
    const stored = this.#compression === 'gz' ? gzipSync(content, { level: 1 }) : content;
    if (stored !== content) stored[GZIP_SYSTEM] = 0xff;
    const checked = HEADER_BYTES + stored.length;
    const block = Buffer.allocUnsafe(checked + 4 * Math.ceil(checked / BYTES_PER_CHECKSUM));
    let at = block.write(MAGIC[kind]);
    at = block.writeInt32BE(block.length - HEADER_BYTES, at);
    at = block.writeInt32BE(content.length, at);
    at = block.writeBigInt64BE(BigInt(this.#previous.get(kind) ?? -1), at);
    at = block.writeUInt8(CRC32, at);
    at = block.writeInt32BE(BYTES_PER_CHECKSUM, at);
    at = block.writeInt32BE(checked, at);
    at += stored.copy(block, at);
    for (let start = 0; start < checked; start += BYTES_PER_CHECKSUM) {
      at = block.writeUInt32BE(crc32(block.subarray(start, Math.min(checked, start + BYTES_PER_CHECKSUM))), at);
    }

    const extent = { offset: this.offset, size: block.length };
    this.#previous.set(kind, this.offset);
    this.offset += block.length;
    this.waiting += block.length;
    this.uncompressedBytes += HEADER_BYTES + content.length;
    this.#ready.push(block);
    return extent;
  }

  /** The bytes written since the last call. */
  take(): Buffer {
    const bytes = Buffer.concat(this.#ready);
    this.#ready = [];
    this.waiting = 0;
    return bytes;
  }
}
