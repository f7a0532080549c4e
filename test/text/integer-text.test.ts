import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isPlainInteger, isRoundedNumber, parseInteger } from '../../src/text/index.ts';

test.each([
  [7n, ['7', '007', '+7', '7.', '7.000', '0.7e1', '.7E+1', '700e-2']],
  [0n, ['0', '-0', '0.0', '0e999999999999']],
  [-(2n ** 63n), ['-9223372036854775808', '-9.223372036854775808e18']],
  ['fraction', ['0.5', '7e-1', '1.0000000000000000000000001', '1e-999999999999']],
  ['huge', ['1e40', '1e999999999999', '9'.repeat(41)]],
  ['malformed', ['', '-', '.', 'e5', '1e', '0x10', ' 7', '7\n', '1,000', '--1', '７']],
])('%s is what is made of %j', (expected, texts) => {
  expect(texts.map(parseInteger)).toEqual(texts.map(() => expected));
});

test('an integer is plain if it is in its shortest form and has at most 18 digits', () => {
  const unit = fc.constantFrom(...'00112233445566778899-+. ');
  const property = fc.property(fc.string({ unit, maxLength: 21, size: 'max' }), (text) => {
    const plain = /^(0|-?[1-9]\d{0,17})$/.test(text);
    expect(isPlainInteger(Buffer.from(`-${text}1`), 1, text.length + 1)).toBe(plain);
  });
  fc.assert(property, { seed: 3, numRuns: 5000 });
});

test.each([
  ['1.23457E+15', true, true],
  ['-1,23457E+011', true, true],
  ['1E+15', true, true],
  ['1.2345678901234568e+16', true, true],
  ['1.23E+08', true, false],
  ['1.23456789012E+11', false, false],
  ['1e+11', false, false],
  ['1.5E+3', false, false],
  ['12E30', false, false],
])('%s is a rounded number: as an id %s, as a value %s', (text, asId, asValue) => {
  expect([isRoundedNumber(text, true), isRoundedNumber(text, false)]).toEqual([asId, asValue]);
});
