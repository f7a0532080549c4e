import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { deflateRawSync } from 'node:zlib';
import avro from 'avsc';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FatalError, JobError } from '../../../../src/api/index.ts';
import { ByteWriter } from '../../../../src/bytes/index.ts';
import { collect, describeSource } from '../../source-conformance.ts';
import { damaged, fixture, printed } from '../printing.ts';
import { attempt, folderOf, openSource, parse } from '../reading.ts';
import { readEveryWay } from '../resumption.ts';
import { needs } from '../../../harness/requirements.ts';

const SYNC = Buffer.from('0123456789abcdef');
const record = (fields: Record<string, unknown>) => ({
  type: 'record',
  name: 'row',
  fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
});

function header(schema: unknown, extra: Record<string, string> = {}): Buffer {
  const metadata = avro.Type.forSchema({ type: 'map', values: 'string' });
  const bytes = metadata.toBuffer({ 'avro.schema': JSON.stringify(schema), ...extra });
  return Buffer.concat([Buffer.from('Obj\x01'), bytes, SYNC]);
}

function block(rows: number, bytes: Buffer, size = bytes.length, sync = SYNC): Buffer {
  const out = new ByteWriter();
  out.varlong(rows);
  out.varlong(size);
  return Buffer.concat([out.view(), bytes, sync]);
}

function containerOf(schema: unknown, blocks: unknown[][]): Buffer {
  const type = avro.Type.forSchema(schema as avro.Schema);
  const stored = (rows: unknown[]) => deflateRawSync(Buffer.concat(rows.map((row) => type.toBuffer(row))));
  return Buffer.concat([
    header(schema, { 'avro.codec': 'deflate' }),
    ...blocks.map((rows) => block(rows.length, stored(rows))),
  ]);
}

describeSource('Avro on the local disk', async ({ columns, splits }) => {
  const schema = record(Object.fromEntries(columns.map((name) => [name, ['null', 'string']])));
  const files = splits.map((rows, index) => {
    const objects = rows.map((row) => Object.fromEntries(columns.map((name, i) => [name, row[i]])));
    return [`part-${index}.avro`, containerOf(schema, [objects.slice(0, 3), objects.slice(3)])];
  });
  const folder = folderOf(Object.fromEntries(files));
  return () => openSource('avro', { path: folder });
});

const snappy = fixture('avro/types-snappy.avro');
const zstandard = fixture('avro/types-zstandard.avro');
const numbers = record({ n: 'int' });

describe('rows', () => {
  test.each([
    ['snappy', snappy],
    ['zstandard', zstandard],
  ])('from a %s file keep their types', async (_, bytes) => {
    expect(printed(await readEveryWay('avro', bytes, { chunks: [1, 7] }))).toEqual([
      '{"id":-9223372036854775808,"price":12345678901234567890.05,"at":"2024-02-29 12:34:56.789012Z","raw":"AP8=",' +
        '"user":{"name":"图","ids":[9223372036854775807]}}',
      '{"id":2,"price":null,"at":"1969-12-31 23:59:59.999999Z","raw":"","user":null}',
    ]);
  });

  test('give a nested field by its path, and NULL for an optional column that the file lacks', async () => {
    const columns = ['idd', 'user.name', 'user.age'];
    const { rows } = await parse('avro', snappy, { columns, set: { optionalFields: ['idd', 'user.age'] } });
    expect(rows).toEqual([
      [null, '图', null],
      [null, null, null],
    ]);
    const { error } = await attempt('avro', snappy, { columns });
    expect(error).toBeInstanceOf(JobError);
    expect(error?.message).toMatch(/^data: there is no column "idd".*Did you mean "id"\?.*optionalFields/);
  });

  test('that are not records are the one column "value"', async () => {
    expect(printed(await parse('avro', containerOf('string', [['a']])))).toEqual(['{"value":"a"}']);
  });

  test('with a string that is not UTF-8 are rejected with their bytes, and the rest go on', async () => {
    const rows = block(3, Buffer.from('\x02a\x02\x02\xe9\x04\x02c\x06', 'latin1'));
    expect(await parse('avro', Buffer.concat([header(record({ s: 'string', n: 'int' })), rows]))).toMatchObject({
      rows: [
        ['a', '1'],
        ['c', '3'],
      ],
      lines: [1, 3],
      bad: [[2, expect.any(String), '\x02\xe9\x04']],
    });
  });

  test('resume at the start of a block or inside one, past empty blocks', async () => {
    const rows = (count: number) => Array.from({ length: count }, (_, i) => `${i}`.padEnd(300_000));
    const { batches, lines } = await readEveryWay('avro', containerOf('string', [rows(4), [], rows(9), rows(1)]), {});
    expect(lines).toEqual(Array.from({ length: 14 }, (_, i) => i + 1));
    expect(batches.map(({ position }) => (position as { skip: number }).skip)).toEqual([0, 4, 8, 0]);
  });

  test('resume from a position of version 1', async () => {
    const offset = snappy.indexOf(snappy.subarray(-16)) + 16;
    const { rows, lines } = await parse('avro', snappy, { columns: ['id'], from: { v: 1, offset, skip: 1, rows: 1 } });
    expect([rows, lines]).toEqual([[['2']], [2]]);
    for (const from of [{ v: 1, offset: offset + 1, skip: 0, rows: 0 }, { v: 2, offset, skip: 0, rows: 0 }, 7]) {
      expect((await attempt('avro', snappy, { from })).error?.message).toContain('not a position in this Avro file');
    }
  });

  test("in Spark's legacy calendar are warned about", async () => {
    const file = header(record({ d: { type: 'int', logicalType: 'date' } }), { 'org.apache.spark.legacyDateTime': '' });
    expect(await parse('avro', file)).toMatchObject({
      rows: [],
      warnings: [expect.stringContaining('legacy calendar')],
    });
  });
});

describe('corruption', () => {
  const plain = (...blocks: Buffer[]) => Buffer.concat([header(numbers), ...blocks]);
  const wrongChecksum = Buffer.from(snappy);
  wrongChecksum[snappy.length - 17] ^= 1;

  test.each([
    ['is text', 'not an Avro container file', Buffer.from('id,name\n')],
    ['uses xz', 'codec "xz" is not supported', header(numbers, { 'avro.codec': 'xz' })],
    ['has a broken schema', 'its schema cannot be decoded', header({ type: 'nothing' })],
    ['has a wrong sync marker', 'sync marker', plain(block(1, Buffer.of(2), 1, Buffer.alloc(16)))],
    ['has a wrong checksum', 'checksum', wrongChecksum],
    ['has a block with too few rows', 'ends too soon', plain(block(2, Buffer.of(2)))],
    ['has a block with too many rows', 'more than the 1 rows', plain(block(1, Buffer.of(2, 2)))],
    ['has a long block with too many rows', 'more than the 9000 rows', plain(block(9000, Buffer.alloc(9001)))],
    ['claims a block of a terabyte', 'ends too soon', plain(block(1, Buffer.of(2), 1e12))],
    [
      'claims endless empty rows',
      'limit of 67,108,864 rows',
      Buffer.concat([header('null'), block(1e15, Buffer.of())]),
    ],
    ['claims endless keys in its header', 'limit of 10,000 keys', Buffer.from('Obj\x01\xfe\xff\x7f', 'latin1')],
  ])('a file that %s is refused by name: %s', async (_, message, bytes) => {
    const { error, rows, usage } = await attempt('avro', bytes);
    expect(error).toBeInstanceOf(FatalError);
    expect(error?.message).toMatch(/^data[:,] /);
    expect(error?.message).toContain(message);
    expect([rows, usage.open]).toEqual([[], 0]);
  });

  test('a file that is cut anywhere but right after a sync marker is an error', async () => {
    for (let length = 1; length < snappy.length; length++) {
      const cut = snappy.subarray(0, length);
      if (cut.subarray(-16).equals(snappy.subarray(-16))) continue;
      expect((await attempt('avro', cut)).error?.message).toMatch(/^data.*: the file is damaged or incomplete/);
    }
  });

  test.each([
    ['snappy', snappy],
    ['zstandard', zstandard],
  ])('of a %s file gives an error that names the file, or all its rows', async (_, bytes) => {
    const blocks = bytes.indexOf(bytes.subarray(-16));
    await fc.assert(
      fc.asyncProperty(fc.oneof(damaged(bytes), damaged(bytes, blocks)), async (copy) => {
        const { error, rows, bad } = await attempt('avro', copy);
        if (error === undefined) expect(rows.length + bad.length).toBe(2);
        else expect([error instanceof FatalError, error.message]).toEqual([true, expect.stringMatching(/^data[:,] /)]);
      }),
      { seed: 13, numRuns: 400 },
    );
  });
});

const shared = fileURLToPath(new URL('../../../../../shared/formats/avro', import.meta.url));

needs('samples').describe('the Avro samples in ../shared/formats', () => {
  test('each container reads as its expected result, or else as avsc reads it', async () => {
    const names = readdirSync(shared).filter((name) => name.endsWith('.avro'));
    expect(names).not.toEqual([]);
    for (const name of names) {
      const path = join(shared, name);
      const expected = name.startsWith('weather')
        ? readFileSync(join(shared, 'weather.json'), 'utf8').trim().split('\n')
        : (await collect(avro.createFileDecoder(path))).map((row) => JSON.stringify(row));
      expect(printed(await parse('avro', readFileSync(path))), name).toEqual(expected);
    }
  });
});
