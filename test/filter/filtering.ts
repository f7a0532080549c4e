import { type ColumnType, RowBatch, type Schema } from '../../src/api/index.ts';
import { Filter, parseCondition } from '../../src/filter/index.ts';

export type Cells = Record<string, string | null>;

/** What a filter makes of one row. Columns are text unless `types` says otherwise. */
export function outcome(text: string, cells: Cells, types: Record<string, ColumnType['kind']> = {}) {
  const schema = Object.keys(cells).map((name) => ({ name, type: { kind: types[name] ?? 'text' } })) as Schema;
  const result = new Filter([parseCondition(text)]).passes(schema)(RowBatch.of(schema, [Object.values(cells)]), 0);
  return result === true ? 'passes' : result === false ? 'filtered' : 'rejected';
}
