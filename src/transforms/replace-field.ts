import { JobError, settings as s } from '../api/index.ts';
import { quote } from '../text/index.ts';
import { below, isSame, isWithin, loose } from './slots.ts';
import { defaultSettings, DROPPED, type FieldKind, fieldNames, pairOf } from './step.ts';

const settings = {
  exclude: s.defaulted(fieldNames, [], 'The fields to drop. This overrides `include`.'),
  include: s.defaulted(fieldNames, [], 'If given, the only fields to keep.'),
  renames: s.defaulted(s.listOf(pairOf('old:new')), [], 'The fields to rename.'),
  ...defaultSettings,
};

/** Applies the renames in `pairs` to a field or a dotted path. Returns `undefined` if no pair applies. */
function renamed(name: string, pairs: readonly (readonly [string, string])[]): string | undefined {
  const [old, present] = pairs.find(([own]) => isSame(own, name)) ?? pairs.find(([own]) => isWithin(own, name)) ?? [];
  if (old === undefined) return undefined;
  return isSame(old, name) ? present : `${present}.${below(old, name)}`;
}

export const replaceField: FieldKind<typeof settings> = {
  name: 'ReplaceField',
  doc: 'Drops or renames fields.',
  settings,
  create({ exclude, include, renames }) {
    for (const side of [0, 1]) {
      const twice = renames.find((pair, at) => renames.findIndex((other) => isSame(other[side], pair[side])) < at);
      if (twice !== undefined) throw new JobError(`renames has ${quote(twice[side])} twice. Keep one.`);
    }
    const backwards = renames.map(([old, present]) => [present, old] as const);
    const isKept = (name: string): boolean =>
      !exclude.some((own) => isWithin(own, name)) &&
      (include.length === 0 || include.some((own) => isWithin(own, name)));
    return {
      origin(name) {
        const old = renamed(name, backwards);
        if (old !== undefined && isKept(old)) return old;
        return isKept(name) && renamed(name, renames) === undefined ? name : DROPPED;
      },
      apply(slots, { isKey }) {
        const kept = slots
          .filter(({ name }) => isKept(name))
          .map((slot) => [slot, renamed(slot.name, renames)] as const);
        const taken = kept.flatMap(([, name]) => name ?? []);
        // If `user_id` is renamed to `id`, a field `id` that the key already has is a different field, and must not be
        // mistaken for the renamed one.
        const shadowed = new Set((isKey ? backwards.map(([name]) => name) : taken).map(loose));
        return kept.flatMap(([slot, name]) =>
          name !== undefined ? { ...slot, name } : shadowed.has(loose(slot.name)) ? [] : slot,
        );
      },
    };
  },
};
