import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parsePropertyType, parseVidType } from '../../../../../connectors/shared/nebula/values/index.ts';
import { FatalError } from '../../../../../src/api/index.ts';
import { hostileText, outcome, SEEDED, write, writerFor } from './cells.ts';

const EXAMPLES = {
  bool: 'true',
  int64: '1',
  float: '1.5',
  double: '1,234,567.5',
  date: '2024-02-29',
  time: '12:34:56',
  datetime: '2024-02-29 12:34:56',
  timestamp: '1659602415',
  duration: 'duration({days: 1})',
  geography: 'POLYGON((0 0, 9 0, 9 9, 0 0))',
};

it('a conversion error names the column, the value, the property and the remedy', () => {
  expect(() => write(writerFor('double'), 'n/a')).toThrow(
    expect.objectContaining({
      reason: 'not a number',
      column: '_c3',
      value: 'n/a',
      message: 'column _c3 is "n/a", but action.duration is a double. Add "n/a" to nullValues or fix the row.',
    }),
  );
});

it('a conversion error shows only the start of a long value', () => {
  const value = `${'x'.repeat(200)}…`;
  const message = `column _c3 is "${value}", but action.duration is an int8. Fix the row.`;
  expect(() => write(writerFor('int8'), 'x'.repeat(5000))).toThrow(expect.objectContaining({ value, message }));
});

it.each(Object.entries(EXAMPLES))('nothing put into a %s reaches the statement as nGQL', (type, example) => {
  const writer = writerFor(type);
  const literal =
    /^(refused: [\w ]+|true|false|[-+\d.e]+|\w+\("[-+\w:.,() ]+"\)|duration\(\{(\w+: -?\d+(, )?){3}\}\))$/;
  fc.assert(
    fc.property(hostileText, fc.nat(example.length), (text, at) =>
      literal.test(outcome(writer, example.slice(0, at) + text + example.slice(at))),
    ),
    { ...SEEDED, numRuns: 500 },
  );
});

it.each(Object.entries(EXAMPLES))('a %s of a megabyte is refused in linear time', (type, example) => {
  const writer = writerFor(type);
  const started = performance.now();
  for (const filler of ['0', '1', ' ', ',111', ')', '(', '1 1,']) {
    for (const at of [0, example.length >> 1, example.length]) {
      const cell = `${example.slice(0, at)}${filler.repeat(2 ** 20 / filler.length)}!${example.slice(at)}`;
      expect(outcome(writer, cell)).toMatch(/^refused/);
    }
  }
  expect(performance.now() - started).toBeLessThan(20_000);
});

it('types are read as DESCRIBE prints them', () => {
  expect(parsePropertyType('int16')).toEqual({ kind: 'int', name: 'int16', bits: 16 });
  expect(parsePropertyType('fixed_string(5)')).toEqual({ kind: 'fixed_string', name: 'fixed_string(5)', bytes: 5 });
  expect(parseVidType('INT64')).toEqual({ kind: 'int64' });
  expect(parseVidType('FIXED_STRING(16)')).toEqual({ kind: 'string', bytes: 16 });
});

it('a type of another release stops the task', () => {
  expect(() => parsePropertyType('list_string')).toThrow(FatalError);
  expect(() => parseVidType('STRING')).toThrow(FatalError);
});
