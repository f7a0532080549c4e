import { brotliCompressSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { orcFormat } from '../../../../connectors/file-source/orc/format.ts';
import { JobError, RetriableError, type ReadRequest } from '../../../../src/api/index.ts';
import { collect, describeSource } from '../../source-conformance.ts';
import { attempt, configOf, fileOf, folderOf, openSource, parse, rowsOf, silent } from '../reading.ts';
import { readEveryWay } from '../resumption.ts';
import { fixture } from './fixtures.ts';
import { booleans, integers, KIND, message, orcFile, strings, struct, tableFile, zlib } from './writing.ts';

describeSource('ORC on the local disk', async ({ columns, splits }) => {
  const folder = folderOf(
    Object.fromEntries(splits.map((rows, i) => [`${i}.orc`, tableFile(columns, rows, { codec: zlib(4096) })])),
  );
  return () => openSource('orc', { path: '.' }, folder);
});

const counted = Array.from({ length: 3000 }, (_, i) => [
  `${i * 7}`,
  i % 11 === 0 ? null : `name ${i % 13}`,
  JSON.stringify(Array(i % 3).fill(i % 5)),
]);

/** Reads a file, and reports the size of each fetched range to `fetched`. */
function watched(bytes: Buffer, request: ReadRequest, fetched: (size: number) => void) {
  const { file } = fileOf(bytes);
  const range = (start: number, end: number) => (fetched(end - start), file.range(start, end));
  return orcFormat.open(configOf('orc', { path: 'data' }).entry, silent).read({ ...file, range }, request);
}

test.each(['zlib', 'snappy', 'lz4', 'zstd'])('stripes in %s are read, and resumed after each', async (codec) => {
  const { rows, batches } = await readEveryWay('orc', fixture(`arrow-${codec}`), {});
  expect(rows).toEqual(counted);
  expect(batches.map(({ position }) => position)).toEqual([1, 2, 3].map((stripe) => ({ v: 1, stripe, row: 0 })));
});

test('brotli, and chunks that are stored as they are, are read', async () => {
  const rows = [['a'.repeat(100)], [null], ['b']];
  for (const compress of [(plain: Buffer) => brotliCompressSync(plain), () => undefined]) {
    expect((await parse('orc', tableFile(['x'], rows, { codec: { kind: 6, block: 30, compress } }))).rows).toEqual(
      rows,
    );
  }
});

test('every kind of LZO instruction is decoded', async () => {
  const text = Buffer.from(Array.from({ length: 17_000 }, (_, i) => 97 + ((i * i) % 23)));
  const block = Buffer.from([
    ...[0, ...Array(66).fill(0), 152, ...text],
    ...[0b0100, 1],
    ...[0b010_010_01, 0, 0x21],
    ...[0b1000, 0],
    ...[0b001_00010, 9 << 2, 0],
    ...[0b0001_0_011, 1 << 2, 0],
    ...[17, 0, 0],
  ]);
  let expected = text.toString();
  const match = (distance: number, size: number) => (expected += expected.slice(-distance).slice(0, size));
  match(2054, 3);
  match(3, 3);
  expected += '!';
  match(3, 2);
  match(10, 4);
  match(16_385, 5);
  const codec = { kind: 3, block: 20_000, compress: (plain: Buffer) => (plain.length > 17_000 ? block : undefined) };
  expect((await parse('orc', tableFile(['x'], [[expected]], { codec }))).rows).toEqual([[expected]]);
});

test('a position at any row of any stripe gives exactly the rest', async () => {
  const rows = counted.slice(0, 25);
  const file = tableFile(['a', 'b', 'c'], rows, { stripes: 2, codec: zlib(16) });
  for (let done = 0; done <= 50; done++) {
    const rest = await parse('orc', file, { from: { v: 1, stripe: Math.floor(done / 25), row: done % 25 } });
    expect(rest.rows).toEqual([...rows, ...rows].slice(done));
    expect(rest.lines).toEqual(rest.rows.map((_, i) => done + i + 1));
  }
  const stored = { v: 1, stripe: 1, row: 777 };
  expect((await parse('orc', fixture('arrow-zlib'), { from: stored })).rows).toEqual(counted.slice(1777));
});

test.each([
  { v: 2, stripe: 0, row: 0 },
  { v: 1, stripe: 4, row: 0 },
  { v: 1, stripe: 0, row: 1001 },
  { v: 1, offset: 3 },
])('the position %j is refused', async (from) => {
  await expect(parse('orc', fixture('arrow-zlib'), { from })).rejects.toThrow('is no position in this file');
});

test('a file with no rows gives its columns and full progress', async () => {
  const file = tableFile(['a'], [], { stripes: 0 });
  const { names, rows, batches } = await readEveryWay('orc', file, {});
  expect([names, rows, batches[0].progress]).toEqual([['a'], [], file.length]);
});

test('a footer need not count the rows', async () => {
  expect((await parse('orc', tableFile(['a'], [['x']], { footer: { 6: undefined } }))).rows).toEqual([['x']]);
});

test('only the wanted columns are fetched, and a large stripe a part at a time', async () => {
  const wide = 'x'.repeat(10_000);
  const file = tableFile(
    ['id', 'wide'],
    Array.from({ length: 3000 }, (_, i) => [`${i}`, wide]),
  );
  let fetched = 0;
  await collect(watched(file, { columns: ['id'] }, (size) => (fetched += size)));
  expect(fetched).toBeLessThan(40_000);
  fetched = 0;
  let given = 0;
  for await (const { rows } of watched(file, {}, (size) => (fetched += size))) {
    given += rows.bytes.length;
    expect(rows.bytes.length).toBeLessThan(1.1 * 2 ** 20);
    expect(fetched - given).toBeLessThan(6 * 2 ** 20);
  }
  expect(given).toBeGreaterThan(30_000_000);
});

test('a row far larger than what is fetched ahead is read whole, and no row comes twice', async () => {
  const rows = ['a'.repeat(1_100_000), 'b', '0123456789'.repeat(700_000), 'c'].map((cell, i) => [`${i}`, cell]);
  const file = tableFile(['id', 'text'], rows);
  const read = await parse('orc', file, { set: { maxRowBytes: '8000000' } });
  expect(read.lines).toEqual([1, 2, 3, 4]);
  expect(read.rows.join() === rows.join()).toBe(true);
  await expect(parse('orc', file)).rejects.toThrow(/^data: stripe 1, row 3, column "text": .*Raise maxRowBytes/);
});

test('an outage of the file system stays an outage', async () => {
  let reads = 0;
  const batches = watched(fixture('arrow-zlib'), {}, () => {
    if (++reads === 3) throw new RetriableError('down');
  });
  await expect(collect(batches)).rejects.toThrow(RetriableError);
});

test('a dotted path names a field of a struct, beside the struct itself', async () => {
  const columns = ['Address.geo.lat', 'address.geo', 'address.city', 'address.city'];
  const { rows, batches } = await parse('orc', fixture('arrow-types-0.12'), { columns });
  expect(rows).toEqual([['30.25', '{"lat":30.25}', '杭州', '杭州'], Array(4).fill(null), Array(4).fill(null)]);
  expect(batches[0].rows.schema[0]).toEqual({ name: 'Address.geo.lat', type: { kind: 'double' } });
  const dotted = orcFile(1, [
    { type: { 1: KIND.struct, 2: [1, 3], 3: ['a', 'a.b'] } },
    struct(['b'], 2),
    strings(['in']),
    strings(['own']),
  ]);
  expect((await parse('orc', dotted, { columns: ['a.b'] })).rows).toEqual([['own']]);
});

test('a row that is NULL as a whole has NULL in every column', async () => {
  const root = { ...struct(['a']), streams: { present: booleans([false, true]) } };
  expect((await parse('orc', orcFile(2, [root, strings(['x'])]))).rows).toEqual([[null], ['x']]);
});

test('rows that are not structs are the column "value"', async () => {
  const file = orcFile(1, [{ type: { 1: KIND.int }, streams: { data: integers([5], true) } }]);
  expect(await parse('orc', file)).toMatchObject({ names: ['value'], rows: [['5']] });
});

test('a missing column gets a hint, unless it is optional', async () => {
  const old = tableFile(['_col0', '_col1'], [['a', 'b']]);
  await expect(parse('orc', old, { columns: ['id'] })).rejects.toThrow("Use _col0 for the table's first column");
  await expect(parse('orc', fixture('arrow-types-0.12'), { columns: ['address.cty'] })).rejects.toThrow(
    /Did you mean "address.city"\?.*optionalFields/,
  );
  const { rows } = await parse('orc', old, { columns: ['id', '_col1'], set: { optionalFields: ['id'] } });
  expect(rows).toEqual([[null, 'b']]);
});

test('files with the same columns share one schema', async () => {
  const reader = orcFormat.open(configOf('orc', { path: 'data' }).entry, silent);
  const schemaOf = async (name: string) => (await collect(reader.read(fileOf(fixture(name)).file, {})))[0].rows.schema;
  expect(await schemaOf('arrow-zlib')).toBe(await schemaOf('arrow-zstd'));
});

test("a file with Hive's ACID columns is refused in favour of the Hive source", async () => {
  const names = ['operation', 'originalTransaction', 'bucket', 'rowId', 'currentTransaction', 'row'];
  const { error } = await attempt('orc', tableFile(names, []), { columns: ['id'] });
  expect(error).toBeInstanceOf(JobError);
  expect(error?.message).toMatch(/^data belongs to a transactional.*type.source: hive/);
});

test.each(['base_0000005', 'dt=1/base_5_v0000012', 'delta_0000001_0000001_0000', 'delete_delta_2_2'])(
  'a file in the folder %s is refused in favour of the Hive source',
  async (folder) => {
    const path = folderOf({ [`${folder}/000000_0`]: fixture('arrow-zlib') });
    await expect(rowsOf(openSource('orc', { path }))).rejects.toThrow(/transactional.*type.source: hive/);
  },
);

test('names that only look like those of a transactional table are read', async () => {
  const file = tableFile(['a'], [['x']]);
  const path = folderOf({ 'database_1/a': file, 'delta_2024/a': file, base_1: file });
  expect(await rowsOf(openSource('orc', { path }))).toHaveLength(3);
});

test('an encrypted column is refused by name, as are its parts and what holds it, and the others are read', async () => {
  const root = { type: { 1: KIND.struct, 2: [1, 2], 3: ['id', 'card'] } };
  const columns = [root, strings(['1']), struct(['pin'], 3), strings([null])];
  for (const secret of [2, 3]) {
    const file = orcFile(1, columns, { footer: { 10: message({ 3: message({ 1: secret }) }) } });
    for (const name of ['card', 'card.pin']) {
      await expect(parse('orc', file, { columns: [name] })).rejects.toThrow(`the column "${name}" is encrypted`);
    }
    expect((await parse('orc', file, { columns: ['id'] })).rows).toEqual([['1']]);
  }
});
