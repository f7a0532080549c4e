import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BadRecordError, RowBatchBuilder, textSchema } from '../../src/api/index.ts';
import { JsonRowReader } from '../../src/formats/json-row.ts';

/** The cells of each object, or the reason for refusing it. Bytes lie around each one, which must not be looked at. */
function read(columns: string[], ...objects: (string | Buffer)[]) {
  const reader = new JsonRowReader(columns);
  const out = new RowBatchBuilder(textSchema(columns));
  return objects.map((object) => {
    const bytes = Buffer.concat([Buffer.from('{"'), Buffer.from(object), Buffer.from('}"}')]);
    try {
      reader.read(bytes, 2, bytes.length - 3, out);
    } catch (error) {
      if (error instanceof BadRecordError) return error.reason;
      throw error;
    }
    return columns.map((_, column) => out.build().text(out.length - 1, column));
  });
}

test('numbers and nested values keep their source text, and null and a missing key are NULL', () => {
  const object = '{"a": 9223372036854775807, "b":-1.50E+400,"c":false,"d":[1.0, {"x":"\\n"}],"e":null,"g":"null"}';
  expect(read([...'abcdefg'], object)).toEqual([
    ['9223372036854775807', '-1.50E+400', 'false', '[1.0, {"x":"\\n"}]', null, null, 'null'],
  ]);
});

test('escapes are resolved in keys and values', () => {
  expect(read(['é'], '{"\\u00e9":"\\"\\\\\\/\\b\\f\\n\\r\\t\\u0000\\u00E9\\u56fe\\ud83d\\ude00"}')).toEqual([
    ['"\\/\b\f\n\r\t\0é图😀'],
  ]);
});

test('a dotted path reaches into objects, and a key of that very name wins wherever it stands', () => {
  const objects = ['{"a":{"b":1}}', '{"a":{"b":1},"a.b":2}', '{"a.b":null,"a":{"b":1}}', '{"a":[{"b":1}]}'];
  expect(read(['a.b'], ...objects)).toEqual([['1'], ['2'], [null], [null]]);
  expect(read(['a', 'a.b.c'], '{"a":{"b.c":"x"}}')).toEqual([['{"b.c":"x"}', 'x']]);
});

test('the exact name wins over another spelling, which never fills a second wanted column', () => {
  expect(read(['id'], '{" ID":1}', '{"ID":1,"Id":2,"id":3}', '{"ID":1,"Id":2}')).toEqual([
    ['1'],
    ['3'],
    'duplicate key',
  ]);
  expect(read(['id', 'ID'], '{"ID":1}')).toEqual([[null, '1']]);
});

test.each([
  ['{"a":1,"\\u0061":2}', 'duplicate key'],
  ['{"p":{"q":1},"p":{}}', 'duplicate key'],
  ['{"a":"\\ud800"}', 'lone surrogate'],
  ['{"a":"\\ud800\\u0041"}', 'lone surrogate'],
  ['{"z":["\\udc00"]}', 'lone surrogate'],
  [Buffer.from('{"z":"\xe9"}', 'latin1'), 'not UTF-8'],
  ['[1]', 'not a JSON object'],
  ['', 'not a JSON object'],
  ['{"a":1', 'invalid JSON'],
  ['{"a":"x', 'invalid JSON'],
  ['{"a":01}', 'invalid JSON'],
  ['{"a":1,}', 'invalid JSON'],
  ['{"a":1}{"a":2}', 'invalid JSON'],
  [`{"z":${'['.repeat(100_000)}`, 'nested too deeply'],
])('a bad object (case %#) is refused, and leaves nothing behind for the next', (object, reason) => {
  expect(read(['a', 'p.q'], object, '{"z":1,"z":2}')).toEqual([reason, [null, null]]);
});

test('nesting may be 256 levels deep', () => {
  const nested = (depth: number) => `{"z":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
  expect(read(['a'], nested(256), nested(257))).toEqual([[null], 'nested too deeply']);
});

test('keys that never repeat are not remembered without bound', () => {
  const reader = new JsonRowReader(['a']);
  const out = new RowBatchBuilder(textSchema(['a']));
  for (let i = 0; i < 60_000; i++) {
    const bytes = Buffer.from(`{"k${i}":0,"a":${i}}`);
    reader.read(bytes, 0, bytes.length, out);
  }
  expect(reader.keys().length).toBeLessThan(50_000);
  expect(out.build().text(59_999, 0)).toBe('59999');
});

test('a damaged object is accepted exactly when JSON.parse accepts it', () => {
  const patch = fc.constantFrom('', ...'{}[]",:\\-+.eE0 1tn\t\x01é', 'null', '\\u00');
  const property = fc.property(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(2), patch, (value, at, length, insert) => {
    const good = `{"v":${value},"w":[-1.5e3,true]}`;
    const cut = at % good.length;
    const text = good.slice(0, cut) + insert + good.slice(cut + length);
    let valid = true;
    try {
      JSON.parse(text);
    } catch {
      valid = false;
    }
    expect(Array.isArray(read(['v'], text)[0])).toBe(valid);
  });
  fc.assert(property, { seed: 8259, numRuns: 5000 });
});
