import { describe, expect, test } from 'vitest';
import { pickColumns } from '../../../connectors/hive-source/column-names.ts';
import { parseDescription } from '../../../connectors/hive-source/description.ts';
import { inNaturalOrder, parsePartition } from '../../../connectors/hive-source/partitions.ts';
import { checkQuery, parseTableName } from '../../../connectors/hive-source/sql-text.ts';
import { quoteName, selectStatement, withLimit, withoutRows } from '../../../connectors/hive-source/sql.ts';

describe("a user's query", () => {
  test('loses the semicolon and comments at its end, and nothing else', () => {
    const query = "-- it's first\n(SELECT ';', \"insert into\", `--` /* ; */ FROM t) WHERE a = '\\'--'";
    expect(checkQuery(`${query} ; -- done\n`)).toBe(query);
  });

  test.each([
    'DROP TABLE t',
    'INSERT OVERWRITE TABLE t SELECT 1',
    'WITH a AS (SELECT 1) insert /* quietly */ overwrite TABLE t SELECT * FROM a',
    'FROM a INSERT INTO t SELECT *',
    'USE db; SELECT 1',
    '-- SELECT 1',
  ])('is refused unless it is one that only reads: %s', (sql) => {
    expect(() => checkQuery(sql)).toThrow(/^must be (one|a) query/);
  });

  test('gets a LIMIT only where it has none of its own', () => {
    const inner = "SELECT 'limit 1', `limit` FROM (SELECT * FROM t LIMIT 9) q";
    expect([withLimit(inner, 5), withoutRows(inner)]).toEqual([`${inner}\nLIMIT 5`, `${inner}\nLIMIT 0`]);
    const own = 'SELECT a FROM t limit 9 offset 2';
    expect([withLimit(own, 5), withoutRows(own)]).toEqual([own, 'SELECT a FROM t \nLIMIT 0']);
  });
});

test('a partition is selected by its wanted columns and its quoted values', () => {
  const columns = [
    { name: 'k`', type: 'string' },
    { name: 'n', type: 'bigint' },
  ];
  const { where } = parsePartition('k`=%27%25--${/n=7', columns, 't');
  expect(selectStatement({ from: parseTableName('db.`my-t`')!, columns: ['a', 'b c'], where })).toBe(
    "SELECT `a`, `b c` FROM `db`.`my-t` WHERE `k``` = '\\047\\045\\055-\\044\\173' AND `n` = CAST('7' AS bigint)",
  );
});

test.each(['${env:HOME}', 'a\nb', ''])('the name %j, which Hive would change before parsing it, is refused', (name) => {
  expect(() => quoteName(name)).toThrow('cannot be written');
});

test.each([
  ['string', ['__HIVE_DEFAULT_PARTITION__', '01', '1', '2', '10', '99999999999999999999', 'B', 'a9', 'a10']],
  ['double', ['__HIVE_DEFAULT_PARTITION__', '-10.0', '-9.0', '0.25', '0.5']],
])('partitions of the type %s have one order, whichever they are listed in', (type, values) => {
  const partitions = values.map((value) => parsePartition(`p=${value}`, [{ name: 'p', type }], 't'));
  expect(inNaturalOrder(partitions.toReversed())).toEqual(partitions);
  expect(inNaturalOrder(partitions)).toEqual(partitions);
});

test("a column of one table is not taken for another's, and every missing one is named", () => {
  const names = ['a.id', 'b.id', 'a.name', 'total'];
  expect(pickColumns(names, undefined, 'exec').map(({ name }) => name)).toEqual(['a.id', 'b.id', 'name', 'total']);
  expect(() => pickColumns(names, ['b.name', 'totl'], 'exec')).toThrow(/no column "b.name".*\n.*Did you mean "total"/);
});

test('a description may have headings, padding and comments of several lines', () => {
  const heading = [
    ['# col_name  ', 'data_type  ', 'comment'],
    ['', null, null],
  ];
  const { columns, partitionColumns } = parseDescription([
    ...heading,
    ['id    ', 'bigint   ', 'first line'],
    ['      ', '         ', 'second line'],
    ['# of rows', 'int', ''],
    ['# Partition Information', null, null],
    ...heading,
    ['dt    ', 'string   ', ''],
    ['# Detailed Table Information', null, null],
    ['Owner:  ', 'etl  ', null],
  ]);
  expect(columns.map(({ name }) => name)).toEqual(['id', '# of rows', 'dt']);
  expect(partitionColumns).toEqual([{ name: 'dt', type: 'string' }]);
});
