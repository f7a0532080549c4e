import { expect, test } from 'vitest';
import { type Given, outcome, writerFor } from './cells.ts';

const days: Given = { epochUnit: 'spreadsheet-days', timeZone: '+08:00' };

test.each<[string, string, Given, string]>([
  ['date', '45331', days, 'date("2024-02-09")'],
  ['date', '61', days, 'date("1900-03-01")'],
  ['date', '60', days, 'refused: out of range'],
  ['date', '1659602415', days, 'refused: out of range'],
  ['date', '45331.5', days, 'refused: not midnight'],
  ['date', '20240209', days, 'date("2024-02-09")'],
  ['date', '2024-02-09', days, 'date("2024-02-09")'],
  ['date', '43869', { epochUnit: 'spreadsheet-days-1904' }, 'date("2024-02-09")'],
  ['datetime', '45331.4166666667', days, 'datetime("2024-02-09T10:00:00+08:00")'],
  ['datetime', '45331,41667', days, 'datetime("2024-02-09T10:00:00+08:00")'],
  ['datetime', '45331.500005787', days, 'datetime("2024-02-09T12:00:00.500000+08:00")'],
  ['datetime', '45331.9999999', days, 'datetime("2024-02-10T00:00:00+08:00")'],
  ['datetime', '45331.5', {}, 'refused: spreadsheet day number'],
  ['timestamp', '45331', { epochUnit: 'seconds' }, '45331'],
])('a %s from %s with %j is %s', (type, cell, given, expected) => {
  expect(outcome(writerFor(type, given), cell)).toBe(expected);
});
