// ExtractField and Flatten. If the entry names its fields, each field is looked up by name. Otherwise the fields are
// discovered in each row.
import { settings as s } from '../api/index.ts';
import { memberSlot, membersOf } from './members.ts';
import { type At, below, distinct, type Slot, slotNamed, textOf, TransformError } from './slots.ts';
import { defaultSettings, type FieldKind } from './step.ts';

const extractSettings = {
  field: s.required(
    s.name,
    'The field whose nested fields become the row. For a key, it may also be a field with a single value.',
  ),
  'field.syntax.version': s.defaulted(
    s.oneOf('V1', 'V2'),
    'V1',
    'With `V2`, backticks in `field` are quotes. In both versions, `field` may be a dotted path.',
  ),
  ...defaultSettings,
};

export const extractField: FieldKind<typeof extractSettings> = {
  name: 'ExtractField',
  doc: 'Replaces the row by one of its nested values.',
  settings: extractSettings,
  create(values, whole) {
    const field = values['field.syntax.version'] === 'V2' ? values.field.replaceAll('`', '') : values.field;
    const requireObject = (parent: Slot | undefined, at: At): void => {
      if (parent !== undefined && membersOf(parent, at) !== undefined) return;
      // Connect would turn a NULL into a tombstone, which would delete the row that the record's key identifies.
      const fault = parent === undefined || textOf(parent, at) === null ? 'NULL' : 'not an object';
      const message = `column ${field} is ${fault}, so ExtractField finds no row in it. Fix the row, or give ExtractField a predicate.`;
      throw new TransformError('not a row', message, { column: field });
    };
    return {
      reads: [field],
      origin: (name) => (whole === undefined ? `${field}.${name}` : field),
      demand: () => ({ names: [field], guesses: [], all: false }),
      discover(slots, at, isKey) {
        const parent = slotNamed(slots, field);
        if (!isKey) requireObject(parent, at);
        return (parent && membersOf(parent, at)?.keys) ?? [];
      },
      apply(slots, { wanted, found, isKey }) {
        const parent = slotNamed(slots, field);
        // A key does not have to be nested in the same way as its value.
        if (parent === undefined) return slots.map((slot) => ({ ...slot, name: below(field, slot.name) ?? slot.name }));
        if (isKey && whole !== undefined && found.length === 0) return [{ ...parent, name: whole }];
        if (wanted.all) return found.map((name) => memberSlot(parent, name, name));
        return distinct([...wanted.names, ...wanted.guesses])
          .map((name) => memberSlot(parent, name, name))
          .map((slot) => ({ ...slot, make: (at) => (requireObject(parent, at), textOf(slot, at)) }));
      },
    };
  },
};

const flattenSettings = {
  delimiter: s.defaulted(s.name, '.', 'The text that joins the names in the path of a nested field.'),
  ...defaultSettings,
};

/** Returns a slot that reads the first of `choices` that the row has. */
function firstOf(name: string, choices: readonly Slot[]): Slot {
  if (choices.length === 1) return choices[0];
  const chosen = (at: At): Slot | undefined => choices.find((slot) => slot.has?.(at) ?? true);
  return { ...choices[0], name, make: (at) => textOf(chosen(at) ?? choices[0], at), has: (at) => !!chosen(at) };
}

export const flatten: FieldKind<typeof flattenSettings> = {
  name: 'Flatten',
  doc: 'Turns each nested field into a top-level field. Lists are not changed.',
  settings: flattenSettings,
  create({ delimiter }) {
    const prefixes = (name: string): string[] =>
      name.split(delimiter).map((_, at, parts) => parts.slice(0, at + 1).join(delimiter));
    /** Reads an object as NULL. A flattened object must disappear, because a later step may mask one of its fields. */
    const unlessObject = (slot: Slot): Slot => ({
      ...slot,
      make: (at) => (membersOf(slot, at, delimiter) ? null : textOf(slot, at)),
    });
    const leafOf = (parent: Slot, path: string): Slot =>
      memberSlot(parent, path, parent.name + delimiter + path, { delimiter, leaf: true });
    return {
      demand: ({ names, guesses, all }) => ({ names: [], guesses: [...names, ...guesses].flatMap(prefixes), all }),
      discover: (slots, at) => slots.map((slot) => JSON.stringify(membersOf(slot, at, delimiter)?.leaves ?? null)),
      apply(slots, { wanted, found }) {
        if (wanted.all) {
          const spread = slots.flatMap(
            (slot, at) => (JSON.parse(found[at]) as string[] | null)?.map((path) => leafOf(slot, path)) ?? slot,
          );
          return [...new Map(spread.map((slot) => [slot.name, slot])).values()];
        }
        const names = distinct([...wanted.names, ...wanted.guesses]);
        const isParent = (slot: Slot, name: string): boolean =>
          slot.type.kind === 'text' && below(slot.name, name, delimiter) !== undefined;
        return names.flatMap((name) => {
          const given = slotNamed(slots, name);
          const own = given && names.some((other) => isParent(given, other)) ? unlessObject(given) : given;
          if (own !== undefined && own.has === undefined) return own;
          const inner = slots
            .filter((slot) => isParent(slot, name))
            .map((slot) => leafOf(slot, below(slot.name, name, delimiter) as string));
          const choices = [own ?? [], inner].flat();
          return choices.length === 0 ? [] : firstOf(name, choices);
        });
      },
    };
  },
};
