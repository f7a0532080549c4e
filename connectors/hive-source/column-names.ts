import { findColumn, JobError, missingColumn, Problems } from '../../src/api/index.ts';
import { listed, quote } from '../../src/text/index.ts';
import { SUBQUERY } from './sql.ts';

/** A column of a batch: where it stands in Hive's result, and what it is called. */
export interface Pick {
  readonly index: number;
  readonly name: string;
}

function bare(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1);
}

/**
 * The wanted columns among Hive's, which calls them `id` or `users.id`. Either spelling finds either, but `a.id` never
 * finds `b.id`. With none wanted it is all of them, without the prefix unless that is what tells two apart.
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
      // `database.table.column` finds `table.column` too.
      const shorter = findColumn(names, name.split('.').slice(-2).join('.'), place);
      return shorter >= 0 ? shorter : findColumn(names, bare(name), place);
    }
    const twins = names.filter((_, index) => bareNames[index].toLowerCase() === name.trim().toLowerCase());
    if (twins.length > 1) {
      throw new JobError(`${place}: the column ${quote(name)} could be any of ${listed(twins)}. Name one in full.`);
    }
    return findColumn(bareNames, name, place);
  };
  const picks = wanted.map((name) => ({ index: find(name), name }));
  const missing = picks.filter(({ index }) => index < 0).map(({ name }) => missingColumn(shown, name, place));
  if (missing.length > 0) throw missing.length === 1 ? missing[0] : new JobError(new Problems(missing).message);
  return picks;
}
