import { columnIn, missingColumn, Problems, type Schema } from '../../api/index.ts';
import type { EntryPlan } from '../plan.ts';

/** A source that is asked for every column cannot know which of them the entry needs. */
export function requireColumns(entry: EntryPlan, schema: Schema, place: string): void {
  const names = schema.map(({ name }) => name);
  const missing = entry.needs.filter((name) => columnIn(schema, name) < 0);
  if (missing.length > 0) throw new Problems(missing.map((name) => missingColumn(names, name, place)));
}
