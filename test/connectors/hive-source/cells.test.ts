import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { writeNested } from '../../../connectors/hive-source/nested-json.ts';
import { writeDouble, writeInt32, writeInt64 } from '../../../connectors/hive-source/number-text.ts';
import { ByteWriter } from '../../../src/api/index.ts';
import { doubleText } from '../../../src/formats/cell-text.ts';

function written(write: (out: ByteWriter) => unknown): string {
  const out = new ByteWriter(1);
  write(out);
  return out.view().toString();
}

describe('numbers', () => {
  test('an integer keeps every digit', () => {
    const edges = Array.from({ length: 63 }, (_, n) => [2n ** BigInt(n), 10n ** BigInt(n % 19)]).flat();
    const values = [...edges.flatMap((n) => [n, n - 1n, -n, -n - 1n]), -(2n ** 63n), 2n ** 63n - 1n];
    values.push(...fc.sample(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), { seed: 1, numRuns: 5000 }));
    const text = (n: bigint) => written((out) => writeInt64(Number(n >> 32n), Number(BigInt.asUintN(32, n)), out));
    expect(values.map(text)).toEqual(values.map(String));
    const small = values.map((n) => Number(BigInt.asIntN(32, n)));
    expect(small.map((n) => written((out) => writeInt32(n, out)))).toEqual(small.map(String));
  });

  test('a double is spelt as by every other source', () => {
    const digits = fc.stringMatching(/^-?\d{1,8}\.\d{1,17}$/).map(Number);
    const small = fc.stringMatching(/^0\.0{0,3}[19]{1,16}$/).map(Number);
    const values = fc.sample(fc.oneof(digits, small, fc.double(), fc.double({ min: 0.001, max: 1e7 })), {
      seed: 2,
      numRuns: 20_000,
    });
    values.push(0, -0, 1e7, 1e-3, 1, 100, 9999999.999999998, 0.9999999999999999, 9.999999999999998);
    expect(values.map((value) => written((out) => writeDouble(value, out)))).toEqual(values.map(doubleText));
  });
});

describe('nested values', () => {
  const json = (text: string) => {
    const bytes = Buffer.from(`[[${text}]]`);
    return written((out) => writeNested(bytes, 2, bytes.length - 2, out)) || undefined;
  };

  test.each([
    ['{1:{-2.5E10:[]},null:{}}', '{"1":{"-2.5E10":[]},"null":{}}'],
    ['{[1,2]:"x",{"é":"\\""}:null}', '{"[1,2]":"x","{\\"é\\":\\"\\\\\\"\\"}":null}'],
    ['{1 02:03:04.000000000:-1-2,NaN:Infinity}', '{"1 02:03:04.000000000":"-1-2","NaN":"Infinity"}'],
    [
      '[123456789012345678901234567890.10,1.0E-5,"\\u0001{1:2}"]',
      '[123456789012345678901234567890.10,1.0E-5,"\\u0001{1:2}"]',
    ],
  ])('%s becomes JSON with every digit', (text, expected) => {
    expect(json(text)).toBe(expected);
  });

  test.each([
    '[abc]',
    '[1,]',
    '["a]',
    '[1]]',
    '{"a"b":1}',
    '[007]',
    '['.repeat(5000),
    '{'.repeat(9) + '1' + ':1}'.repeat(9),
  ])('what is not a value is refused (%#)', (text) => expect(json(text)).toBeUndefined());

  test('whatever is accepted is JSON', () => {
    const unit = fc.constantFrom(...'[]{},:"\\1-.Eu \n', '"a"', 'null', 'NaN', '{1:', '[1');
    const texts = fc.sample(fc.string({ unit, maxLength: 6 }), { seed: 3, numRuns: 20_000 });
    const accepted = texts.flatMap((text) => json(text) ?? []);
    expect(accepted.length).toBeGreaterThan(100);
    expect(() => accepted.map((text) => JSON.parse(text))).not.toThrow();
  });
});
