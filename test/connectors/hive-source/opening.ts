import { onTestFinished } from 'vitest';
import { hiveSource } from '../../../connectors/hive-source/index.ts';
import type { ReadRequest, Settings, Source, Values } from '../../../src/api/index.ts';
import { cellsOf, collect } from '../source-conformance.ts';

export const never = new AbortController().signal;

export type Given = Record<string, string | number | boolean | undefined>;

/** Settings as a job file would give them. */
export function valuesOf<S extends Settings>(declared: S, given: Given): Values<S> {
  const values = Object.entries(declared).map(([key, setting]) => {
    const raw = given[key] === undefined ? setting.default : String(given[key]);
    return [key, raw === undefined ? undefined : setting.format.parse(raw)];
  });
  return Object.fromEntries(values);
}

/** A source from the settings of a job and an entry together. It is closed when the test ends. */
export function openHive(given: Given, logged: string[] = []): Source {
  const job = valuesOf(hiveSource.jobSettings, { 'hive.server': process.env.HIVE_SERVER, ...given });
  const log = { info: (line: string) => logged.push(line), warn: (line: string) => logged.push(line) };
  const source = hiveSource.open(
    { type: 'hive', job, entry: valuesOf(hiveSource.entrySettings, given) },
    { directory: '/', log },
  );
  onTestFinished(() => source.close());
  return source;
}

/** Every split of a source, read to its end. */
export async function readAll(source: Source, request: ReadRequest = {}) {
  const splits = await source.splits(never);
  const bySplit = [];
  for (const split of splits) bySplit.push(await collect(source.read(split, request, never)));
  const batches = bySplit.flat();
  return {
    splits,
    batches,
    rows: batches.flatMap(cellsOf),
    rowsBySplit: bySplit.map((own) => own.flatMap(cellsOf)),
    names: batches.at(0)?.rows.schema.map(({ name }) => name),
  };
}

/** What a promise is rejected with. */
export function failureOf(work: Promise<unknown>): Promise<Error> {
  return work.then(
    () => Promise.reject(new Error('It did not fail.')),
    (error: Error) => error,
  );
}
