import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { damaged, outcome, SEEDED, slowOutcome, textOf, write, writerFor } from './cells.ts';

const numberLike = fc.oneof(
  textOf([...'00112356789-.,'], 8),
  damaged(fc.bigInt(-(2n ** 64n), 2n ** 64n).map(String)),
  damaged(fc.tuple(fc.integer(), fc.nat()).map(([whole, fraction]) => `${whole % 1000}.${fraction}`)),
);

describe('an integer property', () => {
  it.each([
    ['007', '7'],
    ['010', '10'],
    ['+7', '7'],
    ['-0', '0'],
    [' 7\t', '7'],
    ['7.0', '7'],
    ['1e3', '1000'],
    ['1,234,567', '1234567'],
    ['1.234.567,00', '1234567'],
    ['9007199254740993', '9007199254740993'],
    ['1.5', 'refused: not a whole number'],
    ['1.000', 'refused: ambiguous number'],
    ['1,000', 'refused: ambiguous number'],
    ['1e999999999', 'refused: out of range'],
    ...['', '-', '0x1F', '1+1', 'true', 'NaN', '1_000', '٣'].map((cell) => [cell, 'refused: not a number']),
  ])('answers %j with %s', (cell, expected) => expect(outcome(writerFor('int64'), cell)).toBe(expected));

  it.each([8, 16, 32, 64])('takes exactly the range of %i bits', (bits) => {
    const half = 2n ** BigInt(bits - 1);
    const answers = [-half - 1n, -half, half - 1n, half].map((value) => outcome(writerFor(`int${bits}`), `${value}`));
    expect(answers).toEqual(['refused: out of range', `${-half}`, `${half - 1n}`, 'refused: out of range']);
  });

  it('reads 1.000 by the decimal setting, or by the type of the column', () => {
    expect(write(writerFor('int64', { decimal: '.' }), '1.000')).toBe('1');
    expect(write(writerFor('int64', { decimal: ',' }), '1.000')).toBe('1000');
    expect(write(writerFor('int64', { decimal: ',', from: 'double' }), '1.000')).toBe('1');
  });

  it.each(['int8', 'int16', 'int32', 'int64'])('copies into %s what it would have converted', (type) => {
    const writer = writerFor(type);
    fc.assert(
      fc.property(numberLike, (cell) => outcome(writer, cell) === slowOutcome(writer, cell)),
      SEEDED,
    );
  });
});

describe('a double property', () => {
  it.each([
    ['-0.319991479', '-0.319991479'],
    ['6', '6.0'],
    ['010', '10.0'],
    ['-0', '-0.0'],
    ['-0e5', '-0.0'],
    ['+.5', '0.5'],
    ['5.', '5.0'],
    ['1.0E-5', '0.00001'],
    ['100000000000000000000', '100000000000000000000.0'],
    ['1e20', '100000000000000000000.0'],
    ['1.7976931348623157e308', '1.7976931348623157e+308'],
    ['4.9E-324', '5e-324'],
    ['0e-999', '0.0'],
    ['NaN', 'toFloat("NaN")'],
    ['+inf', 'toFloat("inf")'],
    ['-Infinity', 'toFloat("-inf")'],
    ['1e309', 'refused: out of range'],
    ['2e-324', 'refused: out of range'],
    ...['', '.', '1e', '0x10', '1.5f', '1/2', '5%', '--1'].map((cell) => [cell, 'refused: not a number']),
  ])('answers %j with %s', (cell, expected) => expect(outcome(writerFor('double'), cell)).toBe(expected));

  it('refuses plain digits that overflow or underflow', () => {
    expect(outcome(writerFor('double'), '9'.repeat(400))).toBe('refused: out of range');
    expect(outcome(writerFor('double'), `0.${'0'.repeat(400)}1`)).toBe('refused: out of range');
  });

  const AMBIGUOUS = 'refused: ambiguous number';
  const WRONG = 'refused: wrong decimal mark';
  const NO = 'refused: not a number';
  it.each([
    ['1,234', AMBIGUOUS, '1234.0', '1.234'],
    ['-123,456', AMBIGUOUS, '-123456.0', '-123.456'],
    ['1,234e2', AMBIGUOUS, '123400.0', '123.4'],
    ['1.234', '1.234', '1.234', '1234.0'],
    ['3,14', '3.14', WRONG, '3.14'],
    ['3.14', '3.14', '3.14', WRONG],
    ['0,123', '0.123', WRONG, '0.123'],
    ['1234,567', '1234.567', WRONG, '1234.567'],
    ['1,5E+3', '1500.0', WRONG, '1500.0'],
    ['1,234,567', '1234567.0', '1234567.0', WRONG],
    ['1.234.567', '1234567.0', WRONG, '1234567.0'],
    ['1.234,5', '1234.5', WRONG, '1234.5'],
    ['1,234.567', '1234.567', '1234.567', WRONG],
    ['1\u202f234,567', '1234.567', WRONG, '1234.567'],
    ["1'234.5", '1234.5', '1234.5', WRONG],
    ['1 234', '1234.0', '1234.0', '1234.0'],
    ...['1,23,456', '1,234,56', '1 234.567,8', '12 34', '1.2.3', '0,123,456'].map((cell) => [cell, NO, NO, NO]),
  ])('reads %j as %s, with a decimal point as %s, and with a decimal comma as %s', (cell, ...expected) => {
    const marks = [undefined, '.', ','] as const;
    expect(marks.map((decimal) => outcome(writerFor('double', { decimal }), cell))).toEqual(expected);
  });

  it('keeps every double', () => {
    const writer = writerFor('double');
    const finite = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((value) => value !== 0);
    fc.assert(
      fc.property(finite, (value) => Number(write(writer, String(value))) === value),
      SEEDED,
    );
  });
});

describe('a float property', () => {
  const writer = writerFor('float');

  it.each([
    ['3.4028235e38', '3.4028234663852886e+38'],
    ['-3.4028235E38', '-3.4028234663852886e+38'],
    ['340282356779733661637539395458142568447', '3.4028234663852886e+38'],
    ['340282356779733661637539395458142568448', 'refused: out of range'],
    ['1.4E-45', '1.401298464324817e-45'],
    ['1e-50', 'refused: out of range'],
    ['NaN', 'toFloat("NaN")'],
    ['Infinity', 'refused: out of range'],
  ])('answers %j with %s', (cell, expected) => expect(outcome(writer, cell)).toBe(expected));

  it('rounds once, where rounding by way of a double would give the next float', () => {
    expect(Math.fround(7.038531e-26)).toBe(7.038531308148791e-26);
    expect(write(writer, '7.038531E-26')).toBe('7.038530691851209e-26');
    expect(write(writer, `16777217.${'0'.repeat(200)}1`)).toBe('16777218.0');
    expect(write(writer, '1.6777217e7')).toBe('16777216.0');
  });
});

it.each([
  ['double', undefined, Number],
  ['double', ',', Number],
  ['float', undefined, Math.fround],
] as const)('a %s with decimal %s is copied to the value that it would be converted to', (type, decimal, round) => {
  const writer = writerFor(type, { decimal });
  const stored = (literal: string) => (literal.startsWith('refused') ? literal : round(Number(literal)));
  fc.assert(
    fc.property(numberLike, (cell) => {
      expect(outcome(writer, cell)).toMatch(/^refused|^-?(0|[1-9]\d*)(\.\d+|(\.\d+)?e[+-]\d+)$/);
      expect(stored(outcome(writer, cell))).toBe(stored(slowOutcome(writer, cell)));
    }),
    SEEDED,
  );
});

describe('a bool property', () => {
  const writer = writerFor('bool');

  it.each([
    ...['true', 'TRUE', 'Yes', 't', 'Y', '1', ' true '].map((cell) => [cell, 'true']),
    ...['false', 'False', 'NO', 'F', 'n', '0'].map((cell) => [cell, 'false']),
    ...['', '2', '10', 'tru', 'truer', 'on', 'true)'].map((cell) => [cell, 'refused: not a boolean']),
  ])('answers %j with %s', (cell, expected) => expect(outcome(writer, cell)).toBe(expected));

  it('copies what it would have converted', () => {
    const cells = damaged(fc.mixedCase(fc.constantFrom('true', 'false', '1', '0')));
    fc.assert(
      fc.property(cells, (cell) => outcome(writer, cell) === slowOutcome(writer, cell)),
      SEEDED,
    );
  });
});
