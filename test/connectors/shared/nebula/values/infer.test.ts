import fc from 'fast-check';
import { expect, it } from 'vitest';
import { inferPropertyType } from '../../../../../connectors/shared/nebula/values/index.ts';
import type { ColumnType } from '../../../../../src/api/index.ts';
import { damaged, outcome, SEEDED, writerFor } from './cells.ts';

const TEXT = { kind: 'text' } as const;

it.each([
  [['1', '0', ' -9223372036854775808'], 'int64'],
  [['1', '2.5', '1e-7', '0.10000000000000001', '0.0', 'NaN'], 'double'],
  [['TRUE', 'no'], 'bool'],
  [['2024-02-29', '2024/2/9'], 'date'],
  [['2024-02-29', '2024-02-29 12:00:00Z'], 'datetime'],
  [['12:34:56.5'], 'time'],
  [['POINT(1 2)', 'LINESTRING(0 1, 1 2)'], 'geography'],
  ...[
    [],
    ['1.10', '1.1'],
    ['12E3'],
    ['1e5'],
    ['NO'],
    ['Infinity'],
    ['1', '007'],
    ['+4930123456'],
    ['9223372036854775808'],
    ['9007199254740993', '0.5'],
    ['9007199254740993.0'],
    ['0.1234567890123456789'],
    ['12e345'],
    ['1e-400'],
    ['1,234'],
    ['F', 'T'],
    ['true', '1'],
    ['2024-02-29', '03/04/2024'],
    ['2024-02-29', '12:00'],
    ['2024-02-29 12:00:00.123456789'],
  ].map((samples): [string[], string] => [samples, 'string']),
])('text such as %j needs the type %s', (samples, type) => expect(inferPropertyType(TEXT, samples)).toBe(type));

it.each<[ColumnType, string[], string]>([
  [{ kind: 'binary' }, ['1'], 'string'],
  [{ kind: 'boolean' }, [], 'bool'],
  [{ kind: 'int' }, [], 'int64'],
  [{ kind: 'float' }, [], 'double'],
  [{ kind: 'decimal', precision: 18, scale: 0 }, [], 'int64'],
  [{ kind: 'decimal', precision: 15, scale: 2 }, [], 'double'],
  [{ kind: 'decimal', precision: 16, scale: 2 }, ['1.50'], 'string'],
  [{ kind: 'date' }, [], 'date'],
  [{ kind: 'time' }, [], 'time'],
  [{ kind: 'instant' }, ['2024-02-29 00:00:00Z'], 'datetime'],
  [{ kind: 'datetime' }, ['2024-02-29 00:00:00.000000001'], 'string'],
])('a column of %j with %j needs the type %s', (from, samples, type) => {
  expect(inferPropertyType(from, samples)).toBe(type);
});

it('the inferred type takes every sample', () => {
  const seeds = fc.constantFrom('1000', '1.000', '-2e30', '2024-02-29', '13/04/2024 10:00', '12:34:56', 'POINT(1 2)');
  fc.assert(
    fc.property(
      seeds.chain((seed) => fc.array(damaged(fc.constant(seed)), { minLength: 1, maxLength: 3 })),
      (samples) => {
        const writer = writerFor(inferPropertyType(TEXT, samples));
        return samples.every((sample) => !outcome(writer, sample).startsWith('refused'));
      },
    ),
    SEEDED,
  );
});

it.each([
  [['1', '', 'n/a'], { nullValues: ['n/a'] }, 'int64'],
  [['19.90', '5.25', '7'], { name: 'price' }, 'double'],
  [['1.0', '1.25'], {}, 'double'],
  [['1.10', '1.11'], { name: 'appVersion' }, 'string'],
  [['10001'], { isQuoted: true }, 'string'],
  [['2024-02-09'], { isQuoted: true }, 'date'],
  [['1.234', '12,5'], { decimal: ',' as const }, 'double'],
  [['1.5'], { decimal: ',' as const }, 'string'],
])('text such as %j with %j needs the type %s', (samples, hints, type) => {
  expect(inferPropertyType({ kind: 'text' }, samples, hints)).toBe(type);
});
