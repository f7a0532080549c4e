/** Decodes LZO1X into `output` and returns the length. Throws a `RangeError` if it is damaged or does not fit. */
export function decodeLzo(input: Uint8Array, output: Uint8Array): number {
  let from = 0;
  let at = 0;
  const byte = (): number => {
    if (from >= input.length) throw new RangeError('it ends early');
    return input[from++];
  };
  /** If the length bits of an instruction are 0, the length is stored in the bytes that follow. */
  const length = (instruction: number, mask: number): number => {
    if ((instruction & mask) !== 0) return instruction & mask;
    let total = mask;
    let next = byte();
    for (; next === 0; next = byte()) total += 255;
    return total + next;
  };
  const literals = (amount: number): number => {
    if (from + amount > input.length || at + amount > output.length) throw new RangeError('it overruns its size');
    for (const stop = at + amount; at < stop;) output[at++] = input[from++];
    return amount;
  };

  // An instruction below 16 has three meanings, chosen by how many literals came just before it.
  let copied = input[0] > 17 ? literals(byte() - 17) : 0;
  for (;;) {
    const instruction = byte();
    if (instruction < 16 && copied === 0) {
      copied = literals(length(instruction, 15) + 3);
      continue;
    }
    let size: number;
    let distance: number;
    let trailing = instruction & 3;
    if (instruction < 16) {
      size = copied < 4 ? 2 : 3;
      distance = (byte() << 2) + (instruction >> 2) + (copied < 4 ? 1 : 2049);
    } else if (instruction >= 64) {
      size = (instruction >> 5) + 1;
      distance = (byte() << 3) + ((instruction >> 2) & 7) + 1;
    } else {
      size = length(instruction, instruction < 32 ? 7 : 31) + 2;
      const word = byte() | (byte() << 8);
      trailing = word & 3;
      distance = (word >> 2) + (instruction < 32 ? 16_384 + ((instruction & 8) << 11) : 1);
      if (instruction < 32 && distance === 16_384) break;
    }
    if (distance > at || at + size > output.length) throw new RangeError('a match is out of bounds');
    for (const stop = at + size; at < stop; at++) output[at] = output[at - distance];
    copied = literals(trailing);
  }
  if (from < input.length) throw new RangeError('it goes on after its end');
  return at;
}
