import { listed, quote } from '../../../src/text/index.ts';
import { type GraphEntry, type GraphKeyPart, mapEntry } from './mapping.ts';

/** A warning for each end of an edge whose ids are made in a way that no tag of the job makes them. */
export function unlikeIds(entries: readonly GraphEntry[]): string[] {
  const ways = [
    ...new Set(entries.filter(({ section }) => section === 'tags').map((entry) => wayOf(mapEntry(entry).key[0]))),
  ];
  if (ways.length === 0) return [];
  return entries
    .filter(({ section }) => section === 'edges')
    .flatMap((entry) =>
      mapEntry(entry)
        .key.filter((part) => part.as !== 'rank' && !ways.includes(wayOf(part)))
        .map(
          (part) =>
            `${entry.place}: its ${part.role} has ${wayOf(part)}, but the ids of the job's tags have ${listed(ways)}. ` +
            'Unless another job loads such vertices, its edges will lead to none. Check prefix and policy.',
        ),
    );
}

function wayOf({ prefix, as }: GraphKeyPart): string {
  const steps = [prefix === '' ? [] : `prefix ${quote(prefix.slice(0, -1))}`, as === 'id' ? [] : `policy ${as}`].flat();
  return steps.join(' with ') || 'no prefix or policy';
}
