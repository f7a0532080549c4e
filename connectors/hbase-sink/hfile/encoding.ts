// How an HFile encodes numbers and records outside its cells.

export function int32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(value);
  return bytes;
}

export function int64(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64BE(BigInt(value));
  return bytes;
}

/** Prefixes the bytes with their length, encoded as Hadoop's variable-length integer. */
export function sized(bytes: Buffer): Buffer {
  if (bytes.length < 128) return Buffer.concat([Buffer.of(bytes.length), bytes]);
  const digits = int32(bytes.length).subarray(Math.clz32(bytes.length) >> 3);
  return Buffer.concat([Buffer.of(0x90 - digits.length), digits, bytes]);
}

/** Encodes a Protocol Buffers message. Each field is a field number and an unsigned number or a byte string. */
export function message(fields: readonly (readonly [number, number | Buffer])[]): Buffer {
  return Buffer.concat(
    fields.flatMap(([field, value]) =>
      typeof value === 'number' ? [varint(field * 8), varint(value)] : [varint(field * 8 + 2), delimited(value)],
    ),
  );
}

/** Prefixes the bytes with their length, encoded as in Protocol Buffers. */
export function delimited(bytes: Buffer): Buffer {
  return Buffer.concat([varint(bytes.length), bytes]);
}

function varint(value: number): Buffer {
  const bytes: number[] = [];
  for (; value > 0x7f; value = Math.floor(value / 128)) bytes.push((value % 128) | 0x80);
  return Buffer.of(...bytes, value);
}
