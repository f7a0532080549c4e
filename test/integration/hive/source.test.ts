import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { FatalError, JobError } from '../../../src/api/index.ts';
import { failureOf, openHive, readAll } from '../../connectors/hive-source/opening.ts';
import type { Cells } from '../../connectors/source-conformance.ts';
import { createWarehouse, type Warehouse } from './warehouse.ts';

let warehouse: Warehouse;
let people: string;
beforeAll(async () => {
  warehouse = await createWarehouse();
  people = await warehouse.table('id bigint, `full name` string', [
    ['1', 'Ann'],
    ['2', 'Bo'],
    ['3', null],
  ]);
});
afterAll(() => warehouse.close());

describe('types', () => {
  /** The Hive type, the column's kind, and pairs of what is stored and what must arrive. */
  const cases: [string, string, ...(string | [string, string])[]][] = [
    ['boolean', 'boolean', 'true', 'false'],
    ['tinyint', 'int', '-128', '127'],
    ['smallint', 'int', '-32768', '32767'],
    ['int', 'int', '-2147483648', '2147483647'],
    ['bigint', 'long', '-9223372036854775808', '9223372036854775807', '9007199254740993'],
    ['float', 'float', '0.1', '3.4028235E38', 'NaN'],
    ['double', 'double', '0.30000000000000004', ['-0.00001', '-1.0E-5'], '-Infinity'],
    ['decimal(38,10)', 'decimal', '-1234567890123456789012345678.0123456789', ['0.5', '0.5000000000']],
    ['decimal(5,0)', 'decimal', '12000', '0'],
    ['string', 'text', '图 😀 "q" \\ \t', '', '\\N'],
    ['varchar(5)', 'text', 'ab ', 'null'],
    ['char(3)', 'text', ['a', 'a  ']],
    ['date', 'date', '2024-02-29', '0001-01-01', '9999-12-31'],
    ['timestamp', 'datetime', '2024-03-10 02:30:00.123456789', '1969-12-31 23:59:50', '1500-01-01 00:00:00.5'],
    ['timestamp with local time zone', 'instant', ['2024-02-29 08:00:00.12 Asia/Shanghai', '2024-02-29 00:00:00.12Z']],
    ['array<bigint>', 'text', ['9007199254740993\x02-1', '[9007199254740993,-1]']],
    ['array<double>', 'text', ['NaN\x021e30\x02-Infinity', '["NaN",1.0E30,"-Infinity"]']],
    ['array<string>', 'text', ['a"\\,]\x02é\n', '["a\\"\\\\,]","é\\n"]']],
    ['map<int,decimal(30,2)>', 'text', ['-1\x031234567890123456789012.25', '{"-1":1234567890123456789012.25}']],
    ['map<date,boolean>', 'text', ['2024-01-02\x03true', '{"2024-01-02":true}']],
    ['map<boolean,string>', 'text', ['true\x03x:y', '{"true":"x:y"}']],
    [
      'struct<a:timestamp,b:array<int>,c:int>',
      'text',
      ['2024-01-02 03:04:05\x021\x032', '{"a":"2024-01-02 03:04:05","b":[1,2],"c":null}'],
    ],
    ['uniontype<int,string>', 'text', ['1\x02x', '{"1":"x"}']],
  ];
  const rowsOf = (side: 0 | 1): Cells[] =>
    [0, 1, 2, 3].map((row) => [
      String(row),
      ...cases.map(([, , ...values]) => (Array.isArray(values[row]) ? values[row][side] : (values[row] ?? null))),
    ]);
  let table: string;
  beforeAll(async () => {
    table = await warehouse.table(`n int, ${cases.map(([type], index) => `c${index} ${type}`).join(', ')}`, rowsOf(0));
  });

  test('every type arrives exactly, and so does its NULL', async () => {
    const { rows, batches } = await readAll(openHive({ table }));
    expect(rows).toEqual(rowsOf(1));
    const types = batches[0].rows.schema.slice(1).map(({ type }) => type);
    expect(types.map(({ kind }) => kind)).toEqual(cases.map(([, kind]) => kind));
    expect(types).toContainEqual({ kind: 'decimal', precision: 38, scale: 10 });
  });

  test('they arrive the same from a query that runs as a job', async () => {
    const { rows } = await readAll(openHive({ exec: `SELECT * FROM ${table} ORDER BY n` }));
    expect(rows).toEqual(rowsOf(1));
  });

  test('BINARY keeps every byte, and intervals and a bare NULL arrive too', async () => {
    const exec = "SELECT unhex('00FF80C3'), interval '1-2' year to month, array(interval '1' day), NULL";
    const { batches, rows } = await readAll(openHive({ exec }));
    const [{ rows: batch }] = batches;
    expect(batch.schema[0].type.kind).toBe('binary');
    expect(batch.bytes.toString('hex', batch.start(0, 0), batch.end(0, 0))).toBe('00ff80c3');
    expect(rows[0].slice(1)).toEqual(['1-2', '["1 00:00:00.000000000"]', null]);
  });

  test('BINARY within a nested value is refused, since Hive sends it mangled', async () => {
    const nested = await warehouse.table('id int, blobs array<binary>', [['1', 'YSxi']]);
    await expect(readAll(openHive({ table: nested }))).rejects.toThrow(/blobs has BINARY within it.*base64/);
    expect((await readAll(openHive({ table: nested }), { columns: ['id'] })).rows).toEqual([['1']]);
    const { batches, rows } = await readAll(openHive({ exec: `SELECT * FROM ${nested}` }));
    expect(rows).toEqual([]);
    expect(batches[0].unreadable).toMatchObject([{ line: 1, error: { reason: 'not JSON', column: 'blobs' } }]);
  });

  test("an instant is right in any session's zone, or is rejected where that zone's clock is ambiguous", async () => {
    const instants = await warehouse.table('t timestamp with local time zone', [
      ['2023-07-01 12:00:00 UTC'],
      ['2023-11-05 06:30:00 UTC'],
    ]);
    const server = `jdbc:hive2://${process.env.HIVE_SERVER}/?hive.local.time.zone=America/New_York`;
    const { rows, batches } = await readAll(openHive({ 'hive.server': server, table: instants }));
    expect(rows).toEqual([['2023-07-01 12:00:00Z']]);
    expect(batches[0].unreadable).toMatchObject([{ line: 2, error: { reason: 'uncertain time' } }]);
  });
});

describe('names', () => {
  test("columns match in any letter case, with or without the table's prefix", async () => {
    const short = people.split('.')[1];
    const columns = ['FULL NAME', `${short}.Id`, `${people}.id`];
    for (const from of [
      { table: people },
      { exec: `SELECT * FROM ${people}` },
      { exec: `SELECT id, \`full name\` FROM ${people}` },
    ]) {
      const { names, rows } = await readAll(openHive(from), { columns });
      expect([names, rows[0]]).toEqual([columns, ['Ann', '1', '1']]);
      expect((await readAll(openHive(from))).names).toEqual(['id', 'full name']);
    }
  });

  test('two columns of one name stay apart, and the bare name is refused', async () => {
    const source = openHive({ exec: `SELECT * FROM ${people} a JOIN ${people} b ON a.id + 1 = b.id WHERE a.id = 1` });
    expect((await readAll(source, { columns: ['b.id', 'A.ID'] })).rows).toEqual([['2', '1']]);
    await expect(readAll(source, { columns: ['id'], limit: 1, columnsOnly: true })).rejects.toThrow(
      'could be any of a.id, b.id',
    );
  });

  test('the URL gives the database and variables, and a view reads like a table', async () => {
    await warehouse.query(`CREATE VIEW named AS SELECT id FROM ${people} WHERE \`full name\` IS NOT NULL`);
    const server = { 'hive.server': `jdbc:hive2://${process.env.HIVE_SERVER}/${warehouse.name}#least=2` };
    expect((await readAll(openHive({ ...server, table: 'NAMED' }))).rows).toEqual([['1'], ['2']]);
    const exec = 'SELECT id FROM named WHERE id >= ${hivevar:least}; -- done';
    expect((await readAll(openHive({ ...server, exec }))).rows).toEqual([['2']]);
  });
});

describe('mistakes', () => {
  test.each([
    [{ table: 'nowhere' }, /^nowhere: Hive refused the query: Table not found .*nowhere\. Correct it/],
    [
      { exec: 'SELECT nope FROM (SELECT 1 AS id) t' },
      /^exec: Hive refused the query: Line 1:7 Invalid .*'nope'.*: id\)/,
    ],
    [{ exec: 'SELECT 1 FROM FROM t' }, /^exec: Hive refused the query: line 1:14 cannot recognize input near 'FROM'/],
    [{ exec: 'SELECT `Connection refused`' }, /Invalid table alias or column reference/],
  ])('%j is a mistake in the job, told in one line', async (from, message) => {
    for (const limit of [undefined, 10]) {
      const error = await failureOf(readAll(openHive(from), { limit }));
      expect(error).toBeInstanceOf(JobError);
      expect(error.message).toMatch(message);
      expect(error.message).not.toMatch(/\n|org\.apache|Exception/);
    }
  });

  test('a database that does not exist is a mistake in the job', async () => {
    const source = openHive({ 'hive.server': `jdbc:hive2://${process.env.HIVE_SERVER}/nowhere`, exec: 'SELECT 1' });
    const error = await failureOf(readAll(source));
    expect(error).toBeInstanceOf(JobError);
    expect(error.message).toContain('Database nowhere does not exist');
  });

  test('a query that fails part-way stops the entry, and does not seem to have ended', async () => {
    const error = await failureOf(readAll(openHive({ exec: `SELECT assert_true(id < 3) FROM ${people}` })));
    expect(error).toBeInstanceOf(FatalError);
    expect(error.message).toMatch(/^exec: the query failed in Hive: ASSERT_TRUE\(\): assertion failed\. The log/);
  });

  test('a server that would pack its rows sends them plainly under the protocol that we ask for', async () => {
    const server = `jdbc:hive2://${process.env.HIVE_SERVER}/?hive.server2.thrift.resultset.serialize.in.tasks=true`;
    const source = openHive({ 'hive.server': server, exec: `SELECT id FROM ${people} ORDER BY id` });
    expect((await readAll(source)).rows).toEqual([['1'], ['2'], ['3']]);
  });
});

describe('limits and samples', () => {
  test("limit cuts a query short, in the query's order and whatever its own LIMIT", async () => {
    const read = async (exec: string) => (await readAll(openHive({ exec, limit: 2 }))).rows;
    expect(await read(`SELECT id FROM ${people} ORDER BY id DESC`)).toEqual([['3'], ['2']]);
    expect(await read(`SELECT id FROM ${people} LIMIT 3`)).toEqual([['1'], ['2']]);
    expect(await read(`SELECT id FROM ${people} LIMIT 1`)).toEqual([['1']]);
  });

  test('a sample of a plain select has rows', async () => {
    for (const from of [{ table: people }, { exec: `SELECT * FROM ${people} -- all` }]) {
      expect((await readAll(openHive(from), { limit: 2, columnsOnly: true })).rows).toHaveLength(2);
    }
  });

  test.each([
    'SELECT id, count(*) AS n FROM people GROUP BY id',
    'WITH p AS (SELECT id FROM people) SELECT id, count(*) AS n FROM p GROUP BY id ORDER BY n LIMIT 1, 5',
    'SELECT id, 1L AS n FROM people UNION SELECT id, 2L AS n FROM people',
  ])('a sample of a query that needs a job gives its columns without running it: %s', async (query) => {
    // Any row that is read fails the query.
    const exec = query.replaceAll('people', `${people} WHERE assert_true(id < 0) IS NULL`);
    const { batches, rows } = await readAll(openHive({ exec }), {
      columns: ['n', 'id'],
      limit: 100_000,
      columnsOnly: true,
    });
    expect(rows).toEqual([]);
    expect(batches[0].rows.schema).toEqual(['n', 'id'].map((name) => ({ name, type: { kind: 'long' } })));
    await expect(readAll(openHive({ exec }), { columns: ['nope'], limit: 1, columnsOnly: true })).rejects.toThrow(
      'no column "nope"',
    );
  });
});
