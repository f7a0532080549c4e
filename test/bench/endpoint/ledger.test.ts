import { expect, test } from 'vitest';
import { Ledger } from './ledger.ts';

test('punctuation inside strings, names and calls does not count as a row', () => {
  const ledger = new Ledger({ rows: 20 });
  const values = String.raw`1->hash("a:b")@0:("),3:(", "\\"), 1->2@12 : ("\";:", 'it\'s:', date("2020-01-01"))`;
  expect(ledger.take(`USE \`s\`; INSERT EDGE \`a:b\`(x, y) VALUES ${values};`)).toBe(true);
  expect(ledger.counts).toEqual({ inserted: 2, distinct: 2, deleted: 0, requests: 1 });
});

test('a repeated or unexpected row does not make up for a lost one', () => {
  const ledger = new Ledger({ rows: 3, timed: true });
  ledger.take('INSERT VERTEX t() VALUES 2:(), 2:(), 7:(), "x":()');
  expect(ledger.counts).toMatchObject({ inserted: 4, distinct: 1 });
  expect([...ledger.arrivals].map((time) => time > 0)).toEqual([false, false, true]);
});

test('deletes are counted apart, and other statements are left alone', () => {
  const ledger = new Ledger({ rows: 1 });
  ledger.take('DELETE TAG t FROM 1, "a,b"; DELETE EDGE e 1->2@3');
  expect(ledger.take('USE s; DESCRIBE TAG t')).toBe(false);
  expect(ledger.counts).toEqual({ inserted: 0, distinct: 0, deleted: 3, requests: 1 });
});
