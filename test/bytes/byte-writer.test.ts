import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteWriter } from '../../src/bytes/index.ts';
import { avscType } from '../formats/avro/avsc.ts';

const long = avscType('long');
const nearPowersOfTwo = Array.from({ length: 64 }, (_, bit) => 2n ** BigInt(bit))
  .flatMap((power) => [power - 1n, power, -power, -power - 1n])
  .filter((value) => BigInt.asIntN(64, value) === value);

function written(write: (out: ByteWriter) => void): Buffer {
  const out = new ByteWriter(0);
  write(out);
  return out.view();
}

test('a long is written as avsc writes it, whether it is given as a bigint or as a number', () => {
  const values = [...nearPowersOfTwo, ...fc.sample(fc.maxSafeInteger().map(BigInt), { seed: 1, numRuns: 2000 })];
  for (const value of values) {
    const expected = long.toBuffer(value);
    expect(written((out) => out.varlong(value))).toEqual(expected);
    if (Number.isSafeInteger(Number(value))) expect(written((out) => out.varlong(Number(value)))).toEqual(expected);
    if (BigInt.asIntN(32, value) === value) expect(written((out) => out.varint(Number(value)))).toEqual(expected);
  }
});

test('an integer beyond 64 bits is refused, not wrapped round', () => {
  expect(() => written((out) => out.varlong(2n ** 63n))).toThrow('does not fit in 64 bits');
  expect(() => written((out) => out.varlong(-(2n ** 63n) - 1n))).toThrow('does not fit in 64 bits');
});

test('texts and spans of bytes, short and long, come out in order however often the buffer grows', () => {
  const text = fc.string({
    unit: fc.oneof(fc.constant('a'), fc.string({ unit: 'binary', maxLength: 1 })),
    size: 'medium',
  });
  const property = fc.property(fc.array(fc.oneof(text, fc.uint8Array({ size: 'medium' }))), (parts) => {
    const bytes = written((out) => {
      for (const part of parts) {
        if (typeof part === 'string') out.text(part);
        else out.bytes(Buffer.from([9, 9, ...part, 9]).subarray(1), 1, part.length + 1);
      }
    });
    expect(bytes).toEqual(Buffer.concat(parts.map((part) => Buffer.from(part))));
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});
