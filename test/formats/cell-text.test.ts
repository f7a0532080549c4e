import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as cell from '../../src/formats/cell-text.ts';

const runs = { seed: 21, numRuns: 2000 };

test('a moment is spelt as Date spells it, and parsed back', () => {
  const moments = fc.date({ min: new Date('0000-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
  const property = fc.property(moments, (moment) => {
    const text = cell.datetimeText(...cell.splitTicks(BigInt(moment.getTime()), 1000n));
    expect(text).toBe(
      moment
        .toISOString()
        .replace('T', ' ')
        .replace(/(\.000|0*)Z/, ''),
    );
    expect(cell.parseMicroseconds(`${text}Z`)).toBe(BigInt(moment.getTime()) * 1000n);
  });
  fc.assert(property, runs);
});

test('every 32-bit day and every 64-bit microsecond is parsed back', () => {
  const property = fc.property(fc.integer(), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), (days, ticks) => {
    expect(cell.parseDate(cell.dateText(days))).toBe(days);
    expect(cell.parseMicroseconds(cell.datetimeText(...cell.splitTicks(ticks, 1_000_000n)))).toBe(ticks);
  });
  fc.assert(property, runs);
});

test('a day that is not in the calendar, and a time that microseconds cannot hold, are not parsed', () => {
  for (const text of ['2023-02-29', '2024-13-01', '0000-00-00', '02024-01-01']) {
    expect(cell.parseDate(text)).toBeUndefined();
  }
  for (const text of ['12:00:00.0000001', '24:00:00', '23:59:60', '294247-01-10 04:00:54.775808']) {
    expect(cell.parseMicroseconds(text)).toBeUndefined();
  }
});

test('doubles and floats are spelt as Java spells them', () => {
  const doubles = [1, -0, 0.001, 0.00099, 9999999, 1e7, 1.2345e300, NaN, -Infinity];
  expect(doubles.map(cell.doubleText).join(' ')).toBe('1.0 -0.0 0.001 9.9E-4 9999999.0 1.0E7 1.2345E300 NaN -Infinity');
  const floats = [0.1, 16777216, 3.4028235e38, 1.4e-45, -0, NaN].map(Math.fround);
  expect(floats.map(cell.floatText).join(' ')).toBe('0.1 1.6777216E7 3.4028235E38 1.4E-45 -0.0 NaN');
});

test('the spelling of a double or a float gives the same one back', () => {
  const property = fc.property(fc.double(), fc.float(), (double, float) => {
    expect(Number(cell.doubleText(double))).toBe(double);
    expect(Math.fround(Number(cell.floatText(float)))).toBe(float);
  });
  fc.assert(property, runs);
});
