// Generated inputs. Each is a folder under .stack/bench that is written once.
import { createWriteStream, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ACTION_COLUMNS, writeMooc } from '../demo/mooc.ts';
import { classPathOf, java } from '../stack/java.ts';
import { stackFolder } from '../stack/service.ts';
import { BATCH } from './rig.ts';
import { startMeasured } from './usage.ts';

const TYPES = ['bigint', 'bigint', 'string', 'double', 'double', 'double', 'double', 'double', 'boolean'];

/** As Hive declares them. */
export const ACTION_TABLE = ACTION_COLUMNS.map((name, at) => `${name} ${TYPES[at]}`).join(', ');

/** The edge's properties, each with the place of its column. */
export const PROPERTIES = [0, 3, 4, 5, 6, 7, 8].map((index) => ({
  index,
  name: ACTION_COLUMNS[index],
  type: TYPES[index].replace('bigint', 'int').replace('boolean', 'bool'),
}));

export const WIDE_COLUMNS = Array.from({ length: 40 }, (_, at) => `text${at}`);

export const ACTION_EDGE = `EDGE action(${PROPERTIES.map(({ name, type }) => `\`${name}\` ${type}`)})`;
export const WIDE_TAG = `TAG wide(${WIDE_COLUMNS.map((name) => `${name} string`)})`;

/** The `edges` of a job, ours or Exchange's. `source` is the settings that say where the rows are. */
export function actionEntry(source: string, named = true): string {
  const column = (index: number) => (named ? ACTION_COLUMNS[index] : `_c${index}`);
  return `edges: [{ name: action, ${source}, batch: ${BATCH}
    fields: [${PROPERTIES.map(({ index }) => column(index))}], nebula.fields: [${PROPERTIES.map(({ name }) => name)}]
    source.field: ${column(1)}, target { field: ${column(2)}, policy: hash }, ranking: ${column(0)} }]`;
}

export const fileSource = (format: string, path: string) => `type.source: ${format}, path: ${JSON.stringify(path)}`;

async function cached(name: string, file: string, write: (path: string, folder: string) => Promise<unknown>) {
  const folder = join(stackFolder, 'bench', name);
  // The mark also tells the file source not to wait for the files to settle.
  if (!existsSync(join(folder, '_SUCCESS'))) {
    console.error(`Generating ${name}`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    await write(join(folder, file), folder);
    writeFileSync(join(folder, '_SUCCESS'), '');
  }
  return join(folder, file);
}

/** A file of what `line` gives for each number below `rows`, after `head`. */
export function linesFile(name: string, rows: number, line: (row: number) => string, head = ''): Promise<string> {
  function* pieces() {
    yield head;
    for (let row = 0; row < rows;) {
      let piece = '';
      while (row < rows && piece.length < 65_536) piece += line(row++);
      yield piece;
    }
  }
  return cached(`${name}-${rows}`, 'rows.csv', (path) => pipeline(pieces(), createWriteStream(path)));
}

export function actionsCsv(rows: number): Promise<string> {
  return cached(`csv-${rows}`, 'actions.csv', async (_, folder) => {
    const { users, courses } = await writeMooc(folder, { actions: rows });
    for (const file of [users, courses]) rmSync(file);
  });
}

/** Written by DuckDB, with its defaults: Snappy, and dictionaries where they pay. */
export async function actionsParquet(rows: number): Promise<string> {
  const csv = await actionsCsv(rows);
  return cached(`parquet-${rows}`, 'actions.parquet', async (path) => {
    const { DuckDBInstance } = await import('@duckdb/node-api');
    const database = await DuckDBInstance.create();
    const connection = await database.connect();
    const text = (value: string) => `'${value.replaceAll("'", "''")}'`;
    const columns = ACTION_COLUMNS.map((name, at) => `${name}: '${TYPES[at]}'`);
    await connection.run(`COPY (FROM read_csv(${text(csv)}, header = false, columns = {${columns}})) TO ${text(path)}`);
    connection.closeSync();
    database.closeSync();
  });
}

/** Written by Hive's ORC library, with its defaults: zlib, and stripes of 64 MiB. */
export async function actionsOrc(rows: number): Promise<string> {
  const csv = await actionsCsv(rows);
  return cached(`orc-${rows}`, 'actions.orc', async (path) => {
    const schema = `struct<${ACTION_COLUMNS.map((name, at) => `${name}:${TYPES[at]}`)}>`;
    const writer = join(import.meta.dirname, 'WriteOrc.java');
    await startMeasured([...java(await classPathOf('hive'), 1024), writer, schema, csv, path]).ended;
  });
}

const PHRASES = [
  'plain words of a usual length',
  'short',
  'someone@example.com',
  'https://example.com/items/page',
  'Zürich 東京',
  '"with a comma, (brackets) and ""quotes"""',
  'C:\\folder\\file',
];

/** About a kilobyte a row. Some cells need quotes in CSV, and some need escapes in nGQL. */
export function wideCsv(rows: number): Promise<string> {
  const cell = (row: number, at: number) => {
    const noise = Math.imul(row * WIDE_COLUMNS.length + at, 0x9e3779b1) >>> 0;
    return PHRASES[noise % PHRASES.length].replace(/^"?/, `$&${noise.toString(36)} `);
  };
  const line = (row: number) => `${row},${WIDE_COLUMNS.map((_, at) => cell(row, at))}\n`;
  return linesFile('wide', rows, line, `id,${WIDE_COLUMNS}\n`);
}
