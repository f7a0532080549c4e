import { describe, expect, test } from 'vitest';
import { formats, guessType } from '../../../../connectors/file-source/formats.ts';
import { JobError } from '../../../../src/api/index.ts';
import { collect, describeSource } from '../../source-conformance.ts';
import { fixture, printed } from '../printing.ts';
import { attempt, configOf, fileOf, folderOf, openSource, parse, rowsOf, silent } from '../reading.ts';
import { literal, parquetOf } from './duckdb.ts';
import { handmade, int32s, levels, page, strings } from './handmade.ts';

describeSource('Parquet on the local disk', async ({ columns, splits }) => {
  const files: Record<string, Buffer> = {};
  for (const [index, rows] of splits.entries()) {
    const cells = columns.map((name, i) => `row[${i + 1}] AS ${name}`);
    const all = `SELECT unnest(from_json(${literal(JSON.stringify(rows))}, '[["VARCHAR"]]')) AS row`;
    files[`part-${index}.parquet`] = await parquetOf(`SELECT ${cells} FROM (${all})`, 'ROW_GROUP_SIZE 6000');
  }
  const folder = folderOf(files);
  return () => openSource('parquet', { path: folder });
});

const types = fixture('parquet/types.parquet');
const checksums = fixture('parquet/checksums-v2.parquet');

describe('values', () => {
  test.each([
    ['flag', 'boolean', 'true', 'false'],
    ['long', 'long', '-9223372036854775808', '9007199254740993'],
    ['u32', 'long', '4294967295', '0'],
    ['u64', 'decimal', '18446744073709551615', '7'],
    ['half', 'float', '1.5', '-Infinity'],
    ['float', 'float', '0.1', 'NaN'],
    ['double', 'double', '1.0E-5', '-0.0'],
    ['d32', 'decimal', '-0.05', '9999999.99'],
    ['d64', 'decimal', '99999999999999.9999', '-1.0000'],
    ['d128', 'decimal', '-1234567890123456789012345678.0123456789', '0.0000000001'],
    ['date', 'date', '2024-02-29', '1969-12-31'],
    ['time_ms', 'time', '12:34:56.789', '00:00:00'],
    ['time_ns', 'time', '23:59:59.999999999', '00:00:00.000000001'],
    ['utc_ms', 'instant', '2024-02-29 12:34:56.789Z', '1969-12-31 23:59:59.999Z'],
    ['local_us', 'datetime', '2024-02-29 12:34:56.789012', '1969-12-31 23:59:59.999999'],
    ['utc_ns', 'instant', '2024-02-29 12:34:56.789012345Z', '1969-12-31 23:59:59.999999999Z'],
    ['text', 'text', '图 "x"', ''],
    ['json', 'text', '{"a": 1}', '2'],
    ['uuid', 'text', '00112233-4455-6677-8899-aabbccddeeff', '00000000-0000-0000-0000-000000000000'],
    ['list', 'text', '[9223372036854775807,null]', '[]'],
    ['map', 'text', '{"1":"a\\nb"}', '{}'],
    ['user', 'text', '{"name":"é","score":"Infinity","key":"AQ=="}', '{"name":null,"score":1.0,"key":null}'],
    ['User.Name', 'text', 'é', null],
  ])('the column %s is exact, as %s', async (name, kind, first, second) => {
    const { rows, batches } = await parse('parquet', types, { columns: [name] });
    expect(batches[0].rows.schema[0].type.kind).toBe(kind);
    expect(rows.flat()).toEqual([first, second, null]);
  });

  test('binary prints as base64, and a nested value as JSON', async () => {
    const [first] = printed(await parse('parquet', types, { columns: ['bytes', 'list', 'json'] }));
    expect(first).toBe('{"bytes":"AP8=","list":[9223372036854775807,null],"json":"{\\"a\\": 1}"}');
  });

  test('INT96 keeps its nanoseconds', async () => {
    const { rows } = await parse('parquet', fixture('parquet/int96.parquet'));
    expect(rows.flat()).toEqual(['2024-02-29 12:34:56.789012345Z', '1969-12-31 23:59:59.999999999Z', null]);
  });

  test('an enum is its symbol, and an interval an ISO duration', async () => {
    const symbol = handmade({ element: { 1: 6, 6: 4 }, rows: 1, pages: [page(1, [strings('RED')])] });
    expect(printed(await parse('parquet', symbol))).toEqual(['{"a":"RED"}']);
    const interval = await parquetOf("SELECT INTERVAL '14 months 3 days 4.5 seconds'");
    expect((await parse('parquet', interval)).rows).toEqual([['P14M3DT4.5S']]);
  });

  test.each([
    ['impala version 3.4.0', '"hi"'],
    ['parquet-mr', '"hi"'],
    ['parquet-mr version 1.5.0-cdh5.4.0 (build x)', '"hi"'],
    ['parquet-mr version 1.13.1 (build x)', '"aGk="'],
  ])('a bare byte array written by %s prints as %s', async (writer, json) => {
    const file = handmade({ element: { 1: 6 }, rows: 1, pages: [page(1, [strings('hi')])], footer: { 6: writer } });
    expect(printed(await parse('parquet', file))).toEqual([`{"a":${json}}`]);
  });

  test('a string that is not UTF-8 makes its row unreadable and keeps its bytes, in a list too', async () => {
    const values = strings('a', 'caf\xe9', 'c');
    const flat = await parse('parquet', handmade({ element: { 1: 6, 6: 0 }, rows: 3, pages: [page(3, [values])] }));
    expect(flat).toMatchObject({ rows: [['a'], ['c']], lines: [1, 3], bad: [[2, 'not UTF-8', 'caf\xe9']] });
    const pages = [page(3, [levels(0, 1, 0), levels(1, 1, 1), values])];
    const list = await parse('parquet', handmade({ element: { 1: 6, 3: 2, 6: 0 }, rows: 2, entries: 3, pages }));
    expect(list).toMatchObject({ rows: [['["c"]']], lines: [2], bad: [[1, 'not UTF-8', '["a","caf\xe9"]']] });
  });

  test("Spark's legacy calendar is warned about when dates are read", async () => {
    const file = await parquetOf(
      "SELECT 1 AS n, DATE '1500-01-01' AS d",
      "KV_METADATA {'org.apache.spark.legacyDateTime': ''}",
    );
    expect((await parse('parquet', file)).warnings).toEqual([expect.stringContaining('legacy calendar')]);
    expect((await parse('parquet', file, { columns: ['n'] })).warnings).toEqual([]);
    expect((await parse('parquet', types)).warnings).toEqual([]);
  });
});

describe('pages', () => {
  test.each(
    ['uncompressed', 'snappy', 'gzip', 'zstd', 'brotli', 'lz4_raw'].flatMap((codec) => [
      [codec, 'V1'],
      [codec, 'V2'],
    ]),
  )('%s pages in the encodings of %s are read', async (codec, version) => {
    const query = "SELECT i * i AS n, 'row ' || i AS s, i % 3 AS d, nullif(i, 5) / 2 AS x FROM range(3000) t(i)";
    const { rows } = await parse('parquet', await parquetOf(query, `COMPRESSION ${codec}, PARQUET_VERSION ${version}`));
    const row = (i: number) => [`${i * i}`, `row ${i}`, `${i % 3}`, i === 5 ? null : (i / 2).toFixed(1)];
    expect(rows.join(';')).toBe(Array.from({ length: 3000 }, (_, i) => row(i)).join(';'));
  });

  test('version 2 pages with checksums are read from any row on, across pages and row groups', async () => {
    const all = Array.from({ length: 40 }, (_, i) => [
      `${i * i * 1_000_003}`,
      i % 5 === 0 ? null : `name ${i}`,
      `n${i}`,
      'ab'[i % 2],
      i % 4 === 0 ? `${i / 4}.0` : `${i / 4}`,
      `${i % 3 === 0}`,
      JSON.stringify([0, 1, 2].slice(0, i % 4)),
    ]);
    for (let done = 0; done <= 40; done++) {
      const { rows, lines, batches } = await parse('parquet', checksums, { from: { v: 1, rows: done } });
      expect(rows).toEqual(all.slice(done));
      if (done < 40) expect([lines[0], batches.at(-1)?.position]).toEqual([done + 1, { v: 1, rows: 40 }]);
    }
  });

  test('a list goes on across pages, and a read resumes after it', async () => {
    const pages = [
      page(2, [levels(0, 0), levels(0, 1), int32s(1)]),
      page(1, [levels(1), levels(1), int32s(2)]),
      page(2, [levels(1, 0), levels(1, 1), int32s(3, 4)]),
    ];
    const file = handmade({ element: { 3: 2 }, rows: 3, entries: 5, pages });
    for (const rows of [0, 1, 2]) {
      const rest = await parse('parquet', file, { from: { v: 1, rows } });
      expect(rest.rows.flat()).toEqual(['[]', '[1,2,3]', '[4]'].slice(rows));
    }
  });

  test('levels in the deprecated BIT_PACKED encoding are read', async () => {
    const pages = [page(3, [Buffer.of(0b1010_0000), int32s(7, 8)], { 5: { 1: 3, 2: 0, 3: 4, 4: 4 } })];
    expect((await parse('parquet', handmade({ element: { 3: 1 }, rows: 3, pages }))).rows).toEqual([
      ['7'],
      [null],
      ['8'],
    ]);
  });

  test.each([
    ['one block in a frame', '00000008 00000009 80 0100000002000000'],
    ['two blocks in a frame', '00000008 00000005 40 01000000 00000005 40 02000000'],
    ['no framing', '80 0100000002000000'],
  ])('LZ4 with %s is read', async (_, hex) => {
    const pages = [page(2, [Buffer.from(hex.replaceAll(' ', ''), 'hex')], { 2: 8 })];
    expect((await parse('parquet', handmade({ rows: 2, pages, chunk: { 4: 5 } }))).rows).toEqual([['1'], ['2']]);
  });
});

describe('reading', () => {
  function counting(bytes: Buffer) {
    const { file } = fileOf(bytes);
    const ranges: number[] = [];
    const range = (start: number, end: number) => (ranges.push(end - start), file.range(start, end));
    const reader = formats.get('parquet')!.open(configOf('parquet', { path: 'data' }).entry, silent);
    return { read: (request = {}) => reader.read({ ...file, range }, request), ranges };
  }
  const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

  test('only the wanted columns are fetched, and neighbours in one request', async () => {
    const bytes = await parquetOf('SELECT i % 7 AS a, i % 5 AS b, sha256(i::TEXT) AS c FROM range(20000) t(i)');
    const { read, ranges } = counting(bytes);
    await collect(read({ columns: ['b', 'a'] }));
    expect(ranges).toHaveLength(2);
    expect(sum(ranges)).toBeLessThan(bytes.length / 10);
  });

  test('a large row group is fetched a few pages at a time', async () => {
    const pages = Array(40).fill(page(250_000, [Buffer.alloc(1_000_000)]));
    const { read, ranges } = counting(handmade({ rows: 10_000_000, pages }));
    const { value } = await read()[Symbol.asyncIterator]().next();
    expect(value.rows.length).toBe(8192);
    expect(sum(ranges)).toBeLessThan(5_000_000);
  });

  test('long values make short batches, even from a dictionary', async () => {
    const { batches, rows } = await parse('parquet', await parquetOf("SELECT repeat('x', 100000) FROM range(50)"));
    expect(rows).toHaveLength(50);
    expect(Math.max(...batches.map((batch) => batch.rows.bytes.length))).toBeLessThan(1_200_000);
  });

  test('a column that a file lacks is NULL if it is optional, and otherwise a mistake', async () => {
    const columns = ['idd', 'id', 'user.age'];
    const { rows } = await parse('parquet', types, { columns, set: { optionalFields: ['idd', 'user.age'] } });
    expect(rows).toEqual(['1', '2', '3'].map((id) => [null, id, null]));
    const { error } = await attempt('parquet', types, { columns });
    expect(error).toBeInstanceOf(JobError);
    expect(error?.message).toMatch(/^data: there is no column "idd".*Did you mean "id"\?.*optionalFields/);
  });

  test('each file has its own schema, and one with no rows is still checked for its columns', async () => {
    const files = {
      a: await parquetOf('SELECT 1 AS x, 2 AS y'),
      b: await parquetOf('SELECT 1 AS x WHERE false'),
      c: await parquetOf("SELECT 4 AS y, 'three' AS x"),
    };
    const source = openSource('parquet', { path: folderOf(files) });
    expect(await rowsOf(source, { columns: ['x'] })).toEqual([['1'], ['three']]);
    await expect(rowsOf(source, { columns: ['y'] })).rejects.toThrow('b: there is no column "y"');
  });

  test.each([{ v: 2, rows: 1 }, { v: 1, rows: 4 }, { v: 1 }, 7])('the position %j is refused', async (from) => {
    expect((await attempt('parquet', types, { from })).error?.message).toContain('not a position in this Parquet file');
  });

  test('the extension tells the format', () => {
    expect(guessType('part-0.snappy.parquet')).toBe('parquet');
  });
});
