import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { objectOf } from '../../../connectors/file-source/json-lines.ts';
import type { SourceBatch } from '../../../src/api/index.ts';

export const fixture = (name: string) => readFileSync(new URL(`../../fixtures/${name}`, import.meta.url));

/** Rows as `nebula-connect read` prints them. */
export function printed({ batches }: { batches: readonly SourceBatch[] }): string[] {
  return batches.flatMap(({ rows }) => Array.from({ length: rows.length }, (_, row) => objectOf(rows, row)));
}

/** Copies of `bytes` with one to three of the bytes in `[from, to)` changed. */
export function damaged(bytes: Buffer, from = 0, to = bytes.length): fc.Arbitrary<Buffer> {
  const change = fc.tuple(fc.noBias(fc.integer({ min: from, max: to - 1 })), fc.integer({ min: 1, max: 255 }));
  return fc.array(change, { minLength: 1, maxLength: 3 }).map((changes) => {
    const copy = Buffer.from(bytes);
    for (const [at, bits] of changes) copy[at] ^= bits;
    return copy;
  });
}
