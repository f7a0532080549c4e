import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { InputFile } from '../../../connectors/file-source/format.ts';
import { formats } from '../../../connectors/file-source/formats.ts';
import { fileSource } from '../../../connectors/file-source/index.ts';
import type { Logger, Raw, ReadRequest, Settings, Source, SourceBatch, Values } from '../../../src/api/index.ts';
import { type Cells, cellsOf, collect, type Table } from '../source-conformance.ts';

export type Given = Readonly<Record<string, Raw>>;
export type Files = Readonly<Record<string, string | Buffer>>;

export const never = new AbortController().signal;
export const silent: Logger = { info() {}, warn() {} };

export function valuesOf<S extends Settings>(declared: S, given: Given): Values<S> {
  const values = Object.entries(declared).map(([key, setting]) => {
    const raw = given[key] ?? setting.default;
    return [key, raw === undefined ? undefined : setting.format.parse(raw)];
  });
  return Object.fromEntries(values) as Values<S>;
}

/** `given` holds the settings of both the job and the entry. */
export function configOf(type: string, given: Given) {
  return { type, job: valuesOf(fileSource.jobSettings, given), entry: valuesOf(fileSource.entrySettings, given) };
}

export function openSource(type: string, given: Given, directory = '/', log = silent): Source {
  const source = fileSource.open(configOf(type, given), { directory, log });
  onTestFinished(() => source.close());
  return source;
}

/** The rows of all splits. */
export async function rowsOf(source: Source, request: ReadRequest = {}): Promise<Cells[]> {
  const batches: SourceBatch[] = [];
  for (const split of await source.splits(never)) batches.push(...(await collect(source.read(split, request, never))));
  return batches.flatMap(cellsOf);
}

/** A folder that lasts as long as the test. */
export function folderOf(files: Files): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'file-source-')));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** One file for each split: CSV with a header, or JSON lines. */
export function filesOf(type: string, { columns, splits }: Table): Files {
  const csv = (row: Readonly<Cells>) =>
    row.map((cell) => (cell === null ? '' : `"${cell.replaceAll('"', '""')}"`)).join();
  const json = (row: Cells) => JSON.stringify(Object.fromEntries(columns.map((name, i) => [name, row[i]])));
  const lines = (rows: readonly Cells[]) => (type === 'csv' ? [columns, ...rows].map(csv) : rows.map(json));
  return Object.fromEntries(splits.map((rows, i) => [`part-${i}.${type}`, `${lines(rows).join('\n')}\n`]));
}

/** A file in memory that arrives in chunks of the given sizes, over and over. */
export function fileOf(content: string | Buffer, chunks: readonly number[] = [65_536]) {
  const bytes = Buffer.from(content);
  const usage = { streamed: 0, open: 0 };
  const file: InputFile = {
    name: 'data',
    path: '/data',
    size: bytes.length,
    async *stream(start) {
      usage.open++;
      try {
        for (let at = start, i = 0; at < bytes.length; i++) {
          const chunk = Buffer.from(bytes.subarray(at, at + chunks[i % chunks.length]));
          at += chunk.length;
          usage.streamed += chunk.length;
          yield chunk;
        }
      } finally {
        usage.open--;
      }
    },
    range: async (start, end) => bytes.subarray(start, end),
  };
  return { file, usage };
}

export interface Options extends ReadRequest {
  readonly set?: Given;
  readonly chunks?: readonly number[];
}

export function summaryOf(batches: readonly SourceBatch[]) {
  return {
    rows: batches.flatMap(cellsOf),
    lines: batches.flatMap((batch) => Array.from(batch.lines)),
    bad: batches
      .flatMap((batch) => batch.unreadable)
      .map(({ line, raw, error }) => [line, error.reason, Buffer.from(raw).toString('latin1')] as const),
  };
}

/** Reads bytes as a format does. If the read fails, `error` holds the cause. */
export async function attempt(type: string, content: string | Buffer, { set, chunks, ...request }: Options = {}) {
  const warnings: string[] = [];
  const log = { ...silent, warn: (message: string) => void warnings.push(message) };
  const reader = formats.get(type)!.open(configOf(type, { path: 'data', ...set }).entry, log);
  const { file, usage } = fileOf(content, chunks);
  const batches: SourceBatch[] = [];
  let error: Error | undefined;
  try {
    for await (const batch of reader.read(file, request)) batches.push(batch);
  } catch (thrown) {
    error = thrown as Error;
  }
  const names = batches.at(-1)?.rows.schema.map(({ name }) => name);
  const messages = batches.flatMap((batch) => batch.unreadable.map((row) => row.error.message));
  return { ...summaryOf(batches), names, messages, batches, warnings, usage, error };
}

export async function parse(type: string, content: string | Buffer, options?: Options) {
  const result = await attempt(type, content, options);
  if (result.error !== undefined) throw result.error;
  return result;
}
