import { posix } from 'node:path';
import { avroFormat } from './avro/format.ts';
import { csvFormat } from './csv/format.ts';
import type { FileFormat, InputFile } from './format.ts';
import { jsonFormat } from './json/format.ts';
import { orcFormat } from './orc/format.ts';
import { parquetFormat } from './parquet/format.ts';
import { openContent } from './text/content.ts';
import { binaryTypeOf } from './text/unpacking.ts';

/** The file formats, keyed by `type.source`. */
export const formats: ReadonlyMap<string, FileFormat> = new Map([
  ['csv', csvFormat],
  ['json', jsonFormat],
  ['orc', orcFormat],
  ['parquet', parquetFormat],
  ['avro', avroFormat],
]);

/** The `type.source` that a path's extension suggests. */
export function guessType(path: string): string | undefined {
  const extension = posix.extname(path.replace(/\.(gz|gzip|deflate|snappy|bz2|zst|zstd|lz4)$/i, '')).toLowerCase();
  return [...formats].find(([, format]) => format.extensions.includes(extension))?.[0];
}

/** The `type.source` that a file's first bytes suggest. */
export async function typeByContent(file: InputFile, encoding: string | undefined): Promise<string> {
  const binary = binaryTypeOf(await file.range(0, Math.min(file.size, 16)));
  if (binary !== undefined) return binary;
  const { head, chunks } = await openContent(file, encoding);
  await chunks.return?.();
  return /^\s*(\[\s*)?\{\s*["}]/.test(head.toString()) ? 'json' : 'csv';
}
