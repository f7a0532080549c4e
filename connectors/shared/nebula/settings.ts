import { settings as s, type Values } from '../../../src/api/index.ts';
import { switchedTlsSettings } from '../../../src/tls/index.ts';
import { defaultsFormat } from './empty-cells.ts';
import { valueSettings } from './values/index.ts';

export const graphSettings = {
  'nebula.address.graph': s.required(
    s.listOf(s.address, { atLeastOne: true }),
    'The graphd servers. Writes are distributed over the servers that are up.',
    { env: 'NEBULA_ADDRESS' },
  ),
  'nebula.user': s.required(s.name, 'A user with the role USER or above in the space.'),
  'nebula.pswd': s.required(
    s.text,
    "The user's password. Write `${NEBULA_PASSWORD}` to take it from the environment.",
    {
      secret: true,
    },
  ),
  'nebula.space': s.required(s.name, 'The graph space.'),
  ...switchedTlsSettings('nebula.tls', 'graphd'),
  'nebula.tls.meta': s.optional(
    s.boolean,
    'Whether to connect to metad over TLS, with the same certificate files, if the job needs metad. By default, the same as for graphd.',
  ),
  'nebula.connection.timeout': s.defaulted(
    s.duration(100),
    '30s',
    'How long to wait for an answer before the request is sent again, to another graphd if there is one.',
  ),
  'nebula.timeZone': { ...valueSettings.timeZone, doc: 'The default `timeZone` for all entries.' },
};

export type GraphConfig = Values<typeof graphSettings>;

const id = {
  field: s.required(s.name, 'The column that holds the id. `vertex: x` is short for `vertex.field: x`.'),
  policy: s.optional(
    s.oneOf('hash', 'digest'),
    "`hash` makes an INT64 id from the text, as NebulaGraph's `hash()` does. `digest` makes a FIXED_STRING id from text of any length: see [ids](jobs.md#ids).",
  ),
  prefix: s.optional(s.text, 'Text to put before the id. A `_` is added between the prefix and the id.'),
  'udf.oldColNames': s.optional(s.listOf(s.name, { atLeastOne: true }), 'Columns to join. NULLs are left out.'),
  'udf.separator': s.optional(s.text, 'The text to put between the joined columns.'),
  'udf.newColName': s.optional(s.name, 'The name of the joined column. `field` and `fields` can use this name.'),
};

type IdSettings<K extends string> = { [N in keyof typeof id as `${K}.${N}`]: (typeof id)[N] };

function idSettings<const K extends string>(key: K): IdSettings<K> {
  return Object.fromEntries(Object.entries(id).map(([name, setting]) => [`${key}.${name}`, setting])) as IdSettings<K>;
}

const common = {
  fields: s.optional(
    s.listOf(s.name),
    'The columns to write. By default, every column that has the name of a property, in any letter case.',
  ),
  'nebula.fields': s.optional(
    s.listOf(s.name),
    'The property for each of `fields`, in order. By default, the same names.',
  ),
  excludeFields: s.optional(s.listOf(s.name), 'Columns that are not written when `fields` is not set.'),
  defaults: s.optional(
    defaultsFormat,
    'For each property, [what an empty cell becomes](jobs.md#empty-cells): `{ age: 0, nick { column: name }, created { schemaDefault: true } }`.',
  ),
  writeMode: s.defaulted(
    s.oneOf('insert', 'insert-if-absent', 'update', 'upsert', 'delete'),
    'insert',
    'What a row does to the graph: see [write modes](jobs.md#write-modes).',
  ),
  exactIds: s.optional(
    s.boolean,
    'Uses ids unchanged: they are not trimmed, and an id that looks like a rounded number is not rejected. By default, this is on only with `type.source: nebula`.',
  ),
  ignoreIndex: s.defaulted(
    s.boolean,
    'false',
    'With `writeMode: insert`, adds `IGNORE_EXISTED_INDEX`. This is faster, but a row that is written again leaves its old index entry behind.',
  ),
  ...valueSettings,
};

export const tagSettings = {
  ...common,
  ...idSettings('vertex'),
  deleteEdge: s.defaulted(s.boolean, 'false', "With `writeMode: delete`, also deletes the vertex's edges."),
};

export const edgeSettings = {
  ...common,
  ...idSettings('source'),
  ...idSettings('target'),
  ranking: s.optional(
    s.name,
    'The column that holds the rank. Without it the rank is 0, so rows with the same source and target overwrite each other.',
  ),
};

export type GraphEntrySettings = typeof tagSettings & typeof edgeSettings;
