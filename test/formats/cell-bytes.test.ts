import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteWriter } from '../../src/bytes/index.ts';
import { readShortDecimal, writeDecimal, writeDouble, writeFloat, writeLong } from '../../src/formats/cell-bytes.ts';
import { decimalText, doubleText, floatText } from '../../src/formats/cell-text.ts';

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

test('an integer keeps every digit', () => {
  const edges = Array.from({ length: 63 }, (_, n) => [2n ** BigInt(n), 10n ** BigInt(n % 19)]).flat();
  const values = [...edges.flatMap((n) => [n, n - 1n, -n, -n - 1n]), -(2n ** 63n), 2n ** 63n - 1n];
  values.push(...fc.sample(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), { seed: 1, numRuns: 5000 }));
  const text = (n: bigint) => written((out) => writeLong(out, Number(n >> 32n), Number(BigInt.asUintN(32, n))));
  expect(values.map(text)).toEqual(values.map(String));
  const small = values.map((n) => Number(BigInt.asIntN(32, n)));
  expect(small.map((n) => written((out) => writeDecimal(out, n, 0)))).toEqual(small.map(String));
});

test('a double is spelt as doubleText spells it', () => {
  const digits = fc.stringMatching(/^-?\d{1,8}\.\d{1,17}$/).map(Number);
  const small = fc.stringMatching(/^0\.0{0,3}[19]{1,16}$/).map(Number);
  const values = fc.sample(fc.oneof(digits, small, fc.double(), fc.double({ min: 0.001, max: 1e7 })), {
    seed: 2,
    numRuns: 20_000,
  });
  values.push(0, -0, 1e7, 1e-3, 1, 100, 9999999.999999998, 0.9999999999999999, 9.999999999999998);
  expect(values.map((value) => written((out) => writeDouble(out, value)))).toEqual(values.map(doubleText));
});

test('a short decimal is read as Number reads it, and no other text is read at all', () => {
  const text = fc.oneof(fc.stringMatching(/^-?\d{1,9}(\.\d{1,9})?$/), fc.stringMatching(/^[-.019e ]{0,5}$/));
  fc.assert(
    fc.property(text, (cell) => {
      const isShort = /^-?(?=.{1,15}$)\d+(\.\d+)?$/.test(cell);
      expect(readShortDecimal(Buffer.from(`1${cell}1`), 1, cell.length + 1)).toBe(isShort ? Number(cell) : NaN);
    }),
    runs,
  );
});
