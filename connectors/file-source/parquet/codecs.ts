// https://github.com/apache/parquet-format/blob/master/Compression.md
// hyparquet-compressors is not used: it pads a short LZ4 or gzip page with zeros, and puts no bound on Brotli or zstd.
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import type { CompressionCodec } from 'hyparquet';
import { decodeLz4Block } from '../../../src/formats/lz4-block.ts';
import { decodeSnappy } from '../../../src/formats/snappy.ts';
import { decodeZstd } from '../../../src/formats/zstd.ts';
import { CorruptFileError, UnsupportedFileError } from '../errors.ts';

/** Gives exactly `size` bytes, or throws. */
export function decompress(codec: CompressionCodec, input: Buffer, size: number): Buffer {
  const output = size === 0 ? Buffer.alloc(0) : undo(codec, input, size);
  if (output.length !== size)
    throw new CorruptFileError(`a page holds ${output.length} bytes where its header says ${size}`);
  return output;
}

function undo(codec: CompressionCodec | undefined, input: Buffer, size: number): Buffer {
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
      // Under the name LZ4, parquet-mr writes Hadoop's framing, and early parquet-cpp a bare block.
      if (codec === 'LZ4' && hadoopLz4(input, output)) return output;
      return output.subarray(0, decodeLz4Block(input, 0, input.length, output, 0));
    }
    default:
      throw new UnsupportedFileError(
        `the codec ${codec ?? 'that it uses'} is not supported. Write it again with Snappy or zstd.`,
      );
  }
}

/** Each frame is its decoded length, then blocks that each follow their own length. Says whether `input` was that. */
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
