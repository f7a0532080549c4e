// Codecs that Hive and Spark use for text files and that Node lacks. Each keeps one block in memory at a time.
import bzip2 from '@openpgp/unbzip2-stream/lib/bzip2.js';
import { Decompress } from 'fzstd';
import xxhash from 'xxhash-wasm';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { decodeLz4Block } from '../../../src/formats/lz4-block.ts';
import { decodeSnappy } from '../../../src/formats/snappy.ts';
import { blockSize, frameHeader, isSkippable, MOST_HEADER_BYTES, plainHeader } from '../../../src/formats/zstd.ts';
import { CorruptFileError, decoding, tooLarge } from '../errors.ts';
import type { ChunkReader } from './chunk-reader.ts';

const MAX_HADOOP_BLOCK_BYTES = 64 * 1024 * 1024;
/** The default limit of zstd's own decoder. */
const MAX_ZSTD_WINDOW_BYTES = 128 * 1024 * 1024;
const MAX_ZSTD_BLOCK_BYTES = 128 * 1024;
/** A bzip2 block has up to 900,000 symbols of up to 20 bits each, plus its tables. */
const MAX_BZIP2_BLOCK_BYTES = 2_400_000;

/** Yields a file's decompressed content. Throws a `CorruptFileError` if the content is incomplete. */
export type Codec = (input: ChunkReader) => AsyncIterable<Buffer>;

/**
 * Decodes Hadoop's block framing. A block starts with its uncompressed size. Compressed chunks follow, each prefixed
 * with its length, until they have produced that size.
 */
function hadoopBlocks(what: string, decode: (chunk: Buffer, mostBytes: number) => Buffer): Codec {
  return async function* (input) {
    const nextSize = async (): Promise<number> => {
      const size = (await input.take(4, what)).readUInt32BE();
      if (size > MAX_HADOOP_BLOCK_BYTES) throw new CorruptFileError(`${what} claims more than the limit of 64 MiB`);
      return size;
    };
    while (await input.has(1)) {
      for (let remaining = await nextSize(); remaining > 0;) {
        const chunk = await input.take(await nextSize(), what);
        const bytes = decoding(what, () => decode(chunk, remaining));
        remaining -= bytes.length;
        yield bytes;
      }
    }
  };
}

export const hadoopSnappy = hadoopBlocks('a Snappy block', decodeSnappy);

export const hadoopLz4 = hadoopBlocks('an LZ4 block', (chunk, mostBytes) => {
  // One byte of LZ4 expands to at most 255 bytes.
  const output = Buffer.allocUnsafe(Math.min(mostBytes, chunk.length * 255));
  return output.subarray(0, decodeLz4Block(chunk, 0, chunk.length, output, 0));
});

/**
 * The library's own stream collects each block in an array of numbers and cannot be cancelled. So this codec calls the
 * library's block decoder directly and supplies the bits itself.
 */
export const bzip2Streams: Codec = async function* (input) {
  let bit = 0;
  const bits = (count: number | null): number => {
    const { bytes } = input;
    if (count === null) return (bit = (bit + 7) & ~7);
    if (bit + count > bytes.length * 8) throw new CorruptFileError('it ends inside its bzip2 data');
    let value = 0;
    for (const end = bit + count; bit < end; bit++) value = (value << 1) | ((bytes[bit >> 3] >> (7 - (bit & 7))) & 1);
    return value;
  };
  const hasMore = async (): Promise<boolean> => {
    input.bytes = input.bytes.subarray(bit >> 3);
    bit &= 7;
    return (await input.has(MAX_BZIP2_BLOCK_BYTES)) || input.bytes.length > 0;
  };
  while (await hasMore()) {
    const work = new Int32Array(100_000 * decoding('a bzip2 header', () => bzip2.header(bits)));
    for (let crc: number | null = 0; crc !== null; await hasMore()) {
      const [out, before]: [ByteWriter, number] = [new ByteWriter(work.length), crc];
      const put = (byte: number): void => out.byte(byte);
      crc = decoding('a bzip2 block', () => bzip2.decompress(bits, put, work, work.length, before));
      if (out.length > 0) yield out.view();
    }
  }
};

/** fzstd checks neither a frame's size nor its checksum, so both are checked here. */
export const zstdFrames: Codec = async function* (input) {
  const what = 'a Zstandard frame';
  const hashes = await xxhash();
  while (await input.has(1)) {
    await input.has(MOST_HEADER_BYTES);
    if (decoding(what, () => isSkippable(input.bytes, 0))) {
      const size = (await input.take(8, what)).readUInt32LE(4);
      for (let left = size; left > 0;) left -= (await input.take(Math.min(left, MAX_ZSTD_BLOCK_BYTES), what)).length;
      continue;
    }
    const { size, window, hasChecksum, end } = decoding(what, () => frameHeader(input.bytes, 0));
    const needed = Math.min(window, size ?? Infinity);
    if (needed > MAX_ZSTD_WINDOW_BYTES)
      throw tooLarge('its window', MAX_ZSTD_WINDOW_BYTES, 'compress it without --long');
    await input.take(end, what);
    const parts: Uint8Array[] = [];
    const decoder = new Decompress((part) => parts.push(part));
    const hash = hashes.create64();
    let total = 0;
    decoder.push(plainHeader(needed));
    for (let isLast = false; !isLast;) {
      const header = await input.take(3, what);
      if (header.readUIntLE(0, 3) >> 3 > MAX_ZSTD_BLOCK_BYTES)
        throw new CorruptFileError('a Zstandard block is too large');
      const block = Buffer.concat([header, await input.take(blockSize(header, 0), what)]);
      isLast = (header[0] & 1) === 1;
      decoding(what, () => void decoder.push(block, isLast));
      for (const part of parts.splice(0).filter(({ length }) => length > 0)) {
        total += part.length;
        if (hasChecksum) hash.update(part);
        yield Buffer.from(part);
      }
    }
    const checksum = hasChecksum ? (await input.take(4, what)).readUInt32LE() : undefined;
    if (checksum !== undefined && checksum !== Number(BigInt.asUintN(32, hash.digest()))) {
      throw new CorruptFileError(`${what} does not match its checksum`);
    }
    if (size !== undefined && total !== size) throw new CorruptFileError(`${what} is not of the size that it states`);
  }
};
