// Debezium's transforms that extract the row from a change event. Our sink always does that, so they change nothing.
import { settings as s, type Settings } from '../api/index.ts';
import { listed } from '../text/index.ts';
import type { RecordKind } from './step.ts';

const SAME_RESULT = [
  'drop.tombstones',
  'add.headers',
  'add.headers.prefix',
  'add.fields.prefix',
  'replace.null.with.default',
];
const DELETE_MODES = ['delete.handling.mode', 'delete.tombstone.handling.mode'];

function unwrapping(name: string, packageName: string, unmet: readonly string[]): RecordKind {
  const declare = (names: readonly string[], doc: string): Settings =>
    Object.fromEntries(names.map((key) => [key, s.optional(s.listOf(s.text), doc)]));
  return {
    name,
    packageName,
    doc: 'Has no effect, because the row is always extracted from a change event.',
    settings: {
      ...declare(SAME_RESULT, 'Has no effect.'),
      ...declare(DELETE_MODES, 'Has no effect: deletes are always applied. `drop` gives a warning.'),
      ...declare(unmet, 'Has no effect, and gives a warning.'),
    },
    route: () => (topic) => topic,
    caveat(values) {
      const textOf = (key: string): string => (values[key] as string[] | undefined)?.join() ?? '';
      const ignored = [
        ...unmet.filter((key) => !['', 'false'].includes(textOf(key))),
        ...DELETE_MODES.filter((key) => textOf(key) === 'drop'),
      ];
      if (ignored.length === 0) return undefined;
      return `${name} leaves out ${listed(ignored)}: a row has only the table's own fields, and deletes are applied. To have that setting, run the transform in Debezium's connector.`;
    },
  };
}

export const debeziumKinds: readonly RecordKind[] = [
  unwrapping('ExtractNewRecordState', 'io.debezium.transforms.', [
    'add.fields',
    'route.by.field',
    'drop.fields.header.name',
    'drop.fields.from.key',
    'drop.fields.keep.schema.compatible',
  ]),
  unwrapping('ExtractNewDocumentState', 'io.debezium.connector.mongodb.transforms.', [
    'add.fields',
    'array.encoding',
    'flatten.struct',
    'flatten.struct.delimiter',
  ]),
];
