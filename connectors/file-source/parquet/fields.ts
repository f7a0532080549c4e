// A file's schema, and what its groups stand for:
// https://github.com/apache/parquet-format/blob/master/LogicalTypes.md#nested-types
import type { FileMetaData, SchemaElement } from 'hyparquet';
import { findColumn } from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';
import { CorruptFileError, UnsupportedFileError, tooMany } from '../errors.ts';
import { MAX_COLUMNS } from '../format.ts';
import { isOldParquetMr, wholeNumber } from './footer.ts';
import { MAX_SCHEMA_DEPTH } from './limits.ts';
import type { WriterConventions } from './cell-format.ts';

/** A node of the schema. */
export interface Field {
  readonly element: SchemaElement;
  /** The dotted path from the root. */
  readonly path: string;
  readonly children: readonly Field[];
  /** The maximum definition level: how many fields on the path to this one are optional or repeated. */
  readonly definition: number;
  /** The maximum repetition level: how many fields on the path to this one are repeated. */
  readonly repetition: number;
  /** The field is stored in the leaf columns from `firstLeaf` up to, but not including, `endLeaf`. */
  readonly firstLeaf: number;
  readonly endLeaf: number;
}

/** The logical structure of a value. The value is NULL where its columns have a definition level below `definition`. */
export type Shape = { readonly field: Field; readonly definition: number } & (
  | { readonly kind: 'leaf' }
  | { readonly kind: 'struct'; readonly members: readonly Shape[] }
  | { readonly kind: 'list'; readonly repeated: Field; readonly item: Shape }
  | { readonly kind: 'map'; readonly repeated: Field; readonly key: Shape; readonly value: Shape | undefined }
);

export function fieldTree({ schema }: FileMetaData): Field {
  let next = 0;
  let leaves = 0;
  function field(parent: Pick<Field, 'path' | 'definition' | 'repetition'> | undefined, depth: number): Field {
    if (depth > MAX_SCHEMA_DEPTH) throw tooMany('its schema', MAX_SCHEMA_DEPTH, 'level', 'flatten it');
    const element = schema.at(next++);
    if (typeof element?.name !== 'string') throw new CorruptFileError('its schema lacks a field');
    const kind = parent === undefined ? 'REQUIRED' : element.repetition_type;
    if (kind === undefined)
      throw new CorruptFileError(`its schema does not say whether ${quote(element.name)} may be NULL`);
    const own = {
      path: depth <= 1 ? element.name : `${parent?.path}.${element.name}`,
      definition: (parent?.definition ?? 0) + (kind === 'REQUIRED' ? 0 : 1),
      repetition: (parent?.repetition ?? 0) + (kind === 'REPEATED' ? 1 : 0),
    };
    const firstLeaf = leaves;
    const children: Field[] = [];
    const count = wholeNumber(element.num_children ?? 0, 'the size of a group');
    while (children.length < count) children.push(field(own, depth + 1));
    if (count === 0 && depth > 0 && ++leaves > MAX_COLUMNS) {
      throw tooMany('its schema', MAX_COLUMNS, 'column', 'write a file with fewer');
    }
    return { ...own, element, children, firstLeaf, endLeaf: leaves };
  }
  const root = field(undefined, 0);
  if (next !== schema.length) throw new CorruptFileError('its schema has fields that belong to no group');
  return root;
}

/** Impala and old Hive versions write strings as byte arrays with no annotation. Impala's timestamps have no zone. */
export function conventionsOf(metadata: FileMetaData): WriterConventions {
  const isImpala = /^impala/i.test(metadata.created_by ?? '');
  const isOldHive = isOldParquetMr(metadata, 6) && !metadata.schema.some((field) => field.converted_type === 'UTF8');
  return { bareStrings: isImpala || isOldHive, int96: isImpala ? 'datetime' : 'instant' };
}

/** The field with this name, or at this dotted path through structs. */
export function findField(group: Field, name: string, place: string): Field | undefined {
  const names = group.children.map(({ element }) => element.name);
  const whole = findColumn(names, name, place);
  if (whole >= 0) return group.children[whole];
  for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) {
    const index = findColumn(names, name.slice(0, dot), place);
    const inner = index < 0 ? undefined : group.children[index];
    const isStruct = inner?.repetition === 0 && collectionKind(inner) === undefined;
    const found = isStruct ? findField(inner, name.slice(dot + 1), place) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

export function shapeOf(field: Field): Shape {
  if (!isRepeated(field)) return shapeOfOne(field);
  return { kind: 'list', field, definition: field.definition - 1, repeated: field, item: shapeOfOne(field) };
}

/** The shape of one occurrence of a field, even if the field is repeated. */
function shapeOfOne(field: Field): Shape {
  const { children, definition, element } = field;
  if (children.length === 0) return { kind: 'leaf', field, definition };
  if (element.logical_type?.type === 'VARIANT') {
    throw new UnsupportedFileError(
      `column ${quote(field.path)} is a VARIANT, which is not supported. Write it as JSON text.`,
    );
  }
  const kind = collectionKind(field);
  if (kind === undefined) return { kind: 'struct', field, definition, members: children.map(shapeOf) };
  const [repeated] = children;
  const inner = repeated.children;
  if (kind === 'map') {
    return { kind, field, definition, repeated, key: shapeOf(inner[0]), value: inner[1] && shapeOf(inner[1]) };
  }
  // In the legacy list layouts, the repeated field is the item itself.
  const isItem =
    inner.length !== 1 || isRepeated(inner[0]) || ['array', `${element.name}_tuple`].includes(repeated.element.name);
  return { kind, field, definition, repeated, item: isItem ? shapeOfOne(repeated) : shapeOf(inner[0]) };
}

function collectionKind({ element, children }: Field): 'list' | 'map' | undefined {
  if (children.length !== 1 || !isRepeated(children[0])) return undefined;
  const annotation = element.logical_type?.type ?? element.converted_type;
  if (annotation === 'LIST') return 'list';
  const isMap = annotation === 'MAP' || annotation === 'MAP_KEY_VALUE';
  return isMap && [1, 2].includes(children[0].children.length) ? 'map' : undefined;
}

function isRepeated({ element }: Field): boolean {
  return element.repetition_type === 'REPEATED';
}
