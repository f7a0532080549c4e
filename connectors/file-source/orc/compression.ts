import { brotliDecompressSync, inflateRawSync } from 'node:zlib';
import { messageOf } from '../../../src/api/index.ts';
import { decodeLz4Block } from '../../../src/formats/lz4-block.ts';
import { decodeSnappy } from '../../../src/formats/snappy.ts';
import { decodeZstd } from '../../../src/formats/zstd.ts';
import { CorruptFileError, UnsupportedFileError } from '../errors.ts';
import { decodeLzo } from './lzo.ts';

export const MIB = 1024 * 1024;
export const CHUNK_HEADER_BYTES = 3;
const MAX_BLOCK_BYTES = 16 * MIB;
const DEFAULT_BLOCK_BYTES = 256 * 1024;

type Decode = (input: Buffer) => Buffer;

/** Decodes through a scratch buffer, for codecs whose blocks do not state their uncompressed size. */
function throughScratch(limit: number, decode: (input: Buffer, output: Buffer) => number): Decode {
  const scratch = Buffer.allocUnsafe(limit);
  return (input) => Buffer.from(scratch.subarray(0, decode(input, scratch)));
}

/** In the order of the postscript's `CompressionKind`, from 1. */
const CODECS: readonly (readonly [name: string, open: (limit: number) => Decode])[] = [
  ['zlib', (limit) => (input) => inflateRawSync(input, { maxOutputLength: limit })],
  ['snappy', (limit) => (input) => decodeSnappy(input, limit)],
  ['lzo', (limit) => throughScratch(limit, decodeLzo)],
  ['lz4', (limit) => throughScratch(limit, (input, output) => decodeLz4Block(input, 0, input.length, output, 0))],
  ['zstd', (limit) => (input) => decodeZstd(input, limit)],
  ['brotli', (limit) => (input) => brotliDecompressSync(input, { maxOutputLength: limit })],
];

/**
 * In a compressed file, each stream and footer is a series of chunks. Each has a header and is compressed separately.
 */
export class Compression {
  /** The maximum size of a chunk, before or after it is decompressed. */
  readonly blockBytes: number;
  readonly #name: string;
  readonly #decode: Decode;

  constructor(kind: number, blockBytes: number) {
    const codec = CODECS.at(kind - 1);
    if (codec === undefined)
      throw new UnsupportedFileError(`its compression, number ${kind}, is unknown. Write it with zlib or zstd.`);
    if (blockBytes > MAX_BLOCK_BYTES) {
      throw new UnsupportedFileError(
        `it claims compressed blocks of ${blockBytes} bytes, and the limit is ${MAX_BLOCK_BYTES / MIB} MiB. ` +
          'Write it with a smaller orc.compress.size.',
      );
    }
    this.blockBytes = blockBytes || DEFAULT_BLOCK_BYTES;
    this.#name = codec[0];
    this.#decode = codec[1](this.blockBytes);
  }

  /** Returns the end of the chunk that starts at `at`. The result is beyond `bytes` if the chunk is incomplete. */
  chunkEnd(bytes: Buffer, at: number): number {
    const start = at + CHUNK_HEADER_BYTES;
    return start > bytes.length ? start : start + (bytes.readUIntLE(at, CHUNK_HEADER_BYTES) >> 1);
  }

  /** Returns the decompressed content of the complete chunk in `bytes[at, end)`. */
  expand(bytes: Buffer, at: number, end: number): Buffer {
    const body = bytes.subarray(at + CHUNK_HEADER_BYTES, end);
    if (bytes[at] & 1) return body;
    try {
      return this.#decode(body);
    } catch (error) {
      throw new CorruptFileError(`a ${this.#name} block cannot be decompressed: ${messageOf(error)}`);
    }
  }
}
