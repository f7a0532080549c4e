import { expect, test } from 'vitest';
import { count, didYouMean, excerpt, listed, nearest, quote } from '../../src/text/index.ts';

test('a long text is cut short, and never to half a character', () => {
  expect(excerpt('x'.repeat(200))).toBe('x'.repeat(200));
  expect(excerpt('x'.repeat(201))).toBe(`${'x'.repeat(200)}…`);
  expect(excerpt(`x${'😀'.repeat(200)}`).isWellFormed()).toBe(true);
});

test('a quoted text stays on one line', () => {
  expect(quote('a"\n\x1b')).toBe('"a\\"\\n\\u001b"');
});

test('counts and lists read as English', () => {
  expect([count(1, 'row'), count(0, 'row'), count(1207, 'row')]).toEqual(['1 row', '0 rows', '1,207 rows']);
  expect(listed(Array.from({ length: 23 }, (_, n) => `c${n}`))).toMatch(/^c0, c1, .*, c19 and 3 more$/);
});

test('the nearest name is suggested only if it is near', () => {
  expect(nearest('Seperator', ['header', 'separator', 'separators'])).toBe('separator');
  expect(nearest('colour', ['header', 'separator'])).toBeUndefined();
  expect([didYouMean('hedaer', ['header']), didYouMean('x', [])]).toEqual([' Did you mean "header"?', '']);
});
