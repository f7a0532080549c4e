import { expect, it } from 'vitest';
import { valueSettings } from '../../../../../connectors/shared/nebula/values/index.ts';

const { timeZone, decimal, dateFormat } = valueSettings;

it.each(['Asia/Shanghai', 'UTC', 'PRC', '+08:00', '-0330', 'GMT+8'])('timeZone may be %s', (zone) => {
  expect(timeZone.format.parse(zone)).toBe(zone);
});

it.each(['', 'Asia/Beijing', 'CST', 'bst', '+23:00', '8'])('timeZone may not be %j', (zone) => {
  expect(() => timeZone.format.parse(zone)).toThrow('must be a zone such as Asia/Shanghai');
});

it('decimal is a point or a comma', () => {
  expect(decimal.format.parse(',')).toBe(',');
  expect(() => decimal.format.parse('comma')).toThrow('must be "." or ","');
});

it.each([
  ['DD/MM/YYYY', 'has DD'],
  ['dd/mm/yyyy', 'MM is the month, and mm the minute'],
  ['yyyy-MM-dd HH:MM', 'has the month twice'],
  ['MM/yyyy', 'has no day'],
  ['yyyy-MM-dd hh:mm', 'needs either HH'],
  ["yyyy-MM-dd'T", 'has a quote that is not closed'],
  ['//', 'has no date or time'],
])('dateFormat %s is refused with "%s"', (pattern, why) => {
  expect(() => dateFormat.format.parse(pattern)).toThrow(why);
});
