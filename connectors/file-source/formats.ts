import { posix } from 'node:path';
import { avroFormat } from './avro/format.ts';
import { csvFormat } from './csv/format.ts';
import type { FileFormat } from './format.ts';
import { jsonFormat } from './json/format.ts';
import { orcFormat } from './orc/format.ts';
import { parquetFormat } from './parquet/format.ts';

/** By `type.source`. */
export const formats: ReadonlyMap<string, FileFormat> = new Map([
  ['csv', csvFormat],
  ['json', jsonFormat],
  ['orc', orcFormat],
  ['parquet', parquetFormat],
  ['avro', avroFormat],
]);

/** The `type.source` that a path's extension suggests. */
export function guessType(path: string): string | undefined {
  const extension = posix.extname(path).toLowerCase();
  return [...formats].find(([, format]) => format.extensions.includes(extension))?.[0];
}
