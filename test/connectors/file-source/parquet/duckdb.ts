import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { folderOf } from '../reading.ts';

const settings = { threads: '1', autoinstall_known_extensions: 'false' };
export const duckdb = await (await DuckDBInstance.create(':memory:', settings)).connect();
await duckdb.run("SET TimeZone = 'UTC'");

export const literal = (text: string | null) => (text === null ? 'NULL' : `'${text.replaceAll("'", "''")}'`);

/** The result of a query, as DuckDB writes it to a Parquet file. */
export async function parquetOf(query: string, options = ''): Promise<Buffer> {
  const path = join(folderOf({}), 'file.parquet');
  await duckdb.run(`COPY (${query}) TO ${literal(path)} (FORMAT parquet${options && `, ${options}`})`);
  return readFileSync(path);
}
