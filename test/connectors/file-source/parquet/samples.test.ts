import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse as parseCsv } from 'csv-parse/sync';
import { expect, test } from 'vitest';
import { printed } from '../printing.ts';
import { parse } from '../reading.ts';
import { duckdb, literal } from './duckdb.ts';
import { needs } from '../../../harness/requirements.ts';

const folder = fileURLToPath(new URL('../../../../../shared/formats/parquet', import.meta.url));
const names = existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.parquet')) : [];

/** Where DuckDB is no guide: the values that the README of apache/parquet-testing, or pyarrow, gives. */
const KNOWN: Record<string, string[]> = {
  'int96_from_spark.parquet': [
    '{"a":"2024-01-01 20:34:56.123456Z"}',
    '{"a":"2024-01-01 01:00:00Z"}',
    '{"a":"9999-12-31 03:00:00Z"}',
    '{"a":"2024-12-30 23:00:00Z"}',
    '{"a":null}',
    '{"a":"290000-12-30 23:00:00Z"}',
  ],
  'hadoop_lz4_compressed.parquet': [
    '{"c0":1593604800,"c1":"YWJj","v11":42.0}',
    '{"c0":1593604800,"c1":"ZGVm","v11":7.7}',
    '{"c0":1593604801,"c1":"YWJj","v11":42.125}',
    '{"c0":1593604801,"c1":"ZGVm","v11":7.7}',
  ],
};

/** Has DuckDB cast each of our cells to its own type for the column, and compare it with what it reads itself. */
async function differencesFromDuckDb(path: string) {
  const { batches } = await parse('parquet', readFileSync(path));
  const { schema } = batches[0].rows;
  const cells = batches.flatMap(({ rows }) =>
    Array.from({ length: rows.length }, (_, row) =>
      schema.map(({ type }, column) => {
        const start = rows.start(row, column);
        return start < 0
          ? null
          : rows.bytes.toString(type.kind === 'binary' ? 'hex' : 'utf8', start, rows.end(row, column));
      }),
    ),
  );
  const described = await duckdb.runAndReadAll(`DESCRIBE FROM read_parquet(${literal(path)})`);
  const theirs = described.getRows() as string[][];
  expect(schema.map(({ name }) => name)).toEqual(theirs.map(([name]) => name));
  const differs = schema.map(({ name, type }, i) => {
    const [cell, target] = [`cells[${i + 1}]`, theirs[i][1]];
    const text = target === 'BLOB' ? `encode(${cell})` : `${cell}${'nested' in type ? '::JSON' : ''}::${target}`;
    return `theirs."${name}" IS DISTINCT FROM ${type.kind === 'binary' ? `unhex(${cell})` : text}`;
  });
  const ours = `SELECT unnest(from_json(${literal(JSON.stringify(cells))}, '[["VARCHAR"]]')) AS cells`;
  const both = `(${ours}) POSITIONAL JOIN read_parquet(${literal(path)}) theirs`;
  return (await duckdb.runAndReadAll(`FROM ${both} WHERE cells IS NULL OR ${differs.join(' OR ')}`)).getRowsJson();
}

needs('samples').describe('the Parquet samples in ../shared/formats', () => {
  test.each(names.length === 0 ? ['each'] : names)('%s reads as expected, or as DuckDB reads it', async (name) => {
    const path = join(folder, name);
    const csv = path.replace('.parquet', '_expect.csv');
    const result = await parse('parquet', readFileSync(path));
    if (name in KNOWN) expect(printed(result)).toEqual(KNOWN[name]);
    else if (existsSync(csv)) {
      const cast = (cell: string, { quoting }: { quoting: boolean }) => (cell === '' && !quoting ? null : cell);
      expect(result.rows).toEqual(parseCsv(readFileSync(csv), { from: 2, cast }));
    } else {
      const [[count]] = (await duckdb.runAndReadAll(`SELECT count(*) FROM read_parquet(${literal(path)})`)).getRows();
      expect(result.rows).toHaveLength(Number(count));
      expect(await differencesFromDuckDb(path)).toEqual([]);
    }
  });
});
