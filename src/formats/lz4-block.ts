/**
 * Decodes one LZ4 block, `input[start, end)`, into `output` from `at`, and returns where it ended. Matches may reach
 * back before `at`, as linked blocks need. Throws a `RangeError` if the block is damaged or does not fit.
 */
export function decodeLz4Block(input: Uint8Array, start: number, end: number, output: Uint8Array, at: number): number {
  let from = start;
  const length = (nibble: number): number => {
    let total = nibble;
    for (let more = nibble === 15; more; more = input[from++] === 255) {
      if (from >= end) throw new RangeError('an LZ4 block ends inside a length');
      total += input[from];
    }
    return total;
  };
  while (from < end) {
    const token = input[from++];
    const literals = length(token >> 4);
    if (from + literals > end || at + literals > output.length) throw new RangeError('an LZ4 block overruns its size');
    for (const stop = from + literals; from < stop;) output[at++] = input[from++];
    if (from === end) break;
    if (from + 2 > end) throw new RangeError('an LZ4 block ends inside a match');
    const distance = input[from++] | (input[from++] << 8);
    const stop = at + length(token & 15) + 4;
    if (distance === 0 || distance > at || stop > output.length) throw new RangeError('an LZ4 match is out of bounds');
    for (; at < stop; at++) output[at] = output[at - distance];
  }
  return at;
}
