// Translates the jobs of Spark Writer, and of Exchange 1.0, which was derived from it.
import type { HoconObject, HoconValue } from '../hocon/index.ts';
import { at, entriesOf, list, put, rename, supply, text, textOf } from './tree.ts';

export function fromSparkWriter(job: HoconObject): void {
  rename(job, 'nebula.addresses', 'nebula.address.graph');
  for (const entry of entriesOf(job)) {
    if (textOf(at(entry, 'type')) !== undefined) rename(entry, 'type', 'type.source');
    if (textOf(at(entry, 'type.source'))?.toLowerCase() === 'kafka') rename(entry, 'servers', 'service');
    const fields = at(entry, 'fields');
    if (fields?.kind !== 'object') continue;
    const pairs = pairsOf(fields, '');
    put(
      entry,
      'fields',
      list(
        pairs.map(([column, { origin }]) => text(column, origin)),
        fields.origin,
      ),
    );
    supply(
      entry,
      'nebula.fields',
      list(
        pairs.map(([, property]) => property),
        fields.origin,
      ),
    );
  }
}

/**
 * Returns pairs of column and property. HOCON has parsed a column such as `user.id` as nested blocks, so the names are
 * joined again.
 */
function pairsOf(map: HoconObject, prefix: string): [string, HoconValue][] {
  return [...map.fields].flatMap(([name, value]): [string, HoconValue][] => {
    if (value.kind === 'null') return [];
    return value.kind === 'object' ? pairsOf(value, `${prefix}${name}.`) : [[prefix + name, value]];
  });
}
