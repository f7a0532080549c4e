import { JobError } from './errors.ts';
import { didYouMean, listed, quote } from '../text/wording.ts';

/**
 * The type of a column. For every type, a cell in a `RowBatch` is stored as bytes, in the following format.
 *
 * | Kind | Cell |
 * | --- | --- |
 * | `text` | valid UTF-8; the sink converts it to the type in its target. With `nested`, the text of one JSON value. |
 * | `binary` | any bytes |
 * | `boolean` | `true` or `false` |
 * | `int`, `long` | decimal digits within 32 or 64 bits, with `-` if negative |
 * | `float`, `double` | as Java prints them (`1.0`, `1.0E-5`, `NaN`, `-Infinity`) |
 * | `decimal` | plain digits with `scale` of them after the point; `scale` is not negative |
 * | `date` | `2024-02-29` |
 * | `time` | `12:34:56`, then up to nine digits of fraction, the last of which is not 0 |
 * | `datetime` | `2024-02-29 12:34:56`, then a fraction as for `time`; it has no time zone |
 * | `instant` | a `datetime` followed by `Z` |
 *
 * A typed value must have exactly this format. A record's key is built from the cells that the source produces, and an
 * id is built from the cells that the sink receives, and the two must agree.
 */
export type ColumnType =
  | { readonly kind: 'text'; readonly nested?: true }
  | { readonly kind: 'binary' | 'boolean' | 'int' | 'long' | 'float' | 'double' }
  | { readonly kind: 'date' | 'time' | 'datetime' | 'instant' }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number };

export interface Column {
  /** The name as the user knows it. It may contain any characters. */
  readonly name: string;
  readonly type: ColumnType;
}

/**
 * The columns of a batch. Any cell may be NULL. Everything that is computed from a schema is cached by the identity of
 * this array. Code that produces batches should therefore reuse the same array for as long as its columns stay the
 * same.
 */
export type Schema = readonly Column[];

export function textSchema(names: readonly string[]): Schema {
  return names.map((name) => ({ name, type: { kind: 'text' } }));
}

/**
 * Returns the index of `wanted` in a source's column names, or -1. An exact match is preferred. If there is none,
 * letter case and spaces around the name are ignored. Throws a `JobError` that names `place` if two columns match
 * equally well.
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

/** Returns the index of a column in a schema, or -1. Names are matched as in `findColumn`. */
export function columnIn(schema: Schema, wanted: string): number {
  return findColumn(
    schema.map(({ name }) => name),
    wanted,
    'the source',
  );
}

/** Creates the error for a column that the job names but the source does not have. */
export function missingColumn(names: readonly string[], wanted: string, place: string, remedy = ''): JobError {
  const hint = remedy === '' ? didYouMean(wanted, names) || ' Correct the name in the job.' : ` ${remedy}`;
  return new JobError(`${place}: there is no column ${quote(wanted)}; the columns are ${listed(names)}.${hint}`);
}

/** Wraps `derive` so that it runs only once for each schema. */
export function perSchema<T>(derive: (schema: Schema) => T): (schema: Schema) => T {
  const cache = new WeakMap<Schema, T>();
  return (schema) => {
    if (!cache.has(schema)) cache.set(schema, derive(schema));
    return cache.get(schema) as T;
  };
}
