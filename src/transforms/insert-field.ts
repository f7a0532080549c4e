import { type Column, JobError, settings as s } from '../api/index.ts';
import { instantText } from './date-pattern.ts';
import { distinct, isSame, type RecordFacts, TEXT } from './slots.ts';
import { defaultSettings, type FieldKind, INSERTED } from './step.ts';

/**
 * In Connect, a final `!` or `?` says whether the field is required. Here any cell may be NULL, so both are ignored.
 */
const field = s.scalar('text', 'the name of a field', (text) => text.trim().replace(/[!?]$/, '') || undefined);

const settings = {
  'static.field': s.optional(field, 'The field that gets `static.value`.'),
  'static.value': s.optional(s.text, 'The constant text to insert into every row.'),
  'topic.field': s.optional(field, "The field that gets the record's topic."),
  'partition.field': s.optional(field, "The field that gets the record's partition. Only in a sink."),
  'offset.field': s.optional(field, "The field that gets the record's offset. Only in a sink."),
  'timestamp.field': s.optional(field, "The field that gets the record's timestamp. Only in a sink."),
  ...defaultSettings,
};

const OF_RECORD = [
  ['partition.field', 'int', ({ partition }) => String(partition)],
  ['offset.field', 'long', ({ offset }) => String(offset)],
  ['timestamp.field', 'instant', ({ timestamp }) => instantText(timestamp < 0 ? NaN : timestamp) ?? null],
] as const satisfies [string, Column['type']['kind'], (record: RecordFacts) => string | null][];

export const insertField: FieldKind<typeof settings> = {
  name: 'InsertField',
  doc: 'Adds a field with a constant, or with the topic, partition, offset or timestamp of the record.',
  settings,
  create(values) {
    const { 'static.field': constant, 'static.value': value, 'topic.field': topicField } = values;
    const synthesizes = OF_RECORD.flatMap(([key]) => values[key] ?? []);
    const names = [topicField ?? [], synthesizes, constant ?? []].flat();
    if (names.length === 0) throw new JobError('it inserts nothing. Add static.field, topic.field or the like.');
    if (constant !== undefined && value === undefined) throw new JobError('static.field needs static.value. Add it.');
    if (distinct(names).length < names.length)
      throw new JobError('it inserts one field twice. Give them different names.');
    const inserts = (name: string): boolean => names.some((own) => isSame(own, name));
    return {
      synthesizes,
      origin: (name) => (inserts(name) ? INSERTED : name),
      change: (name) => (!inserts(name) ? undefined : isSame(name, constant ?? '') ? `static ${value}` : 'topic'),
      apply(slots, { topic }) {
        const all = slots.filter(({ name }) => !inserts(name));
        if (topicField !== undefined) all.push({ name: topicField, type: TEXT, from: -1, make: () => topic });
        for (const [key, kind, make] of OF_RECORD) {
          const name = values[key];
          if (name !== undefined)
            all.push({ name, type: { kind }, from: -1, make: (at) => make(at.record as RecordFacts) });
        }
        if (constant !== undefined) all.push({ name: constant, type: TEXT, from: -1, make: () => value as string });
        return all;
      },
    };
  },
};
