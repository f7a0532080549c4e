import fc from 'fast-check';
import { expect, test } from 'vitest';
import { columnField, RowBatch, RowBatchBuilder, type Schema, textSchema } from '../../src/api/index.ts';
import { ByteWriter } from '../../src/bytes/index.ts';
import { decodeKey, generalKeyEncoder, keyEncoder } from '../../src/converters/record-key.ts';
import { cellsOf } from '../formats/cells.ts';

const schemaOf = (parts: number) => textSchema(['a', 'b', 'c'].slice(0, parts));
const encoders = [0, 1, 2, 3].map(schemaOf).map((schema) =>
  keyEncoder(
    schema.map(({ name }) => ({ ...columnField(name), role: name, prefix: '' })),
    schema,
  ),
);

function encode(...cells: (string | Uint8Array)[]) {
  const out = new ByteWriter(0);
  const spread = encoders[cells.length](RowBatch.of(schemaOf(cells.length), [cells]), 0, out);
  return { key: out.view(), spread };
}

function decode(key: Buffer | string | null, schema: Schema) {
  const builder = new RowBatchBuilder(schema);
  decodeKey(typeof key === 'string' ? Buffer.from(key) : key, builder);
  builder.endRow();
  return cellsOf(builder.build())[0];
}

const awkward = fc.oneof(
  fc.constantFrom('\\', '"', '\0', '\n', 'u00e9', '\\u0041', '",'),
  fc.string({ unit: 'binary' }),
);
const ids = fc.array(
  fc.string({ unit: awkward, maxLength: 5 }).map((id) => `<${id}>`),
  { minLength: 1, maxLength: 3 },
);

test('a key is a JSON array of its parts, and is read back however a producer escapes them', () => {
  const property = fc.property(ids, (parts) => {
    const { key } = encode(...parts);
    expect(JSON.parse(key.toString())).toEqual(parts);
    const escape = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;
    for (const spelling of [key, JSON.stringify(parts, null, 1), JSON.stringify(parts).replace(/[^ -~]/g, escape)]) {
      expect(decode(spelling, schemaOf(parts.length))).toEqual(parts);
    }
  });
  fc.assert(property, { seed: 41, numRuns: 1000 });
});

test('an id that is not UTF-8 keeps every byte', () => {
  const id = Buffer.from([0x41, ...Array(256).keys()]);
  expect(decode(encode(id).key, [{ name: 'a', type: { kind: 'binary' } }])).toEqual([id.toString('hex')]);
});

test.each([null, '', 'a', '"a"', '[]', '["a","b"]', '[7]', '[null]', '[""]', '["a"', '["\\ud83d"]'])(
  'the key %s names no vertex',
  (key) => expect(() => decode(key, schemaOf(1))).toThrow(expect.objectContaining({ reason: 'wrong key' })),
);

test('all spellings of an integer have one spread, in any part of a key, and each keeps its own key', () => {
  const integers = fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(-20n, 20n));
  const property = fc.property(integers, (value) => {
    const [sign, size] = value < 0n ? ['-', -value] : ['+', value];
    const spellings = [`${sign}00${size}`, ` ${value}\t`, `${value}.`, `${value}.00`, `${value}0e-1`];
    spellings.push(`${sign}.${size}E+${String(size).length}`, ...(value === 0n ? ['-0'] : []));
    for (const spelling of spellings) {
      expect(encode(spelling)).toEqual({
        key: Buffer.from(`["${spelling.trim()}"]`),
        spread: encode(`${value}`).spread,
      });
      expect(encode('x', spelling, spelling).spread).toBe(encode('x', `${value}`, `${value}`).spread);
    }
  });
  fc.assert(property, { seed: 42, numRuns: 500, examples: [[0n], [-(2n ** 63n)]] });
});

test.each([
  ['counted ids', (n: number) => [`${n}`]],
  ['multiples of 1024', (n: number) => [`${n * 1024}`]],
  ['prefixed ids', (n: number) => [`player${n}`]],
  ['edges of one source', (n: number) => ['1', `${n % 97}`, `${Math.floor(n / 97)}`]],
  ['loops', (n: number) => [`${n}`, `${n}`]],
])('%s spread evenly over any number of partitions', (_, parts) => {
  const spreads = Array.from({ length: 20_000 }, (_, n) => encode(...parts(n)).spread);
  for (const partitions of [2, 3, 8, 10, 64]) {
    const counts = Array<number>(partitions).fill(0);
    for (const spread of spreads) counts[spread % partitions]++;
    const mean = spreads.length / partitions;
    expect(Math.max(...counts.map((count) => Math.abs(count - mean)))).toBeLessThan(4.5 * Math.sqrt(mean));
  }
});

test('a key of plain cells is encoded and spread as the general encoder does it', () => {
  const schema = schemaOf(3);
  const parts = schema.map(({ name }) => ({ ...columnField(name), role: name, prefix: '' })).reverse();
  const cell = fc.option(fc.oneof(fc.stringMatching(/^[-+.019eE x]{0,4}$/), fc.stringMatching(/^\d{1,45}$/), awkward), {
    freq: 30,
  });
  fc.assert(
    fc.property(fc.array(cell, { minLength: 3, maxLength: 3 }), (cells) => {
      const rows = RowBatch.of(schema, [['x', 'y', 'z'], cells]);
      const [quick, general] = [keyEncoder, generalKeyEncoder].map((make) => {
        const out = new ByteWriter(0);
        try {
          return { spread: make(parts, schema)(rows, 1, out), key: out.view() };
        } catch (error) {
          return String(error);
        }
      });
      expect(quick).toEqual(general);
    }),
    { seed: 6, numRuns: 4000 },
  );
});
