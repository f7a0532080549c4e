import {
  columnField,
  type Effect,
  type Field,
  JobError,
  type KeyPart,
  type SinkEntry,
} from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';
import type { CellDefault } from './empty-cells.ts';
import type { GraphEntrySettings } from './settings.ts';
import { type IdKind, quoteName } from './values/index.ts';

export type GraphEntry = SinkEntry<GraphEntrySettings>;

export interface GraphKeyPart extends KeyPart {
  readonly as: IdKind;
}

export interface GraphField extends Field {
  readonly property: string;
  readonly default?: CellDefault;
}

export interface GraphMapping {
  readonly kind: 'tag' | 'edge';
  readonly key: readonly GraphKeyPart[];
  readonly fields: readonly GraphField[] | 'all';
  /** The columns that `defaults` names. */
  readonly others?: readonly string[];
}

const ROLES = { vertex: 'vertex id', source: 'source id', target: 'target id' };

/** Determines which columns form an entry's key, and which columns fill its properties. */
export function mapEntry({ section, name, place, settings }: GraphEntry): GraphMapping {
  const kind = section === 'tags' ? 'tag' : 'edge';
  const ends = kind === 'tag' ? (['vertex'] as const) : (['source', 'target'] as const);
  const joined = new Map<string, Field>();
  for (const end of ends) {
    const [columns, separator, joinedName] = [
      settings[`${end}.udf.oldColNames`],
      settings[`${end}.udf.separator`],
      settings[`${end}.udf.newColName`],
    ];
    if (columns !== undefined && separator !== undefined && joinedName !== undefined) {
      const field = { name: joinedName, columns, separator };
      if (joined.has(joinedName) && JSON.stringify(joined.get(joinedName)) !== JSON.stringify(field)) {
        throw new JobError(`${place}: both udfs make a column ${quote(joinedName)}. Give them different newColNames.`);
      }
      joined.set(joinedName, field);
    } else if ((columns ?? separator ?? joinedName) !== undefined) {
      throw new JobError(`${place}: ${end}.udf needs all of separator, oldColNames and newColName.`);
    }
  }
  const fieldOf = (column: string): Field => joined.get(column) ?? columnField(column);

  const key: GraphKeyPart[] = ends.map((end) => ({
    ...fieldOf(settings[`${end}.field`]),
    role: ROLES[end],
    prefix: settings[`${end}.prefix`] === undefined ? '' : `${settings[`${end}.prefix`]}_`,
    as: settings[`${end}.policy`] ?? 'id',
    ...(settings.exactIds && { exact: true as const }),
  }));
  if (settings.ranking !== undefined) key.push({ ...fieldOf(settings.ranking), role: 'rank', prefix: '', as: 'rank' });

  const { fields: columns, 'nebula.fields': properties = columns } = settings;
  if (columns?.length !== properties?.length) {
    throw new JobError(
      `${place}: fields has ${columns?.length ?? 0} names and nebula.fields has ${properties?.length}. ` +
        'They are matched by position, so give the same number.',
    );
  }
  const repeated = properties?.find((property, index) => properties.indexOf(property) !== index);
  if (repeated !== undefined) {
    throw new JobError(`${place}: property ${quote(repeated)} is given twice. Keep one of its columns.`);
  }
  if (properties?.length === 0 && (settings.writeMode === 'update' || settings.writeMode === 'upsert')) {
    throw new JobError(`${place}: writeMode ${settings.writeMode} needs a property to set. Add one to fields.`);
  }
  try {
    for (const written of [name, ...(properties ?? [])]) quoteName(written);
  } catch (error) {
    throw error instanceof JobError ? new JobError(`${place}: ${error.message}`) : error;
  }
  if (settings.writeMode === 'delete') return { kind, key, fields: [] };
  const fields = columns?.map((column, index) =>
    withDefault(settings, fieldOf(column), (properties ?? columns)[index]),
  );
  if (settings.defaults === undefined) return { kind, key, fields: fields ?? 'all' };
  for (const [property, { schemaDefault }] of settings.defaults) {
    if (properties?.includes(property) === false) {
      throw new JobError(
        `${place}: defaults names ${quote(property)}, which the entry does not write. Use a name from nebula.fields or fields.`,
      );
    }
    if (schemaDefault && !settings.writeMode.startsWith('insert')) {
      throw new JobError(
        `${place}: writeMode ${settings.writeMode} cannot set ${quote(property)} back to its DEFAULT. In defaults, give the value itself.`,
      );
    }
  }
  return {
    kind,
    key,
    fields: fields ?? 'all',
    others: [...settings.defaults.values()].flatMap(({ column }) => column ?? []),
  };
}

export function withDefault({ defaults }: GraphEntry['settings'], field: Field, property: string): GraphField {
  return defaults?.has(property) ? { ...field, property, default: defaults.get(property) } : { ...field, property };
}

export function effectOf(entry: GraphEntry): Effect {
  const { writeMode } = entry.settings;
  // A hashed id and a plain one with the same text are different vertices.
  const ids = mapEntry(entry).key.flatMap(({ as }) => (as === 'rank' ? [] : as));
  return {
    keySpace: JSON.stringify([entry.section, entry.name, ids]),
    creates: writeMode !== 'update' && writeMode !== 'delete',
    deletes: writeMode === 'delete',
    firstWins: writeMode === 'insert-if-absent',
  };
}

/** Whether `excludeFields` names this column. */
export function isExcluded({ settings }: GraphEntry, column: string): boolean {
  return settings.excludeFields?.some((name) => name.trim().toLowerCase() === column.trim().toLowerCase()) ?? false;
}
