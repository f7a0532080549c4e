import { Decompress } from 'fzstd';

const MAGIC = Buffer.from('28b52ffd', 'hex');

/** The largest frame header: the magic number, the flags, the window descriptor and the longest size field. */
export const MOST_HEADER_BYTES = 14;

export interface FrameHeader {
  /** The decompressed size that the frame declares. */
  readonly size: number | undefined;
  readonly window: number;
  readonly hasChecksum: boolean;
  /** Where its first block starts. */
  readonly end: number;
}

/**
 * Decodes Zstandard frames whose total decompressed size is at most `limit` bytes. Throws if they are corrupt, but does
 * not verify their optional checksums. fzstd allocates any window that a frame asks for, and never checks the declared
 * size, so we give it a header that we build ourselves.
 */
export function decodeZstd(input: Buffer, limit: number): Buffer {
  const parts: Uint8Array[] = [];
  let total = 0;
  for (let at = 0; at < input.length;) {
    if (isSkippable(input, at)) {
      at = within(input, at + 8 + input.readUInt32LE(at + 4));
      continue;
    }
    const { size, window, blocks, end } = frameAt(input, at);
    const before = total;
    if (before + (size ?? 0) > limit) throw new RangeError(`it claims more than ${limit} bytes`);
    new Decompress((part) => {
      total += part.length;
      if (total > limit) throw new RangeError(`it holds more than ${limit} bytes`);
      if (part.length > 0) parts.push(part);
    }).push(Buffer.concat([plainHeader(Math.min(window, size ?? limit)), blocks]), true);
    if (size !== undefined && total - before !== size) throw new RangeError('it is not of the size that it states');
    at = end;
  }
  return Buffer.concat(parts, total);
}

export function isSkippable(input: Buffer, at: number): boolean {
  return input.readUInt32LE(at) >>> 4 === 0x184d2a5;
}

/** Builds a frame header that declares only a window of at least this size. */
export function plainHeader(window: number): Buffer {
  return Buffer.concat([MAGIC, Buffer.of(0, (Math.max(10, Math.ceil(Math.log2(window))) - 10) << 3)]);
}

/** How many bytes follow the block header at `at`. */
export function blockSize(input: Buffer, at: number): number {
  const header = input.readUIntLE(at, 3);
  return (header & 6) === 2 ? 1 : header >> 3;
}

/** RFC 8878, section 3.1.1. */
export function frameHeader(input: Buffer, start: number): FrameHeader {
  const flags = input[start + 4];
  if (!MAGIC.equals(input.subarray(start, start + 4)) || flags & 0x0b) {
    throw new RangeError('it is not a Zstandard frame, or needs a dictionary');
  }
  const singleSegment = (flags >> 5) & 1;
  const descriptor = input[start + 5];
  const window = singleSegment ? Infinity : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
  const sizeAt = start + 6 - singleSegment;
  const width = flags >> 6 === 0 ? singleSegment : 1 << (flags >> 6);
  const end = within(input, sizeAt + width);
  let size: number | undefined;
  if (width === 8) size = Number(input.readBigUInt64LE(sizeAt));
  else if (width > 0) size = input.readUIntLE(sizeAt, width) + (width === 2 ? 256 : 0);
  return { size, window, hasChecksum: (flags & 4) !== 0, end };
}

function frameAt(input: Buffer, start: number): FrameHeader & { blocks: Buffer } {
  const header = frameHeader(input, start);
  let at = header.end;
  for (let last = 0; last === 0; at += 3 + blockSize(input, at)) last = input[within(input, at + 3) - 3] & 1;
  return { ...header, blocks: input.subarray(header.end, at), end: within(input, at + (header.hasChecksum ? 4 : 0)) };
}

function within(input: Buffer, end: number): number {
  if (end > input.length) throw new RangeError('a Zstandard frame is cut short');
  return end;
}
