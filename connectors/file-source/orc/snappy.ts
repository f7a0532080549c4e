/**
 * Decodes a bare Snappy block of at most `limit` bytes. Throws a `RangeError` if it is damaged. snappyjs would pad a
 * block that ends early with zeros, and ORC has no checksum to catch that.
 */
export function decodeSnappy(input: Buffer, limit: number): Buffer {
  let from = 0;
  let size = 0;
  do size += (input.readUInt8(from) & 0x7f) * 128 ** from;
  while (input[from++] >= 0x80 && from < 5);
  if (size > limit) throw new RangeError(`it claims more than ${limit} bytes`);
  const output = Buffer.allocUnsafe(size);
  let at = 0;
  while (from < input.length) {
    const tag = input[from++];
    const kind = tag & 3;
    let length = (tag >> 2) + 1;
    if (kind === 0) {
      if (length > 60) {
        const width = length - 60;
        length = input.readUIntLE(from, width) + 1;
        from += width;
      }
      if (from + length > input.length || at + length > size) throw new RangeError('it overruns its size');
      for (const stop = at + length; at < stop;) output[at++] = input[from++];
      continue;
    }
    const width = 1 << (kind - 1);
    const distance = input.readUIntLE(from, width) + (kind === 1 ? (tag >> 5) << 8 : 0);
    from += width;
    if (kind === 1) length = ((tag >> 2) & 7) + 4;
    if (distance === 0 || distance > at || at + length > size) throw new RangeError('a match is out of bounds');
    for (const stop = at + length; at < stop; at++) output[at] = output[at - distance];
  }
  if (at < size) throw new RangeError('it ends early');
  return output;
}
