import avro from 'avsc';

/** avsc's own longs are doubles, and change sign below -2^52. */
const exactLong = () =>
  avro.types.LongType.__with({
    fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
    toBuffer: (value: bigint) => {
      const bytes = Buffer.alloc(8);
      bytes.writeBigInt64LE(value);
      return bytes;
    },
    fromJSON: BigInt,
    toJSON: Number,
    isValid: (value: unknown) => typeof value === 'bigint',
    compare: (a: bigint, b: bigint) => (a === b ? 0 : a < b ? -1 : 1),
  });

/** The oracle for a schema. Longs are bigints, and a union's value is wrapped in its branch's name. */
export function avscType(schema: unknown): avro.Type {
  const typeHook = (node: unknown) =>
    node === 'long' || (node as { type?: unknown })?.type === 'long' ? exactLong() : undefined;
  return avro.Type.forSchema(schema as avro.Schema, { typeHook, wrapUnions: true });
}
