import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FatalError, JobError } from '../../../../src/api/index.ts';
import { attempt, type Options, parse } from '../reading.ts';
import { chunkSizes, readEveryWay } from '../resumption.ts';

const json = (content: string | Buffer, options?: Options) => parse('json', content, options);

test('a bad line is unreadable with its number and bytes, and blank lines are skipped', async () => {
  const result = await json('\ufeff{"a":1}\r\n \t\n {"a":\r[]\n{"a":2}', { columns: ['a'] });
  expect([result.rows, result.lines]).toEqual([
    [['1'], ['2']],
    [1, 5],
  ]);
  expect(result.bad).toEqual([
    [3, 'invalid JSON', ' {"a":'],
    [4, 'not a JSON object', '[]'],
  ]);
});

test('a key that first shows on row 100,000 is found, and no row is lost to the search', async () => {
  const result = await json(`${'{"a":1}\n'.repeat(99_999)}{"b":null}\n`, { columns: ['a', 'b'] });
  expect(result.rows).toHaveLength(100_000);
  expect(result.usage.open).toBe(0);
});

test('a key in none of the first 100,000 rows is a mistake, raised before any batch', async () => {
  const content = `${'{"name":1}\n'.repeat(100_000)}{"nam":1}\n`;
  const { error, batches, usage } = await attempt('json', content, { columns: ['nam'] });
  expect(error).toBeInstanceOf(JobError);
  expect(error?.message).toMatch(/^data: there is no column "nam".*Did you mean "name"\?.*optionalFields/);
  expect([batches, usage.open]).toEqual([[], 0]);
});

test('the search ends as soon as every key that is not optional has been seen', async () => {
  const content = `${'{"a":1}\n'.repeat(10_000)}${'{"b":1}\n'.repeat(80_000)}`;
  const { usage } = await json(content, { columns: ['a', 'b', 'c'], set: { optionalFields: ['c'] } });
  expect(usage.streamed).toBeLessThan(content.length + 100_000);
});

test('a file in which no line is an object is said not to be JSON lines', async () => {
  await expect(json('a,b\n1,2\n', { columns: ['a'] })).rejects.toThrow(/is not JSON lines.*Line 1/);
});

test('with no columns requested, a key that comes late becomes a column too', async () => {
  const result = await json(`${'{"a":{"b":1}}\n'.repeat(10_000)}{"a.b":2,"A":3}\n{"a":{"b":4}}\n`);
  expect(result.names).toEqual(['a', 'a.b', 'A']);
  expect(result.rows.slice(-2)).toEqual([
    [null, '2', '3'],
    ['{"b":4}', null, null],
  ]);
});

test('with no columns requested, any repeated key makes its row unreadable', async () => {
  expect((await json('{"a":1}\n{"b":1,"b":2}\n')).bad).toEqual([[2, 'duplicate key', '{"b":1,"b":2}']]);
});

test('too many different keys are refused', async () => {
  const content = JSON.stringify(Object.fromEntries(Array.from({ length: 20_481 }, (_, i) => [i, 0])));
  await expect(json(content)).rejects.toThrow('more than 20,480 different keys');
});

test('an overlong line stops the read at its number, without reading it all', async () => {
  const options = { columns: ['a'], set: { maxRowBytes: '100000' } };
  const { error, rows, usage } = await attempt('json', `{"a":1}\n${' '.repeat(2_000_000)}`, options);
  expect(error).toBeInstanceOf(FatalError);
  expect(error?.message).toMatch(/^data:2: .*maxRowBytes/);
  expect(rows).toEqual([['1']]);
  expect(usage.streamed).toBeLessThan(500_000);
});

test('files with damaged lines read as JSON.parse reads each line, from any position and in any chunks', async () => {
  const columns = ['a', 'b', 'é"'];
  const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.string({ unit: 'binary' }));
  const line = fc.record({
    entries: fc.uniqueArray(fc.tuple(fc.constantFrom(...columns, 'other'), value), { selector: ([key]) => key }),
    cut: fc.option(fc.nat(), { freq: 2 }),
    end: fc.constantFrom('\n', '\r\n', '\r'),
  });
  const property = fc.asyncProperty(fc.array(line, { maxLength: 8 }), chunkSizes, async (lines, chunks) => {
    const texts = lines.map(({ entries, cut }) => {
      const text = JSON.stringify(Object.fromEntries(entries));
      return cut === null ? text : text.slice(0, 1 + (cut % (text.length - 1)));
    });
    const content = texts.map((text, i) => text + lines[i].end).join('');
    const result = await readEveryWay('json', content, { columns, chunks, set: { optionalFields: columns } });
    const cell = (item: unknown) => (item === null || typeof item === 'string' ? item : JSON.stringify(item));
    const objects = texts.filter((_, i) => lines[i].cut === null).map((text) => JSON.parse(text));
    expect(result.rows).toEqual(objects.map((object) => columns.map((name) => cell(object[name] ?? null))));
    expect(result.bad.map(([number]) => number)).toEqual(lines.flatMap(({ cut }, i) => (cut === null ? [] : [i + 1])));
  });
  await fc.assert(property, { seed: 8259, numRuns: 300 });
});
