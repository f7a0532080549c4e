import { Decompress } from 'fzstd';

const MAGIC = Buffer.from('28b52ffd', 'hex');

interface Frame {
  /** What it says that it holds. */
  readonly size: number | undefined;
  readonly window: number;
  readonly blocks: Buffer;
  readonly end: number;
}

/**
 * Decodes Zstandard frames that hold at most `limit` bytes together. Throws if they are damaged; their optional
 * checksums are not verified. fzstd allocates whatever window a frame asks for and never checks its stated size, so
 * it is given a header of our own making.
 */
export function decodeZstd(input: Buffer, limit: number): Buffer {
  const parts: Uint8Array[] = [];
  let total = 0;
  for (let at = 0; at < input.length;) {
    if (input.readUInt32LE(at) >>> 4 === 0x184d2a5) {
      at = within(input, at + 8 + input.readUInt32LE(at + 4));
      continue;
    }
    const { size, window, blocks, end } = frameAt(input, at);
    const before = total;
    if (before + (size ?? 0) > limit) throw new RangeError(`it claims more than ${limit} bytes`);
    const windowLog = Math.max(10, Math.ceil(Math.log2(Math.min(window, size ?? limit))));
    new Decompress((part) => {
      total += part.length;
      if (total > limit) throw new RangeError(`it holds more than ${limit} bytes`);
      if (part.length > 0) parts.push(part);
    }).push(Buffer.concat([MAGIC, Buffer.of(0, (windowLog - 10) << 3), blocks]), true);
    if (size !== undefined && total - before !== size) throw new RangeError('it is not of the size that it states');
    at = end;
  }
  return Buffer.concat(parts, total);
}

/** RFC 8878, section 3.1.1. */
function frameAt(input: Buffer, start: number): Frame {
  const flags = input[start + 4];
  if (!MAGIC.equals(input.subarray(start, start + 4)) || flags & 0x0b) {
    throw new RangeError('it is not a Zstandard frame, or needs a dictionary');
  }
  const singleSegment = (flags >> 5) & 1;
  const descriptor = input[start + 5];
  const window = singleSegment ? Infinity : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
  const sizeAt = start + 6 - singleSegment;
  const width = flags >> 6 === 0 ? singleSegment : 1 << (flags >> 6);
  let at = within(input, sizeAt + width);
  let size: number | undefined;
  if (width === 8) size = Number(input.readBigUInt64LE(sizeAt));
  else if (width > 0) size = input.readUIntLE(sizeAt, width) + (width === 2 ? 256 : 0);
  for (let last = 0; last === 0;) {
    const header = input.readUIntLE(within(input, at + 3) - 3, 3);
    last = header & 1;
    at += 3 + ((header & 6) === 2 ? 1 : header >> 3);
  }
  return { size, window, blocks: input.subarray(sizeAt + width, at), end: within(input, at + (flags & 4)) };
}

function within(input: Buffer, end: number): number {
  if (end > input.length) throw new RangeError('a Zstandard frame is cut short');
  return end;
}
