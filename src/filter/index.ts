// Implements the settings `filter` and `typePartition`. docs/reference/filter.md describes them.
import { perSchema, type Schema } from '../api/index.ts';
import { Binder, type Test } from './binder.ts';
import { columnsOf, type Condition } from './condition.ts';
import { type LikePattern, likePattern } from './like.ts';

export type { Test, TestResult } from './binder.ts';
export type { Condition } from './condition.ts';
export { parseCondition } from './parser.ts';

/** Returns the condition that a column equals a value. */
export function columnIs(name: string, value: string, anyCase: boolean): Condition {
  const left = { kind: 'column', name } as const;
  if (!anyCase) return { kind: 'compare', comparator: '=', left, right: { kind: 'string', text: value } };
  return { kind: 'like', left, pattern: likePattern(value.replace(/[%_\\]/g, '\\$&'), '\\', true) as LikePattern };
}

/** Selects the rows that an entry takes, which are those for which every condition is true. */
export class Filter {
  readonly columns: readonly string[];
  /**
   * Returns a test that says whether a row passes, or returns the error that rejects the row. A column that the schema
   * does not have is NULL. Throws a `JobError` if the filter does not match the schema's types.
   */
  readonly passes: (schema: Schema) => Test;
  /**
   * Like `passes`, for a part of a row, such as its key. The test is false only if the row would fail with any values
   * in place of its NULLs.
   */
  readonly mayPass: (schema: Schema) => Test;

  constructor(conditions: readonly Condition[]) {
    const whole: Condition = { kind: 'and', parts: conditions };
    this.columns = [...new Set(columnsOf(whole))];
    this.passes = perSchema((schema) => new Binder(schema, false).bind(whole, true));
    this.mayPass = perSchema((schema) => new Binder(schema, true).bind(whole, true));
  }
}
