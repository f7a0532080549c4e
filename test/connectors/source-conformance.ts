import { describe, expect, onTestFinished, test } from 'vitest';
import {
  JobError,
  type Json,
  type ReadRequest,
  type Source,
  type Split,
  type SourceBatch,
} from '../../src/api/index.ts';
import { onlyIf } from '../harness/requirements.ts';

export type Cells = (string | null)[];

/** What a source is to hold: text columns, and the rows of each split in the order of the splits. */
export interface Table {
  readonly columns: readonly string[];
  readonly splits: readonly (readonly Cells[])[];
}

/** Stores a table, and gives a way to open sources over it. It may clean up through `onTestFinished`. */
export type Provide = (table: Table) => Promise<() => Source>;

export function cellsOf({ rows }: Pick<SourceBatch, 'rows'>): Cells[] {
  return Array.from({ length: rows.length }, (_, row) => rows.schema.map((_, column) => rows.text(row, column)));
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

const columns = ['id', 'name', 'note'];
const awkward: Cells[] = [
  ['9223372036854775807', ' spaces stay ', null],
  ['007', '', 'a "quote", a comma and a \\'],
  ['-1', '图数据库 😀', 'two\nlines\r\n'],
  ['1.50', '\\N', 'NULL'],
];
const small: Table = { columns, splits: [awkward, [['5', 'five', null]]] };
const large: Table = { columns, splits: [Array.from({ length: 20_000 }, (_, i) => [`${i}`, `näme ${i}`, null])] };
const never = new AbortController().signal;

/** What every source must do. `resumes` is false for one whose rows have no stable order. */
export function describeSource(name: string, provide: Provide, { resumes = true } = {}): void {
  async function prepare(table: Table) {
    const open = await provide(table);
    const opened = () => {
      const source = open();
      onTestFinished(() => source.close());
      return source;
    };
    const source = opened();
    const splits = await source.splits(never);
    const read = (request: ReadRequest, index = 0) => collect(source.read(splits[index], request, never));
    return { source, splits, read, opened };
  }

  describe(`${name} keeps the contract of a source`, () => {
    test('its splits have distinct ids, and are the same on every call and in every process', async () => {
      const { source, splits, opened } = await prepare(small);
      expect(new Set(splits.map(({ id }) => id)).size).toBe(2);
      // Whether a split counts as complete changes as time passes.
      const lasting = (all: Split[]) => all.map((split) => ({ ...split, incomplete: undefined }));
      expect(lasting(await source.splits(never))).toEqual(lasting(splits));
      expect(lasting(await opened().splits(never))).toEqual(lasting(splits));
    });

    test('it gives every column and every cell unchanged, split by split', async () => {
      const { read } = await prepare(small);
      for (const [index, rows] of small.splits.entries()) {
        const batches = await read({}, index);
        expect(batches.flatMap(cellsOf)).toEqual(rows);
        expect(batches.flatMap((batch) => batch.unreadable)).toEqual([]);
        expect(batches[0].rows.schema.map((column) => column.name)).toEqual(columns);
      }
    });

    test('it gives the requested columns in the order and under the names of the request', async () => {
      const batches = await (await prepare(small)).read({ columns: ['NOTE', 'id'] });
      expect(batches[0].rows.schema.map((column) => column.name)).toEqual(['NOTE', 'id']);
      expect(batches.flatMap(cellsOf)).toEqual(awkward.map(([id, , note]) => [note, id]));
    });

    test('a column that it lacks is a mistake in the job, raised before any batch', async () => {
      const { source, splits } = await prepare(large);
      const batches = source.read(splits[0], { columns: ['id', 'nmae'] }, never);
      const first = batches[Symbol.asyncIterator]().next();
      await expect(first).rejects.toThrow(JobError);
      await expect(first).rejects.toThrow('nmae');
    });

    test('a large split comes in batches that stay as they were, with rising lines and progress', async () => {
      const { read, splits } = await prepare(large);
      const batches = await read({ columns });
      expect(batches.length).toBeGreaterThan(1);
      expect(batches.flatMap(cellsOf)).toEqual(large.splits[0]);
      expect(new Set(batches.map(({ rows }) => rows.schema)).size).toBe(1);
      const lines = batches.flatMap((batch) => Array.from(batch.lines));
      expect(lines).toHaveLength(large.splits[0].length);
      expect(lines.every((line, i) => line > (lines[i - 1] ?? 0))).toBe(true);
      const progress = batches.map((batch) => batch.progress ?? 0);
      expect(progress).toEqual(progress.toSorted((a, b) => a - b));
      if (splits[0].size !== undefined) expect(progress.at(-1)).toBe(splits[0].size);
    });

    onlyIf(resumes, 'a source whose rows have an order').it(
      'another process goes on from any stored position with the very next row',
      async () => {
        const { read, splits, opened } = await prepare(large);
        const batches = await read({ columns });
        const lines = (some: SourceBatch[]) => some.flatMap((batch) => Array.from(batch.lines));
        for (const [index, { position }] of batches.entries()) {
          const from = JSON.parse(JSON.stringify(position)) as Json;
          const rest = await collect(opened().read(splits[0], { columns, from }, never));
          expect(rest.flatMap(cellsOf)).toEqual(batches.slice(index + 1).flatMap(cellsOf));
          expect(lines(rest)).toEqual(lines(batches.slice(index + 1)));
        }
      },
    );

    test('it throws, and does not end as if all were read, once its signal aborts', async () => {
      const { source, splits } = await prepare(large);
      const stop = new AbortController();
      const batches = source.read(splits[0], { columns }, stop.signal)[Symbol.asyncIterator]();
      await batches.next();
      stop.abort();
      await expect(batches.next()).rejects.toThrow();
      await expect(source.splits(stop.signal)).rejects.toThrow();
    });

    test('it reads a split whole after a read of it was left early', async () => {
      const { source, splits, read } = await prepare(large);
      for await (const batch of source.read(splits[0], { columns }, never)) if (batch.rows.length > 0) break;
      expect((await read({ columns })).flatMap(cellsOf)).toEqual(large.splits[0]);
    });
  });
}
