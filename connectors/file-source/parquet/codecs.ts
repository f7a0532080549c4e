// https://github.com/apache/parquet-format/blob/master/Compression.md
// hyparquet-compressors is not used. It pads a short LZ4 or gzip page with zeros, and it does not limit the output size
// of Brotli or zstd.
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import type { CompressionCodec } from 'hyparquet';
import { decodeLz4Block } from '../../../src/formats/lz4-block.ts';
import { decodeSnappy } from '../../../src/formats/snappy.ts';
import { decodeZstd } from '../../../src/formats/zstd.ts';
import { CorruptFileError, UnsupportedFileError } from '../errors.ts';

/** Returns exactly `size` bytes, or throws. */
export function decompress(codec: CompressionCodec, input: Buffer, size: number): Buffer {
  const output = size === 0 ? Buffer.alloc(0) : decode(codec, input, size);
  if (output.length !== size)
    throw new CorruptFileError(`a page holds ${output.length} bytes where its header says ${size}`);
  return output;
}

function decode(codec: CompressionCodec | undefined, input: Buffer, size: number): Buffer {
  switch (codec) {
    case 'UNCOMPRESSED':
      return input;
    case 'SNAPPY':
      return decodeSnappy(input, size);
    case 'GZIP':
      return gunzipSync(input, { maxOutputLength: size });
    case 'BROTLI':
      return brotliDecompressSync(input, { maxOutputLength: size });
    case 'ZSTD':
      return decodeZstd(input, size);
    case 'LZ4':
    case 'LZ4_RAW': {
      const output = Buffer.allocUnsafe(size);
      // For the codec named LZ4, parquet-mr writes Hadoop's framing, but early parquet-cpp writes a raw block.
      if (codec === 'LZ4' && hadoopLz4(input, output)) return output;
      return output.subarray(0, decodeLz4Block(input, 0, input.length, output, 0));
    }
    default:
      throw new UnsupportedFileError(
        `the codec ${codec ?? 'that it uses'} is not supported. Write it again with Snappy or zstd.`,
      );
  }
}

/**
 * Decodes Hadoop's LZ4 framing, and returns false if `input` does not have that framing. Each frame has its decoded
 * length, and then blocks that are each prefixed with their own length.
 */
function hadoopLz4(input: Buffer, output: Buffer): boolean {
  let from = 0;
  let at = 0;
  try {
    while (from < input.length) {
      const frameEnd = at + input.readUInt32BE(from);
      for (from += 4; at < frameEnd;) {
        const end = from + 4 + input.readUInt32BE(from);
        if (end > input.length) return false;
        at = decodeLz4Block(input, from + 4, end, output, at);
        from = end;
      }
      if (at !== frameEnd) return false;
    }
  } catch {
    return false;
  }
  return at === output.length;
}
