import { columnIn, missingColumn, Problems, type Schema } from '../../api/index.ts';
import type { EntryPlan } from '../plan.ts';

/** Throws if a required column is missing. A source that is asked for all columns cannot check this itself. */
export function requireColumns(entry: EntryPlan, schema: Schema, place: string): void {
  const names = schema.map(({ name }) => name);
  const missing = entry.needs.filter((name) => columnIn(schema, name) < 0);
  if (missing.length > 0) throw new Problems(missing.map((name) => missingColumn(names, name, place)));
}
