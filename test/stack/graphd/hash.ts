const MULTIPLIER = 0xc6a4a7935bd1e995n;
const SEED = 0xc70f6907n;

const times = (value: bigint) => BigInt.asUintN(64, value * MULTIPLIER);
const fold = (value: bigint) => value ^ (value >> 47n);

/** Up to eight bytes as an unsigned little-endian number. */
export function littleEndian(bytes: string): bigint {
  return Buffer.from(bytes.padEnd(8, '\0'), 'latin1').readBigUInt64LE();
}

/** MurmurHash64A as nGQL's hash() has it, unsigned. */
export function murmur(bytes: string): bigint {
  let hash = SEED ^ times(BigInt(bytes.length));
  for (let at = 0; at < bytes.length; at += 8) {
    const word = littleEndian(bytes.slice(at, at + 8));
    hash = times(hash ^ (at + 8 <= bytes.length ? times(fold(times(word))) : word));
  }
  return fold(times(fold(hash)));
}
