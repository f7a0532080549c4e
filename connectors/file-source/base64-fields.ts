import {
  BadRecordError,
  columnIn,
  perSchema,
  RowBatchBuilder,
  type Schema,
  type SourceBatch,
  type UnreadableRow,
} from '../../src/api/index.ts';
import { rowAsJson } from '../../src/formats/row-json.ts';

/** Decodes the named columns of each batch from base64 into bytes. A row with invalid base64 is unreadable. */
export function base64Decoder(fields: readonly string[]): (batch: SourceBatch) => SourceBatch {
  const layoutOf = perSchema((given) => {
    const columns = new Set(fields.map((name) => columnIn(given, name)));
    const schema: Schema = given.map((own, at) => (columns.has(at) ? { ...own, type: { kind: 'binary' } } : own));
    return { columns, schema };
  });
  return (batch) => {
    const { rows } = batch;
    const { columns, schema } = layoutOf(rows.schema);
    const out = new RowBatchBuilder(schema, rows.bytes.length, rows.length);
    const lines: number[] = [];
    const unreadable: UnreadableRow[] = [...batch.unreadable];
    for (let row = 0; row < rows.length; row++) {
      const wrong = schema.find((_, column) => {
        const [start, end] = [rows.start(row, column), rows.end(row, column)];
        const text = start >= 0 && columns.has(column) ? rows.bytes.toString('latin1', start, end) : undefined;
        const bytes = text === undefined ? undefined : Buffer.from(text, 'base64');
        out.add(start < 0 ? null : (bytes ?? rows.bytes.subarray(start, end)));
        return bytes?.toString('base64') !== text;
      });
      if (wrong === undefined) {
        out.endRow();
        lines.push(batch.lines[row]);
        continue;
      }
      out.dropRow();
      const message = `column ${wrong.name} is not base64. Fix the row, or remove the column from base64Fields.`;
      const error = new BadRecordError('not base64', message, { column: wrong.name });
      unreadable.push({ line: batch.lines[row], raw: rowAsJson(rows, row), error });
    }
    return { ...batch, rows: out.build(), lines, unreadable };
  };
}
