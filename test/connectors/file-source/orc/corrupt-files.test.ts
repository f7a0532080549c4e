import { setImmediate } from 'node:timers/promises';
import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { FatalError } from '../../../../src/api/index.ts';
import { attempt } from '../reading.ts';
import { fixture } from './fixtures.ts';
import { type Column, type Fields, integers, KIND, type Layout, orcFile, strings, struct, varint } from './writing.ts';

// Reads from memory never reach the event loop, and vitest gives up on a worker that is silent for a minute.
beforeEach(() => setImmediate());

const one = (columns: Column[], layout?: Layout, rows = 1) => orcFile(rows, [struct(['x']), ...columns], layout);
const valid = [strings(['a'])];
const text = (streams: Column['streams'], encoding?: Fields) => [{ type: { 1: KIND.string }, streams, encoding }];
const list = (length: number, item = 2) => ({
  type: { 1: KIND.list, 2: item },
  streams: { length: integers([length]) },
});
const decimal = (data: Buffer, scale: number) => [
  { type: { 1: KIND.decimal }, streams: { data, secondary: integers([scale], true) } },
];

/** A file whose one string is to be 300 bytes, and is stored as `block`. */
function blockFile(kind: number, block: Buffer | number[]): Buffer {
  const compress = (plain: Buffer) => (plain.length === 300 ? Buffer.from(block) : undefined);
  return one([strings(['a'.repeat(300)])], { codec: { kind, block: 1000, compress } });
}

const zstd = (header: string, size: number) => [
  ...Buffer.from(`28b52ffd${header}`, 'hex'),
  (size << 3) | 3,
  size >> 5,
  size >> 13,
  97,
];
const bomb = deflateRawSync(Buffer.alloc(2 ** 20));
const footerBomb = { kind: 1, block: 2 ** 20, compress: (plain: Buffer) => (plain.length > 1000 ? bomb : undefined) };

test.each<[string, () => Buffer, string]>([
  ['another format', () => Buffer.from('id,name\n1,a\n'), 'is not an ORC file'],
  ['two files joined', () => Buffer.concat([one(valid), one(valid)]), 'several files are joined'],
  ['a later version', () => one(valid, { postscript: { 4: [2, 0] } }), 'ORC version 2.0'],
  ['an unknown codec', () => one(valid, { postscript: { 2: 9 } }), 'number 9, is unknown'],
  ['an unknown type', () => one([{ type: { 1: 99 } }]), 'column "x": its type is newer'],
  ['an unknown encoding', () => one(text({}, { 1: 4 })), 'no known encoding'],
  ['a huge block size', () => one(valid, { postscript: { 2: 1, 3: 2 ** 40 } }), 'the limit is 16 MiB'],
  ['a footer longer than itself', () => one(valid, { postscript: { 1: 2 ** 50 } }), 'larger than the file'],
  [
    'a footer that swells',
    () => one(valid, { codec: footerBomb, footer: { 5: Buffer.alloc(65 * 2 ** 20) } }),
    '64 MiB',
  ],
  ['a wrong count of rows', () => one(valid, { footer: { 6: 2 } }), 'counts 2 rows, and its stripes 1 row'],
  ['endless rows', () => orcFile(2 ** 40, [struct([])]), 'a stripe claims more than'],
  ['more values than rows', () => one([strings(['a', 'b'])]), 'more values than its rows'],
  ['fewer values than rows', () => one(text({ length: integers([0]) }), {}, 2), 'row 2, column "x": a stream ends'],
  ['a type that holds itself', () => one([list(1, 1)]), 'do not form a tree'],
  ['bottomless types', () => one([...Array.from({ length: 300 }, (_, i) => list(1, i + 2)), ...valid]), '256 deep'],
  ['a huge string', () => one(text({ length: integers([2 ** 40]) })), 'maxRowBytes'],
  ['a negative length', () => one(text({ length: integers([2n ** 64n - 1n]) })), 'a length is negative'],
  ['a huge list of nothing', () => one([list(2 ** 40), struct([])]), 'maxRowBytes'],
  ['a huge count of dictionary values', () => one(text({}, { 1: 1, 2: 2 ** 32 })), '50,000,000 values'],
  ['a huge dictionary', () => one(text({ length: integers([2 ** 31]) }, { 1: 1, 2: 1 })), '512 MiB'],
  ['a value beyond its dictionary', () => one(text({ data: integers([0]) }, { 1: 1 })), 'outside its dictionary'],
  ['an endless decimal', () => one(decimal(Buffer.alloc(999, 255), 0)), 'longer than 128 bytes'],
  ['a huge scale', () => one(decimal(Buffer.of(2), -1e9)), 'a scale beyond 1000'],
  ['a zlib block that swells', () => blockFile(1, bomb), 'a zlib block'],
  ['a snappy block that claims gigabytes', () => blockFile(2, varint(2 ** 32 - 1)), 'claims more than 1000 bytes'],
  ['a snappy block that ends early', () => blockFile(2, [...varint(300), 0, 97]), 'it ends early'],
  ['an lzo block that swells', () => blockFile(3, [18, 97, 32, 0, 0, 0, 0, 0, 1, 0, 0, 17, 0, 0]), 'out of bounds'],
  ['an lz4 block that swells', () => blockFile(4, [0x1f, 97, 1, 0, 255, 255, 255, 255, 0]), 'out of bounds'],
  ['a zstd frame that claims gigabytes', () => blockFile(5, zstd('a0ffffff7f', 300)), 'claims more than 1000 bytes'],
  ['a zstd frame that swells', () => blockFile(5, zstd('00a0', 100_000)), 'holds more than 1000 bytes'],
  ['a zstd frame that misstates its size', () => blockFile(5, zstd('602d00', 300)), 'not of the size'],
])('a file with %s is refused by name', async (_, make, cause) => {
  const { error, rows } = await attempt('orc', make());
  expect(error).toBeInstanceOf(FatalError);
  expect(error?.message).toMatch(/^data[: ]/);
  expect(error?.message).toContain(cause);
  expect(rows).toEqual([]);
});

test('dictionaries that are too large together are refused before they are read', async () => {
  const names = [...'abcdef'];
  const file = orcFile(1, [struct(names), ...names.flatMap(() => text({}, { 1: 1, 2: 50_000_000 }))]);
  expect((await attempt('orc', file)).error?.message).toContain('limit of 1024 MiB');
});

test('a zstd frame that asks for a window of gigabytes is read without one', async () => {
  expect((await attempt('orc', blockFile(5, zstd('00b0', 300)))).rows).toEqual([['a'.repeat(300)]]);
});

test.each(['arrow-types-0.11', 'java-shanghai'])(
  '%s, cut short at any byte, is an error with no rows',
  async (name) => {
    const whole = fixture(name);
    for (let length = 0; length < whole.length; length++) {
      const { error, batches } = await attempt('orc', whole.subarray(0, length));
      expect([batches.length, error?.message.slice(0, 39)]).toEqual([0, 'data is a truncated or corrupt ORC file']);
    }
  },
);

test.each([
  ['arrow-types-0.11', 400],
  ['arrow-types-0.12', 400],
  ['java-los-angeles', 200],
  ['arrow-snappy', 80],
  ['arrow-lz4', 80],
  ['arrow-zstd', 80],
])('%s, with bytes changed, lost or added, gives all its rows or an error that names it', async (name, numRuns) => {
  const whole = fixture(name);
  const total = (await attempt('orc', whole)).rows.length;
  const edit = fc.tuple(fc.noBias(fc.nat(whole.length - 1)), fc.nat(255), fc.constantFrom(0, 0, 0, 0, 0, 0, 1, 2));
  const property = fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 2 }), async (edits) => {
    const bytes = [...whole];
    for (const [at, value, how] of edits) bytes.splice(at, how === 1 ? 0 : 1, ...(how === 2 ? [] : [value]));
    const { error, rows, bad } = await attempt('orc', Buffer.from(bytes));
    if (error === undefined) return void expect(rows.length + bad.length).toBe(total);
    expect(error).toBeInstanceOf(FatalError);
    expect(error.message).toMatch(/^data[: ]/);
  });
  await fc.assert(property, { seed: 5, numRuns });
});
