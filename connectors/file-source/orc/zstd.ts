import { Decompress } from 'fzstd';

const MAGIC = Buffer.from('28b52ffd', 'hex');

/**
 * Decodes Zstandard frames that hold at most `limit` bytes together. Throws if they are damaged. fzstd allocates
 * whatever window a frame asks for and never checks its stated size, so it is given a header of our own making.
 */
export function decodeZstd(input: Buffer, limit: number): Buffer {
  const parts: Uint8Array[] = [];
  let total = 0;
  for (let at = 0; at < input.length;) {
    const { size, blocks, end } = frameAt(input, at);
    const before = total;
    if (before + (size ?? 0) > limit) throw new RangeError(`it claims more than ${limit} bytes`);
    const windowLog = Math.max(10, Math.ceil(Math.log2(size ?? limit)));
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

function frameAt(input: Buffer, start: number): { size: number | undefined; blocks: Buffer; end: number } {
  const flags = input[start + 4];
  if (!MAGIC.equals(input.subarray(start, start + 4)) || flags & 0x0b) throw new RangeError('it is not a plain frame');
  const singleSegment = (flags >> 5) & 1;
  const sizeAt = start + 6 - singleSegment;
  const width = flags >> 6 === 0 ? singleSegment : 1 << (flags >> 6);
  let size: number | undefined;
  if (width === 8) size = Number(input.readBigUInt64LE(sizeAt));
  else if (width > 0) size = input.readUIntLE(sizeAt, width) + (width === 2 ? 256 : 0);
  let at = sizeAt + width;
  for (let last = 0; last === 0;) {
    const header = input.readUIntLE(at, 3);
    last = header & 1;
    at += 3 + ((header & 6) === 2 ? 1 : header >> 3);
  }
  const end = at + (flags & 4);
  if (end > input.length) throw new RangeError('it ends early');
  return { size, blocks: input.subarray(sizeAt + width, at), end };
}
