/**
 * Decodes a bare Snappy block of at most `limit` bytes. Throws a `RangeError` if it is damaged. The decoders of snappyjs
 * and hyparquet can loop for ever on a damaged literal, and snappyjs pads a block that ends early.
 */
export function decodeSnappy(input: Buffer, limit: number): Buffer {
  let from = 0;
  let size = 0;
  for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 128) {
    if (from === 5) throw new RangeError('a Snappy block has no length');
    byte = input.readUInt8(from++);
    size += (byte & 0x7f) * scale;
  }
  if (size > limit) throw new RangeError(`it claims more than ${limit} bytes`);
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
  if (at !== size) throw new RangeError('it ends early');
  return output;
}
