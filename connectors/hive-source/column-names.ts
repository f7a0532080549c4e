import { findColumn, JobError, missingColumn, Problems } from '../../src/api/index.ts';
import { listed, quote } from '../../src/text/index.ts';
import { SUBQUERY } from './sql.ts';

/** A column of a batch: its index in Hive's result, and its name. */
export interface Pick {
  readonly index: number;
  readonly name: string;
}

function bare(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1);
}

/**
 * Finds the wanted columns among Hive's columns, which are named like `id` or `users.id`. Each of these forms matches
 * the other, but `a.id` never matches `b.id`. If `wanted` is undefined, all columns are returned. Their names then keep
 * the prefix only where it is needed to tell two columns apart.
 */
export function pickColumns(given: readonly string[], wanted: readonly string[] | undefined, place: string): Pick[] {
  const names = given.map((name) => (name.startsWith(`${SUBQUERY}.`) ? name.slice(SUBQUERY.length + 1) : name));
  const bareNames = names.map(bare);
  const uses = new Map<string, number>();
  for (const name of bareNames) uses.set(name.toLowerCase(), (uses.get(name.toLowerCase()) ?? 0) + 1);
  const shown = bareNames.map((name, index) => (uses.get(name.toLowerCase()) === 1 ? name : names[index]));
  if (wanted === undefined) {
    return shown.map((name) => ({ index: findColumn(shown, name, place), name }));
  }

  const find = (name: string): number => {
    const exact = findColumn(names, name, place);
    if (exact >= 0) return exact;
    if (name.includes('.')) {
      // `database.table.column` also matches `table.column`.
      const shorter = findColumn(names, name.split('.').slice(-2).join('.'), place);
      return shorter >= 0 ? shorter : findColumn(names, bare(name), place);
    }
    const matches = names.filter((_, index) => bareNames[index].toLowerCase() === name.trim().toLowerCase());
    if (matches.length > 1) {
      throw new JobError(`${place}: the column ${quote(name)} could be any of ${listed(matches)}. Name one in full.`);
    }
    return findColumn(bareNames, name, place);
  };
  const picks = wanted.map((name) => ({ index: find(name), name }));
  const missing = picks.filter(({ index }) => index < 0).map(({ name }) => missingColumn(shown, name, place));
  if (missing.length > 0) throw missing.length === 1 ? missing[0] : new JobError(new Problems(missing).message);
  return picks;
}
