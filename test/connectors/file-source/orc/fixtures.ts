import { readFileSync } from 'node:fs';

/** One of the files that pyarrow and Java's ORC library wrote for these tests. */
export function fixture(name: string): Buffer {
  return readFileSync(new URL(`../../../fixtures/orc/${name}.orc`, import.meta.url));
}
