import { expect, it } from 'vitest';
import { outcome, writerFor } from './cells.ts';

const writer = writerFor('duration');

it.each([
  ['P1Y2M3DT4H5M6.5S', 14, 273_906, 500_000],
  ['P2W', 0, 1_209_600, 0],
  ['PT1M', 0, 60, 0],
  ['pt1,5h', 0, 5400, 0],
  ['-P1MT1.25S', -1, -1, -250_000],
  ['PT-0.5S', 0, 0, -500_000],
  ['-P-1M1D', 1, -86_400, 0],
  ['P14MT3661.000005000S', 14, 3661, 5],
  ['P2147483647MT-9223372036854775808S', 2 ** 31 - 1, -(2n ** 63n), 0],
  ['duration({years: 1, seconds: 5})', 12, 5, 0],
  ['duration({days: 010})', 0, 864_000, 0],
  ['DURATION( {quarters:-1 , microseconds:3000000001} )', -3, 3000, 1],
])('the duration %s is %s months, %s seconds and %s microseconds', (cell, months, seconds, microseconds) => {
  expect(outcome(writer, cell)).toBe(
    `duration({months: ${months}, seconds: ${seconds}, microseconds: ${microseconds}})`,
  );
});

it.each([
  ['P0.5M', 'not a whole number'],
  ['PT0.0000001S', 'too precise'],
  ['P178956971Y', 'out of range'],
  ['PT9223372036854775808S', 'out of range'],
  ...['', '5', 'P', 'P1DT', 'P1H', 'P1D1Y'].map((cell) => [cell, 'not a duration']),
  ...['', 'day: 1', 'days: 1+1', 'days: 1, days: 2', 'constructor: 1', 'days: 1}), duration({days: 1'].map((map) => [
    `duration({${map}})`,
    'not a duration',
  ]),
])('the duration %j is refused as %s', (cell, reason) => expect(outcome(writer, cell)).toBe(`refused: ${reason}`));
