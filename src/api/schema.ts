import { JobError } from './errors.ts';
import { didYouMean, listed, quote } from '../text/wording.ts';

/**
 * What a column holds. Whatever the type, a cell in a `RowBatch` is bytes, spelt as follows.
 *
 * | Kind | Cell |
 * | --- | --- |
 * | `text` | valid UTF-8; the sink converts it by the type of its target. With `nested`, the text of one JSON value. |
 * | `binary` | any bytes |
 * | `boolean` | `true` or `false` |
 * | `int`, `long` | decimal digits within 32 or 64 bits, with `-` if negative |
 * | `float`, `double` | as Java prints them (`1.0`, `1.0E-5`, `NaN`, `-Infinity`) |
 * | `decimal` | plain digits with `scale` of them after the point; `scale` is not negative |
 * | `date` | `2024-02-29` |
 * | `time` | `12:34:56`, then up to nine digits of fraction, the last of which is not 0 |
 * | `datetime` | `2024-02-29 12:34:56`, then such a fraction; in no particular zone |
 * | `instant` | the same followed by `Z` |
 *
 * A typed value has this one spelling. A key is made of the source's cells and an id of the sink's, and they must agree.
 */
export type ColumnType =
  | { readonly kind: 'text'; readonly nested?: true }
  | { readonly kind: 'binary' | 'boolean' | 'int' | 'long' | 'float' | 'double' }
  | { readonly kind: 'date' | 'time' | 'datetime' | 'instant' }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number };

export interface Column {
  /** As the user knows it, whatever characters it holds. */
  readonly name: string;
  readonly type: ColumnType;
}

/**
 * The columns of a batch. Any cell may be NULL. Whatever is worked out from a schema is cached by the identity of
 * this array, so a producer of batches keeps one for as long as its columns stay the same.
 */
export type Schema = readonly Column[];

export function textSchema(names: readonly string[]): Schema {
  return names.map((name) => ({ name, type: { kind: 'text' } }));
}

/**
 * Where `wanted` stands among a source's column names, or -1. The exact name is preferred; failing that, letter case
 * and spaces around the name do not count. Throws a `JobError` naming `place` when two columns match equally well.
 */
export function findColumn(names: readonly string[], wanted: string, place: string): number {
  const loose = (name: string): string => name.trim().toLowerCase();
  for (const matches of [(name: string) => name === wanted, (name: string) => loose(name) === loose(wanted)]) {
    const first = names.findIndex(matches);
    if (first !== names.findLastIndex(matches)) {
      throw new JobError(`${place}: more than one column is named ${quote(wanted)}. Give them different names.`);
    }
    if (first >= 0) return first;
  }
  return -1;
}

/** Where a column stands in a schema, by the rule of `findColumn`, or -1. */
export function columnIn(schema: Schema, wanted: string): number {
  return findColumn(
    schema.map(({ name }) => name),
    wanted,
    'the source',
  );
}

/** The error for a column that the job names and the source lacks. */
export function missingColumn(names: readonly string[], wanted: string, place: string, remedy = ''): JobError {
  const hint = remedy === '' ? didYouMean(wanted, names) || ' Correct the name in the job.' : ` ${remedy}`;
  return new JobError(`${place}: there is no column ${quote(wanted)}; the columns are ${listed(names)}.${hint}`);
}

/** Caches what `derive` makes of each schema. */
export function perSchema<T>(derive: (schema: Schema) => T): (schema: Schema) => T {
  const cache = new WeakMap<Schema, T>();
  return (schema) => {
    if (!cache.has(schema)) cache.set(schema, derive(schema));
    return cache.get(schema) as T;
  };
}
