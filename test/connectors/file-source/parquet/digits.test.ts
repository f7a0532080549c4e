import fc from 'fast-check';
import { expect, test } from 'vitest';
import { writeDecimal, writeDouble, writeFloat } from '../../../../connectors/file-source/parquet/digits.ts';
import { readHybrid } from '../../../../connectors/file-source/parquet/packed-integers.ts';
import { ByteWriter } from '../../../../src/api/index.ts';
import { decimalText, doubleText, floatText } from '../../../../src/formats/cell-text.ts';

const runs = { seed: 5, numRuns: 3000 };
const short = fc.tuple(fc.integer(), fc.nat(12)).map(([digits, scale]) => digits / 10 ** scale);

function written(write: (out: ByteWriter) => void): string {
  const out = new ByteWriter(1);
  write(out);
  return String(out.view());
}

test('numbers are spelt as the slower, general functions spell them', () => {
  const integer = fc.oneof(fc.integer(), fc.maxSafeInteger());
  fc.assert(
    fc.property(integer, fc.nat(20), fc.oneof(fc.double(), short), (unscaled, scale, double) => {
      const float = Math.fround(double);
      expect(written((out) => writeDecimal(out, unscaled, scale))).toBe(decimalText(BigInt(unscaled), scale));
      expect(written((out) => writeDouble(out, double))).toBe(doubleText(double));
      expect(written((out) => writeFloat(out, float))).toBe(floatText(float));
    }),
    runs,
  );
});

test('bit-packed integers of every width are unpacked', () => {
  for (let width = 0; width <= 32; width++) {
    const max = 2 ** Math.min(width, 31) - 1;
    const values = fc.sample(fc.nat(max), { seed: width, numRuns: 16 });
    const bits = values.reduceRight((all, value) => (all << BigInt(width)) | BigInt(value), 0n);
    const bytes = Array.from({ length: 2 * width }, (_, i) => Number((bits >> BigInt(8 * i)) & 255n));
    expect([...readHybrid(Buffer.from([5, ...bytes]), width, max, new Int32Array(16))]).toEqual(values);
  }
});
