import type { LikePattern } from './like.ts';

export type Operand =
  | { readonly kind: 'column'; readonly name: string }
  | { readonly kind: 'null' }
  | { readonly kind: 'string' | 'number' | 'boolean' | 'moment'; readonly text: string };

export type Comparator = '=' | '!=' | '<' | '<=' | '>' | '>=' | '<=>';

/** A parsed filter. It is true, false or NULL for a row. */
export type Condition =
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Condition[] }
  | { readonly kind: 'not'; readonly part: Condition }
  | { readonly kind: 'compare'; readonly comparator: Comparator; readonly left: Operand; readonly right: Operand }
  | { readonly kind: 'in'; readonly left: Operand; readonly items: readonly Operand[] }
  | { readonly kind: 'like'; readonly left: Operand; readonly pattern: LikePattern }
  | { readonly kind: 'null'; readonly left: Operand };

/** The columns that a condition reads. A name may repeat. */
export function columnsOf(condition: Condition): string[] {
  const named = (...operands: Operand[]): string[] =>
    operands.flatMap((own) => (own.kind === 'column' ? own.name : []));
  switch (condition.kind) {
    case 'and':
    case 'or':
      return condition.parts.flatMap(columnsOf);
    case 'not':
      return columnsOf(condition.part);
    case 'compare':
      return named(condition.left, condition.right);
    case 'in':
      return [condition.left, ...condition.items].flatMap((operand) => named(operand));
    default:
      return named(condition.left);
  }
}
