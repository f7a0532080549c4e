import { listed, quote } from '../../../src/text/index.ts';
import { type GraphEntry, type GraphKeyPart, mapEntry } from './mapping.ts';

/** Returns a warning for each edge source or target whose id prefix and policy match no tag of the job. */
export function mismatchedIdWarnings(entries: readonly GraphEntry[]): string[] {
  const tagRules = [
    ...new Set(entries.filter(({ section }) => section === 'tags').map((entry) => idRuleOf(mapEntry(entry).key[0]))),
  ];
  if (tagRules.length === 0) return [];
  return entries
    .filter(({ section }) => section === 'edges')
    .flatMap((entry) =>
      mapEntry(entry)
        .key.filter((part) => part.as !== 'rank' && !tagRules.includes(idRuleOf(part)))
        .map(
          (part) =>
            `${entry.place}: its ${part.role} has ${idRuleOf(part)}, but the ids of the job's tags have ${listed(tagRules)}. ` +
            'Unless another job loads such vertices, its edges will lead to none. Check prefix and policy.',
        ),
    );
}

function idRuleOf({ prefix, as }: GraphKeyPart): string {
  const steps = [prefix === '' ? [] : `prefix ${quote(prefix.slice(0, -1))}`, as === 'id' ? [] : `policy ${as}`].flat();
  return steps.join(' with ') || 'no prefix or policy';
}
