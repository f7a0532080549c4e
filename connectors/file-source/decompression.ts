// Codecs for the pages and blocks of binary files. Each throws if its input is damaged or gives more than `limit` bytes.
import { Decompress } from 'fzstd';

/** The default of zstd's own decoder. */
const MAX_ZSTD_WINDOW = 128 * 1024 * 1024;

function overLimit(limit: number): RangeError {
  return new RangeError(`it expands to more than ${limit} bytes`);
}

/**
 * One bare Snappy block. The decoders of snappyjs and hyparquet take a literal's length as signed, and so can loop for
 * ever on a damaged one.
 */
export function unsnappy(input: Buffer, limit: number): Buffer {
  let from = 0;
  let size = 0;
  for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 128) {
    if (from === 5) throw new RangeError('a Snappy block has no length');
    byte = input.readUInt8(from++);
    size += (byte & 0x7f) * scale;
  }
  if (size > limit) throw overLimit(limit);
  const output = Buffer.allocUnsafe(size);
  const end = input.length;
  let at = 0;
  while (from < end) {
    const tag = input[from++];
    let length = (tag >> 2) + 1;
    if ((tag & 3) === 0) {
      if (length > 60) {
        from += length - 60;
        length = input.readUIntLE(from - (length - 60), length - 60) + 1;
      }
      if (from + length > end || at + length > size) throw new RangeError('a Snappy block overruns its size');
      if (length > 64) at += input.copy(output, at, from, (from += length));
      else for (const stop = at + length; at < stop;) output[at++] = input[from++];
      continue;
    }
    let distance;
    if ((tag & 3) === 1) {
      length = ((tag >> 2) & 7) + 4;
      distance = ((tag >> 5) << 8) | input[from++];
    } else if ((tag & 3) === 2) distance = input[from++] | (input[from++] << 8);
    else distance = input.readUInt32LE((from += 4) - 4);
    if (from > end || distance === 0 || distance > at || at + length > size) {
      throw new RangeError('a Snappy match is out of bounds');
    }
    for (const stop = at + length; at < stop; at++) output[at] = output[at - distance];
  }
  if (at !== size) throw new RangeError('a Snappy block ends too soon');
  return output;
}

/** One or more Zstandard frames. Their optional checksums are not verified. */
export function unzstd(input: Buffer, limit: number): Buffer {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for (let at = 0; at < input.length;) {
    const isSkippable = input.readUInt32LE(at) >>> 4 === 0x184d2a5;
    const end = isSkippable ? at + 8 + input.readUInt32LE(at + 4) : zstdFrameEnd(input, at);
    if (end > input.length) throw new RangeError('a Zstandard frame is cut short');
    if (!isSkippable) {
      new Decompress((chunk) => {
        if ((size += chunk.length) > limit) throw overLimit(limit);
        chunks.push(chunk);
      }).push(input.subarray(at, end), true);
    }
    at = end;
  }
  return Buffer.concat(chunks, size);
}

/** RFC 8878, section 3.1.1. Checks the window too, which fzstd would allocate at whatever size the frame claims. */
function zstdFrameEnd(input: Buffer, start: number): number {
  if (input.readUInt32LE(start) !== 0xfd2fb528) throw new RangeError('it is not a Zstandard frame');
  const flags = input.readUInt8(start + 4);
  const singleSegment = (flags >> 5) & 1;
  const sizeBytes = flags >> 6 === 0 ? singleSegment : 1 << (flags >> 6);
  let at = start + 6 - singleSegment + [0, 1, 2, 4][flags & 3];
  const window = singleSegment ? input.readUIntLE(at, Math.min(sizeBytes, 6)) : 2 ** (10 + (input[start + 5] >> 3));
  if (window > MAX_ZSTD_WINDOW) throw new RangeError(`a Zstandard window exceeds ${MAX_ZSTD_WINDOW} bytes`);
  at += sizeBytes;
  for (let header = 0; (header & 1) === 0;) {
    header = input.readUIntLE(at, 3);
    at += 3 + (((header >> 1) & 3) === 1 ? 1 : header >> 3);
  }
  return at + (flags & 4);
}
