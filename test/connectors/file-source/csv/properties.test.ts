import { parse as oracle } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FatalError } from '../../../../src/api/index.ts';
import { attempt } from '../reading.ts';
import { chunkSizes, readEveryWay } from '../resumption.ts';

const runs = { seed: 20_240_229, numRuns: 300 };
const textOf = (units: string[], maxLength: number) => fc.string({ unit: fc.constantFrom(...units), maxLength });
const lineEnd = fc.constantFrom('\n', '\r\n', '\r', '\n\n', '\r\n\r');
const cell = fc.record({
  text: textOf(['a', '12345', ' ', ',', '"', '\\', 'N', '\n', '\r', '|', '\t', '\x01', 'é', '，', '😀'], 6),
  quoted: fc.boolean(),
});
const table = fc.integer({ min: 1, max: 4 }).chain((width) => {
  const row = fc.tuple(fc.array(cell, { minLength: width, maxLength: width }), lineEnd);
  // Rows of empty cells are skipped, which csv-parse does by other rules.
  const filled = row.filter(([cells]) => cells.some(({ text }) => text.trim() !== ''));
  return fc.array(filled, { minLength: 1, maxLength: 8 });
});

test('well-formed files read as csv-parse reads them, from any position and in any chunks', async () => {
  const separators = fc.constantFrom(',', '\t', '\x01', '|+|', '，');
  const property = fc.asyncProperty(
    table,
    separators,
    chunkSizes,
    fc.boolean(),
    async (rows, separator, chunks, bare) => {
      const write = ({ text, quoted }: { text: string; quoted: boolean }) =>
        quoted || /["\r\n]/.test(text) || text.includes(separator[0]) ? `"${text.replaceAll('"', '""')}"` : text;
      const lines = rows.map(([cells, end]) => cells.map(write).join(separator) + end).join('');
      const content = bare ? `\ufeff${lines.replace(/[\r\n]+$/, '')}` : lines;
      const expected = oracle(content.replace('\ufeff', ''), {
        delimiter: separator,
        record_delimiter: ['\r\n', '\n', '\r'],
        skip_empty_lines: true,
        cast: (value, { quoting }) => (!quoting && (value === '' || value === '\\N') ? null : value),
      });
      const result = await readEveryWay('csv', content, { set: { separator }, chunks });
      expect([result.rows, result.bad, result.error]).toEqual([expected, [], undefined]);
    },
  );
  await fc.assert(property, runs);
});

test("cells written with Spark's escapes come back unchanged under a header", async () => {
  const property = fc.asyncProperty(table, chunkSizes, async (rows, chunks) => {
    const names = rows[0][0].map((_, i) => `n${i}`);
    const lines = rows.map(
      ([cells, end]) => cells.map(({ text }) => `"${text.replace(/["\\]/g, '\\$&')}"`).join() + end,
    );
    const set = { header: 'true', escape: '\\' };
    const result = await readEveryWay('csv', `${names.join()}\n${lines.join('')}`, { set, chunks, columns: names });
    expect(result.rows).toEqual(rows.map(([cells]) => cells.map(({ text }) => text)));
  });
  await fc.assert(property, runs);
});

test('one stray quote anywhere harms only its own row, or stops the read at that row', async () => {
  const word = fc.oneof(textOf(['a', '1', ' '], 4), fc.constantFrom('"a,b"', '"x""y"', '""'));
  const lines = fc.array(
    fc.array(word, { minLength: 3, maxLength: 3 }).filter((row) => /[a1x]/.test(row.join())),
    { minLength: 2, maxLength: 12 },
  );
  const property = fc.asyncProperty(lines, fc.nat(), fc.nat(), async (cells, row, at) => {
    const good = cells.map((line) => line.join());
    const index = row % good.length;
    const cut = at % (good[index].length + 1);
    const damaged = good.with(index, `${good[index].slice(0, cut)}"${good[index].slice(cut)}`);
    const read = (some: string[]) => attempt('csv', ['a,b,c', ...some].join('\n'), { set: { header: 'true' } });
    const [clean, result] = [await read(good), await read(damaged)];
    const others = ({ rows, lines }: typeof clean) => rows.filter((_, i) => lines[i] !== index + 2);
    if (result.error !== undefined) expect(result.error.message).toContain(`data:${index + 2}:`);
    else {
      expect(others(result)).toEqual(others(clean));
      expect(result.rows.length + result.bad.length).toBe(good.length);
    }
  });
  await fc.assert(property, { ...runs, numRuns: 2000 });
});

test('arbitrary bytes read the same in any chunks, and no line goes missing', async () => {
  const noise = textOf(['a', 'a,b', 'a,b\n', ',', '|', '||', '"', '"', '\\', '\n', '\r', '\xc3', '\xa9', '\0'], 60);
  const settings = fc.record({
    header: fc.constantFrom('true', 'false'),
    encoding: fc.constant('utf-8'),
    separator: fc.constantFrom(',', ',', '||'),
    maxRowBytes: fc.constantFrom('16', '24', '1000'),
  });
  const property = fc.asyncProperty(noise, noise, settings, chunkSizes, async (first, second, set, chunks) => {
    const text = (set.header === 'true' ? `x${set.separator}y\n` : '') + first + second;
    const { rows, lines, bad, error } = await readEveryWay('csv', Buffer.from(text, 'latin1'), { set, chunks });
    if (error !== undefined) return void expect(error).toBeInstanceOf(FatalError);
    const split = (some: string) => some.split(/\r\n|\r|\n/);
    const unaccounted = split(text);
    if (set.header === 'true') unaccounted[0] = '';
    for (const [i, line] of lines.entries()) unaccounted.fill('', line - 1, line - 1 + split(rows[i].join()).length);
    for (const [line, , raw] of bad) unaccounted.fill('', line - 1, line - 1 + split(raw).length);
    expect(unaccounted.join('').replaceAll(set.separator, '').replaceAll('""', '')).toBe('');
  });
  await fc.assert(property, { ...runs, numRuns: 1000 });
});
