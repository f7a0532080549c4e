import { BadRecordError, type Changes } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import type { Binding } from './binding.ts';

/** Returns each row's key as nGQL text. The text is canonical: the same vertex or edge always gives the same text. */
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
