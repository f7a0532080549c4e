import { BadRecordError, type Changes } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import type { Binding } from './binding.ts';

/** Each row's key as nGQL, which has one spelling for each vertex or edge. */
export function identify(binding: Binding, changes: readonly Changes[]): (string | undefined)[] {
  const out = new ByteWriter();
  return changes.flatMap(({ action, rows }) => {
    const writeKey = binding.keyWriter(rows.schema, action === 'tombstone');
    return Array.from({ length: rows.length }, (_, row) => {
      out.length = 0;
      try {
        writeKey(rows, row, out);
      } catch (error) {
        if (error instanceof BadRecordError) return undefined;
        throw error;
      }
      return out.buffer.toString('utf8', 0, out.length);
    });
  });
}
