import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Cells } from '../../connectors/source-conformance.ts';
import { unique } from '../../harness/space.ts';
import { hiveClient } from '../../stack/hive-client.ts';

export type Warehouse = Awaited<ReturnType<typeof createWarehouse>>;

/** Whether `npm run test:compat` has put Spark Thrift Server in the place of Hive. */
export const isSpark = process.env.COMPAT_HIVE?.startsWith('spark') === true;

/** A literal that shares nothing with the connector's way of writing one. */
export function literal(text: string): string {
  return `'${text.replace(/[^a-z\d]/gi, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)}'`;
}

const ESCAPED_TEXT = `ROW FORMAT SERDE 'org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe'
  WITH SERDEPROPERTIES ('escape.delim'='\\\\', 'serialization.escape.crlf'='true')`;

/** A new database, whose tables are text files in a folder of this machine. */
export async function createWarehouse(server?: string) {
  const name = unique('test');
  const root = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-hive-'));
  const client = await hiveClient(server);
  await client.query(`CREATE DATABASE ${name}`);
  await client.query(`USE ${name}`);

  /** A folder with these rows. In a nested cell, \x02 separates items and \x03 a key from its value. */
  function folderOf(rows: readonly Cells[]): string {
    const folder = fs.mkdtempSync(path.join(root, 'rows-'));
    const cell = (text: string | null) =>
      text?.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r') ?? '\\N';
    fs.writeFileSync(path.join(folder, 'rows'), rows.map((row) => `${row.map(cell).join('\x01')}\n`).join(''));
    return literal(pathToFileURL(folder).href);
  }

  return {
    name,
    root,
    query: client.query,
    /** Gives the table's full name. */
    async table(columns: string, rows: readonly Cells[]): Promise<string> {
      const table = `${name}.${unique('t')}`;
      await client.query(`CREATE EXTERNAL TABLE ${table}(${columns}) ${ESCAPED_TEXT} LOCATION ${folderOf(rows)}`);
      return table;
    },
    /** Each partition is its specification, such as `dt='1'`, and its rows. */
    async partitioned(columns: string, by: string, partitions: readonly (readonly [string, readonly Cells[]])[]) {
      const table = `${name}.${unique('t')}`;
      const location = literal(pathToFileURL(fs.mkdtempSync(path.join(root, 'table-'))).href);
      await client.query(
        `CREATE EXTERNAL TABLE ${table}(${columns}) PARTITIONED BY (${by}) ${ESCAPED_TEXT} LOCATION ${location}`,
      );
      await this.addPartitions(table, partitions);
      return table;
    },
    async addPartitions(table: string, partitions: readonly (readonly [string, readonly Cells[]])[]) {
      const clauses = partitions.map(([values, rows]) => `PARTITION (${values}) LOCATION ${folderOf(rows)}`);
      if (clauses.length > 0) await client.query(`ALTER TABLE ${table} ADD ${clauses.join(' ')}`);
    },
    /** Removes the files. The tables stay in the metastore, since dropping them takes longer than the tests do. */
    async close() {
      await client.close();
      fs.rmSync(root, { recursive: true, force: true });
    },
  };
}
