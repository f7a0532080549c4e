import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { expect, vi } from 'vitest';
import { objectOf } from '../../../../connectors/file-source/json-lines.ts';
import { readTail } from '../../../../connectors/file-source/orc/tail.ts';
import type { OrcType } from '../../../../connectors/file-source/orc/types.ts';
import { fileOf, parse } from '../reading.ts';
import { needs } from '../../../harness/requirements.ts';

const folder = fileURLToPath(new URL('../../../../../shared/formats/orc', import.meta.url));
const names = existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.orc')) : [];

/** With numbers as text, so that none is rounded. */
function parsed(line: string): unknown {
  return JSON.parse(
    line.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (token) => (token[0] === '"' ? token : `"${token}"`)),
  );
}

/** One form for our JSON and for that of Apache's C++ tool, which printed the expected rows. */
function common(value: unknown, type: OrcType): unknown {
  if (value === null) return null;
  const text = value as string;
  const fields = value as Record<string, unknown>;
  const [first, second] = type.children;
  switch (type.kind) {
    case 'struct':
      return type.names.map((name, i) => common(fields[name], type.children[i]));
    case 'list':
      return (value as unknown[]).map((item) => common(item, first));
    case 'map': {
      const entries = Array.isArray(value) ? value.map((entry) => [entry.key, entry.value]) : Object.entries(fields);
      return entries.map(([key, item]) => [key, common(item, second)]);
    }
    case 'union':
      return [fields.tag, common(fields.value, type.children[Number(fields.tag)])];
    case 'binary':
      return Array.isArray(value) ? Buffer.from(value.map(Number)).toString('base64') : value;
    case 'float':
      return Math.fround(Number(text));
    case 'double':
      return Number(text);
    case 'timestamp':
      return text.replace(/\.0$/, '');
    case 'decimal':
      // The tool cuts decimals that have no precision to six places.
      return type.precision === 0 ? text.replace(/(\.\d{6})\d+/, '$1') : text;
    default:
      return value;
  }
}

needs('samples').it.each(names.length === 0 ? ['each sample'] : names)(
  '%s in ../shared/formats/orc reads as its expected rows',
  async (name) => {
    vi.stubEnv('TZ', 'UTC');
    const bytes = readFileSync(join(folder, name));
    const { root } = await readTail(fileOf(bytes).file);
    const { batches, bad } = await parse('orc', bytes);
    const lines = batches.flatMap(({ rows }) => Array.from({ length: rows.length }, (_, row) => objectOf(rows, row)));
    // The zstd sample has no expected file of its own: Apache's test writes the same rows as for lz4.
    const result = name.replace('testZstd.0.12', 'testLz4').replace(/orc$/, 'jsn.gz');
    const printed = gunzipSync(readFileSync(join(folder, 'expected', result)));
    const expected = printed.toString().split('\n').slice(0, -1);
    expect([lines.length, bad]).toEqual([expected.length, []]);
    for (const [row, line] of lines.entries()) {
      const ours = parsed(line) as Record<string, unknown>;
      const got = JSON.stringify(common(root.kind === 'struct' ? ours : ours.value, root));
      const wanted = JSON.stringify(common(parsed(expected[row]), root));
      if (got !== wanted) expect(got, `row ${row + 1}`).toBe(wanted);
    }
  },
);
