import type { RowBatch } from '../api/index.ts';

/** Formats a row as a JSON object of strings, for a dead letter. Binary cells are encoded in base64. */
export function rowAsJson(rows: RowBatch, row: number): Buffer {
  const cells = rows.schema.map(({ name, type }, column) => {
    const start = rows.start(row, column);
    const encoding = type.kind === 'binary' ? 'base64' : 'utf8';
    return [name, start < 0 ? null : rows.bytes.toString(encoding, start, rows.end(row, column))];
  });
  return Buffer.from(JSON.stringify(Object.fromEntries(cells)));
}
