// The mapping.json of NebulaGraph 1.x's SST generator. Its one top-level key names the Hive database and the space.
import { quote } from '../../text/index.ts';
import type { HoconObject, HoconValue } from '../hocon/index.ts';
import { at, entriesOf, list, put, type TranslationNotes, supply, take, text, textOf } from './tree.ts';

/** The generator's options, by their short names. Each is a flag, and a setting at the top of the job. */
export const GENERATOR_OPTIONS = {
  di: 'latest_date_input',
  pi: 'date_partition_input',
  li: 'limit_input',
  hi: 'string_value_charset_input',
  ti: 'datasource_type_input',
  ci: 'default_column_mapping_policy',
  ri: 'repartition_number_input',
  so: 'local_sst_file_output',
  ho: 'hdfs_sst_file_output',
} as const;

const SECTIONS = {
  tags: { name: 'tag_name', ids: { vertex: 'primary_key' } },
  edges: { name: 'edge_name', ids: { source: 'from_foreign_key_column', target: 'to_foreign_key_column' } },
};

/** The options that apply to every entry. */
interface Common extends Partial<Record<keyof typeof GENERATOR_OPTIONS, HoconValue>> {
  readonly database: string;
  readonly hashed: boolean;
  readonly mappingKey: string | undefined;
}

/** Returns the top-level keys that hold a mapping. An empty result means that the job is in another dialect. */
export function mappedSpaces(job: HoconObject): [string, HoconObject][] {
  const isMapped = (entry: HoconObject): boolean =>
    ['table_name', 'tag_name', 'edge_name'].some((key) => entry.fields.has(key));
  if (job.fields.has('tags') || job.fields.has('edges')) return [];
  return [...job.fields].filter((field): field is [string, HoconObject] => entriesOf(field[1]).some(isMapped));
}

export function fromSstGenerator(job: HoconObject, env: NodeJS.ProcessEnv, notes: TranslationNotes): void {
  const [[database, space], second] = mappedSpaces(job);
  if (second)
    return notes.refuse(second[1], `a mapping is for one space. Move ${quote(second[0])} to a file of its own.`);
  job.fields.delete(database);
  // The mapping's other keys, including misspelled ones, are validated like the keys of any job.
  for (const [key, value] of space.fields) if (!job.fields.has(key)) job.fields.set(key, value);
  supply(job, 'nebula.space', text(database, space.origin));
  for (const [key, name] of [
    ['nebula.user', 'NEBULA_USER'],
    ['nebula.pswd', 'NEBULA_PASSWORD'],
  ]) {
    if (env[name]) supply(job, key, text(env[name], { file: `$${name}`, line: 0 }));
  }

  const options = Object.fromEntries(
    Object.entries(GENERATOR_OPTIONS).map(([short, name]) => [short, take(job, name)]),
  );
  const choice = (key: string, value: HoconValue | undefined, allowed: RegExp, remedy: string): string | undefined => {
    const word = textOf(value)?.toLowerCase() ?? '';
    if (value !== undefined && !allowed.test(word))
      notes.refuse(value, `${key} ${quote(word)} is not supported. ${remedy}`);
    return value && word;
  };
  choice(
    GENERATOR_OPTIONS.hi,
    options.hi,
    /^utf-?8$/,
    'Strings are stored as UTF-8, which is what clients read. Leave it out.',
  );
  choice(
    GENERATOR_OPTIONS.ti,
    options.ti,
    /^hive$/,
    'A mapping reads Hive. For files, write a job: see docs/reference/jobs.md.',
  );
  const policy = choice(
    'key_policy',
    take(job, 'key_policy'),
    /^(hash_primary_key|none)$/,
    'Use hash_primary_key, or none to keep the keys as ids.',
  );
  const mappingKey = choice('mapping_key', take(job, 'mapping_key'), /^(property|column)$/, 'Use property or column.');
  if (take(job, 'partitions')) notes.ignored.add('partitions');
  for (const short of ['ci', 'ri'] as const) if (options[short]) notes.ignored.add(GENERATOR_OPTIONS[short]);
  supply(job, 'nebula.path.local', options.so);
  supply(job, 'nebula.path.remote', options.ho);

  const common = { ...options, database, hashed: policy !== 'none', mappingKey };
  for (const section of ['tags', 'edges'] as const) {
    for (const entry of entriesOf(job, [section])) translateEntry(entry, section, common, notes);
  }
}

function translateEntry(
  entry: HoconObject,
  section: keyof typeof SECTIONS,
  common: Common,
  notes: TranslationNotes,
): void {
  const required = (key: string): HoconValue => {
    const value = take(entry, key);
    if (!textOf(value)?.trim()) notes.refuse(value ?? entry, `this entry of ${section} needs ${key}, as text. Add it.`);
    return value ?? text('', entry.origin);
  };
  supply(entry, 'name', required(SECTIONS[section].name));
  supply(entry, 'type.source', text('hive', entry.origin));
  const output = common.so ?? common.ho;
  if (output) supply(entry, 'type.sink', text('sst', output.origin));
  const table = required('table_name');
  const name = textOf(table) ?? '';
  supply(entry, 'table', text(name.includes('.') ? name : `${common.database}.${name}`, table.origin));
  const keys = Object.entries(SECTIONS[section].ids).map(([end, key]) => {
    const column = required(key);
    supply(entry, `${end}.field`, column);
    if (common.hashed) supply(entry, `${end}.policy`, text('hash', column.origin));
    return column;
  });
  const [ownDate, type] = [take(entry, 'date_partition_key'), take(entry, 'type_partition_key')];
  const date = common.pi ?? ownDate;
  supply(entry, 'datePartition.field', date);
  if (date !== undefined) supply(entry, 'datePartition.value', common.di);
  else if (common.di)
    notes.warn(entry, `this entry has no date_partition_key, so all of ${name} is read, whatever the date.`);
  supply(entry, 'typePartition', type);
  supply(entry, 'limit', common.li);
  for (const key of ['from_tag', 'to_tag']) if (take(entry, key)) notes.ignored.add(key);

  const mappings = take(entry, 'mappings');
  if (mappings !== undefined) translateMappings(entry, mappings, common.mappingKey, notes);
  else supply(entry, 'excludeFields', list([...keys, date ?? [], type ?? []].flat(), entry.origin));
}

/** The generator's manual says `{ property: { name: column } }`, but its code swaps the property and the column. */
function translateMappings(
  entry: HoconObject,
  mappings: HoconValue,
  mappingKey: string | undefined,
  notes: TranslationNotes,
): void {
  const malformed = (value: HoconValue): [] => {
    notes.refuse(value, 'mappings must be a list such as [{ "property": { "name": "column" } }].');
    return [];
  };
  const pairs = (mappings.kind === 'list' ? mappings.items : malformed(mappings))
    .flatMap((item) => (item.kind === 'object' ? [...item.fields] : malformed(item)))
    .flatMap(([key, value]) => {
      const name = textOf(at(value, 'name'));
      return name === undefined ? malformed(value) : [{ key, name, value }];
    });
  const unlike = pairs.find(({ key, name }) => key !== name);
  if (unlike !== undefined && mappingKey === undefined) {
    notes.warn(
      unlike.value,
      `taking ${quote(unlike.key)} for the property and ${quote(unlike.name)} for the column, as the generator's manual does. ` +
        'The generator itself read them the other way round: for that, add --set mapping_key=column.',
    );
  }
  const all = (part: 'key' | 'name'): HoconValue =>
    list(
      pairs.map((pair) => text(pair[part], pair.value.origin)),
      mappings.origin,
    );
  put(entry, 'fields', all(mappingKey === 'column' ? 'key' : 'name'));
  put(entry, 'nebula.fields', all(mappingKey === 'column' ? 'name' : 'key'));
}
