import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse as oracle } from 'csv-parse/sync';
import { expect, test } from 'vitest';
import { jsonLines } from '../../../connectors/file-source/index.ts';
import { collect } from '../source-conformance.ts';
import { configOf, never, openSource, rowsOf, silent } from './reading.ts';
import { needs } from '../../harness/requirements.ts';

const shared = fileURLToPath(new URL('../../../../shared', import.meta.url));

function filesIn(folder: string, extension: string): string[] {
  const names = readdirSync(join(shared, folder), { recursive: true, encoding: 'utf8' });
  const paths = names.filter((name) => name.endsWith(extension)).map((name) => join(shared, folder, name));
  expect(paths).not.toEqual([]);
  return paths;
}

needs('samples').describe('the CSV samples in ../shared/formats', () => {
  test('each prints as its expected result', async () => {
    for (const path of filesIn('formats/csv', '.csv')) {
      const config = configOf('csv', { path, header: 'true' });
      const parts = await collect(jsonLines(config, { directory: shared, log: silent }, never));
      const lines = parts.flatMap(({ text }) => text.split('\n').slice(0, -1));
      const json = readFileSync(path.replace(/csv$/, 'json'), 'utf8');
      // newlines_crlf.csv may have lost its CRs in a checkout, while its expected result keeps them as escapes.
      const expected = JSON.parse(readFileSync(path).includes('\r') ? json : json.replaceAll('\\r\\n', '\\n'));
      expect(
        lines.map((line) => JSON.parse(line)),
        path,
      ).toEqual(expected);
    }
  });
});

needs('samples').describe('the data sets in ../shared/data', () => {
  test('each CSV file reads as csv-parse reads it', async () => {
    for (const path of filesIn('data', '.csv')) {
      expect(await rowsOf(openSource('csv', { path })), path).toEqual(oracle(readFileSync(path), { bom: true }));
    }
  });

  test('each JSON file reads as JSON.parse reads its lines', async () => {
    for (const path of filesIn('data', '.json')) {
      const lines = readFileSync(path, 'utf8').trim().split('\n');
      const objects = lines.map((line) => JSON.parse(line));
      const columns = [...new Set(objects.flatMap(Object.keys))];
      const expected = objects.map((object) => columns.map((key) => object[key]?.toString() ?? null));
      expect(await rowsOf(openSource('json', { path }), { columns }), path).toEqual(expected);
    }
  });
});
