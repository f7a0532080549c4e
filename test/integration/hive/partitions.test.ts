import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Condition, quoteName, quoteText, selectStatement } from '../../../connectors/hive-source/sql.ts';
import { JobError } from '../../../src/api/index.ts';
import { failureOf, never, openHive, readAll } from '../../connectors/hive-source/opening.ts';
import type { Cells } from '../../connectors/source-conformance.ts';
import { createWarehouse, literal, type Warehouse } from './warehouse.ts';

let warehouse: Warehouse;
beforeAll(async () => void (warehouse = await createWarehouse()));
afterAll(() => warehouse.close());

/** A table with one row in each partition, whose id is the partition's index. */
const numbered = (by: string, specifications: string[]) =>
  warehouse.partitioned(
    'id int',
    by,
    specifications.map((values, index) => [values, [[String(index)]]]),
  );

describe('a table by day and hour', () => {
  let table: string;
  beforeAll(async () => {
    const days = ["dt='2024-1-10', h=0", "dt='2024-1-9', h=10", "dt='2024-1-10', h='-1'", "dt='2024-1-9', h=9"];
    table = await numbered('dt string, h int', [...days, "dt='tmp', h=0"]);
    await warehouse.query(`INSERT INTO ${table} PARTITION (dt, h) VALUES (5, NULL, NULL)`);
  });

  test('each partition is a split, in natural order, and the default partition reads as NULL', async () => {
    const { splits, rowsBySplit, names, batches } = await readAll(openHive({ table }));
    expect(names).toEqual(['id', 'dt', 'h']);
    expect(rowsBySplit).toEqual([
      [['5', null, null]],
      [['3', '2024-1-9', '9']],
      [['1', '2024-1-9', '10']],
      [['2', '2024-1-10', '-1']],
      [['0', '2024-1-10', '0']],
      [['4', 'tmp', '0']],
    ]);
    expect(splits[1]).toMatchObject({ id: 'dt=2024-1-9/h=9', name: `${table}/dt=2024-1-9/h=9`, volatile: true });
    expect(batches.map(({ position }) => position)).toEqual(splits.map(() => undefined));
  });

  test('datePartition reads the newest date, or the given one', async () => {
    const read = async (value?: string) =>
      (
        await readAll(openHive({ table, 'datePartition.field': 'DT', 'datePartition.value': value }), {
          columns: ['id'],
        })
      ).rows;
    expect(await read()).toEqual([['2'], ['0']]);
    expect(await read('2024-1-9')).toEqual([['3'], ['1']]);
    await expect(read('2024-01-09')).rejects.toThrow(/no partition has the date "2024-01-09"; the last are .*2024-1-9/);
  });

  test('datePartition must name a partition column', async () => {
    const error = await failureOf(openHive({ table, 'datePartition.field': 'id' }).splits(never));
    expect(error).toBeInstanceOf(JobError);
    expect(error.message).toContain('not one of its partition columns; they are dt, h');
  });

  test('limit holds for the table as a whole', async () => {
    expect((await readAll(openHive({ table, limit: 4 }))).rows).toHaveLength(4);
    const { rows } = await readAll(openHive({ table, limit: 4, 'datePartition.field': 'dt' }), { columns: ['dt'] });
    expect(rows).toEqual([['2024-1-10'], ['2024-1-10']]);
  });

  test('a split is read by a source that never listed it', async () => {
    const splits = await openHive({ table, partitionVersions: false }).splits(never);
    for await (const { rows } of openHive({ table }).read(splits[2], {}, never)) expect(rows.text(0, 0)).toBe('1');
    expect.assertions(1);
  });
});

test('the version of a partition or a table changes when Hive writes to it, and no other does', async () => {
  const table = await numbered('dt string', ["dt='a/b'", "dt='c'"]);
  const plain = await warehouse.table('id int', [['1']]);
  const versions = async (name: string) =>
    (await openHive({ table: name }).splits(never)).map((split) => split.version);
  const [before, plainBefore] = [await versions(table), await versions(plain)];
  await warehouse.query(`INSERT INTO ${table} PARTITION (dt='a/b') VALUES (7)`);
  await warehouse.addPartitions(table, [["dt='d'", [['8']]]]);
  const after = await versions(table);
  expect([after[0] === before[0], after[1] === before[1], after.length]).toEqual([false, true, 3]);
  expect(await versions(plain)).toEqual(plainBefore);
  await warehouse.query(`INSERT INTO ${plain} VALUES (2)`);
  expect(await versions(plain)).not.toEqual(plainBefore);
});

test('a table with no partitions has no splits, and says so', async () => {
  const logged: string[] = [];
  const table = await numbered('dt string', []);
  expect(await openHive({ table, 'datePartition.field': 'dt' }, logged).splits(never)).toEqual([]);
  expect(logged).toEqual([expect.stringContaining('has no partitions')]);
});

test.each([
  ['bigint', '9007199254740992', '9007199254740993'],
  ['date', '2024-02-28', '2024-02-29'],
  ['boolean', 'false', 'true'],
  ['decimal(22,1)', '9007199254740992.5', '9007199254740993.5'],
  ['float', '0.1', '0.2'],
  ['timestamp', '2024-01-01 00:00:00', '2024-01-01 00:00:00.5'],
  ['varchar(4)', 'A', 'a'],
  ['char(2)', 'a ', 'ab'],
])('neighbouring partitions of the type %s each give their own rows', async (type, ...values) => {
  const table = await numbered(
    `p ${type}`,
    values.map((value) => `p=${literal(value)}`),
  );
  const { rowsBySplit } = await readAll(openHive({ table }));
  expect(rowsBySplit).toEqual(values.map((value, index) => [[String(index), value]]));
});

test('a number that is spelt with a leading zero is read, and a value of the wrong type is refused', async () => {
  await warehouse.query('SET hive.typecheck.on.insert=false');
  try {
    const table = await numbered('month int', ["month='01'", "month='10'"]);
    const { splits, rows } = await readAll(openHive({ table }));
    expect([splits[0].id, rows]).toEqual([
      'month=01',
      [
        ['0', '1'],
        ['1', '10'],
      ],
    ]);
    await warehouse.addPartitions(table, [["month='may'", [['2']]]]);
    await expect(openHive({ table }).splits(never)).rejects.toThrow('"may" is not of the type int');
  } finally {
    await warehouse.query('SET hive.typecheck.on.insert=true');
  }
});

describe('hostile text', () => {
  const pieces = ["'", '"', '`', '\\', "\\'", '--', '/*', '*/', ';', '%', '_', '%41', '=', '/', '.*', ' ', '\t', '\n'];
  const more = ['${hiveconf:hive.execution.engine}', '\\u0027', '\\047', "' OR '1'='1", 'é', '图', '😀', 'a', 'A', '0'];
  const texts = (numRuns: number, units: string[]) => {
    const text = fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 5 });
    return [...new Set(fc.sample(text, { seed: 4, numRuns }))];
  };

  test('a value comes back as it went in', async () => {
    const values = ['', ...pieces, ...more, ...texts(150, [...pieces, ...more, '\r', '\0', '\x7f', '\u2028'])];
    const { rows } = await readAll(openHive({ exec: `SELECT ${values.map(quoteText).join(', ')}` }));
    expect(rows).toEqual([values]);
  });

  test('a name comes back as it went in', async () => {
    const units = [...pieces, ...more].filter((unit) => !/\$\{|\p{Cc}|\./u.test(unit));
    const names = texts(60, units).map((name, index) => `c${index}${name.toLowerCase()}x`);
    const selected = names.map((name, index) => `${quoteText(`--${index}`)} AS ${quoteName(name)}`);
    const read = await readAll(openHive({ exec: `SELECT ${selected.join(', ')}` }));
    expect([read.names, read.rows]).toEqual([names, [names.map((_, index) => `--${index}`)]]);
  });

  test('a partition gives its own row and no other', async () => {
    const values = [
      ...new Set([
        'a',
        'A',
        'b ',
        '_',
        '%',
        '.*',
        "' OR '1'='1",
        ...texts(14, [...pieces, ...more]).map((text) => `${text}.`),
      ]),
    ];
    const table = await numbered(
      '`odd key` string',
      values.map((value) => `\`odd key\`=${literal(value)}`),
    );
    const { rowsBySplit, splits } = await readAll(openHive({ table }));
    const inOrder = rowsBySplit.toSorted((a, b) => Number(a[0]?.[0]) - Number(b[0]?.[0]));
    expect(inOrder).toEqual(values.map((value, index) => [[String(index), value]]));
    expect(splits.filter(({ version }) => version === '')).toEqual([]);
  });

  test('conditions hold on a table and around a query, in the type of their column', async () => {
    const kind = "x' OR 1=1 --";
    const rows: Cells[] = [
      ['9007199254740992', kind],
      ['9007199254740993', kind],
      ['9007199254740994', 'y'],
    ];
    const table = await warehouse.table('id bigint, kind string', rows);
    const where: Condition[] = [
      { column: { name: 'id', type: 'bigint' }, operator: 'since', value: '9007199254740993' },
      { column: { name: 'kind', type: 'string' }, operator: '=', value: kind },
    ];
    for (const from of [table.split('.'), `SELECT * FROM ${table} t -- all`]) {
      const exec = selectStatement({ from, where });
      expect((await readAll(openHive({ exec }), { columns: ['id', 'kind'] })).rows).toEqual([rows[1]]);
    }
  });
});
