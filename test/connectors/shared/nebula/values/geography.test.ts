import { expect, it } from 'vitest';
import { outcome, writerFor } from './cells.ts';

const writer = writerFor('geography');

it.each([
  ['point ( +116.40\n39.9 )', 'POINT(116.4 39.9)'],
  ['SRID=4326;POINT(-180 90)', 'POINT(-180 90)'],
  ['POINT(1.E-7 -0)', 'POINT(1e-7 -0)'],
  ['LINESTRING(0 1,0 1,1 2)', 'LINESTRING(0 1, 1 2)'],
  ['POLYGON ((0 0,9 0,9 9,0 0) , (5 1,8 1,8 4,5 1))', 'POLYGON((0 0, 9 0, 9 9, 0 0), (5 1, 8 1, 8 4, 5 1))'],
])('the geography %j is rewritten as %s', (cell, wkt) =>
  expect(outcome(writer, cell)).toBe(`ST_GeogFromText("${wkt}")`),
);

it.each([
  ...['POINT(39.9 116.4)', 'POINT(-180.1 0)', 'POINT(1e999 0)', 'POINT(1e-999 0)'].map((cell) => [
    cell,
    'out of range',
  ]),
  ...[
    'LINESTRING(1 1, 1 1)',
    'LINESTRING(0 0, 1 1, 1.000000001 1)',
    'POLYGON((0 0, 9 0, 9 9, 0 9))',
    'POLYGON((0 0, 9 0, 9 9, 0 0.000000001))',
    'POLYGON((0 0, 9 0, 0 0))',
    'POLYGON((0 0, 9 0, 9 9, 9 0, 0 9, 0 0))',
  ].map((cell) => [cell, 'invalid shape']),
  ...[
    '',
    'POINT EMPTY',
    'POINT(1 2 3)',
    'POINT(1,2)',
    'POINT(1 2, 3 4)',
    'POINT(NaN 0)',
    'POINT(1 2)"), ("(1 2)',
    'MULTIPOINT(1 2)',
    'SRID=3857;POINT(1 2)',
    'POLYGON(0 0, 9 0, 9 9, 0 0)',
  ].map((cell) => [cell, 'not a geography']),
])('the geography %j is refused as %s', (cell, reason) => expect(outcome(writer, cell)).toBe(`refused: ${reason}`));

it('a property with a shape takes that shape alone', () => {
  expect(outcome(writerFor('geography(point)'), 'POINT(1 2)')).toBe('ST_GeogFromText("POINT(1 2)")');
  expect(outcome(writerFor('geography(point)'), 'LINESTRING(0 1, 1 2)')).toBe('refused: wrong shape');
});
