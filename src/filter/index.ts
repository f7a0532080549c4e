// `filter` and `typePartition`. docs/reference/filter.md describes them.
import { perSchema, type Schema } from '../api/index.ts';
import { Binder, type Test } from './binder.ts';
import { columnsOf, type Condition } from './condition.ts';
import { type LikePattern, likePattern } from './like.ts';

export type { Test, TestResult } from './binder.ts';
export type { Condition } from './condition.ts';
export { parseCondition } from './parser.ts';

/** The condition that a column has a value. */
export function columnIs(name: string, value: string, anyCase: boolean): Condition {
  const left = { kind: 'column', name } as const;
  if (!anyCase) return { kind: 'compare', comparator: '=', left, right: { kind: 'string', text: value } };
  return { kind: 'like', left, pattern: likePattern(value.replace(/[%_\\]/g, '\\$&'), '\\', true) as LikePattern };
}

/** Which rows an entry takes: those for which every condition is true. */
export class Filter {
  readonly columns: readonly string[];
  /**
   * Whether a row passes, or the error that rejects it. A column that the schema lacks is NULL. Throws a `JobError` if
   * the filter does not fit the schema's types.
   */
  readonly passes: (schema: Schema) => Test;
  /** For a part of a row, such as its key: false only if no values in place of its NULLs could make it pass. */
  readonly mayPass: (schema: Schema) => Test;

  constructor(conditions: readonly Condition[]) {
    const whole: Condition = { kind: 'and', parts: conditions };
    this.columns = [...new Set(columnsOf(whole))];
    this.passes = perSchema((schema) => new Binder(schema, false).bind(whole, true));
    this.mayPass = perSchema((schema) => new Binder(schema, true).bind(whole, true));
  }
}
