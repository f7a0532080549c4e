// The model here shares nothing with src/filter: it scales numbers to bigints, makes LIKE a regular expression, and keeps
// the set of truth values that each condition could have.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { JobError } from '../../src/api/index.ts';
import { type Cells, outcome } from './filtering.ts';

type Truth = boolean | null;
/** `level` is how tightly `sql` binds: 0 for OR, 1 for AND, 2 for the rest. */
type Model = { sql: string; level: number; truths: (row: Cells) => Truth[] };
type Literal = { sql: string; text: string | null; isNumber: boolean };

const numberText = fc.oneof(
  fc.integer({ min: -3, max: 3 }).map(String),
  fc.bigInt(2n ** 53n - 1n, 2n ** 53n + 2n).map(String),
  fc.bigInt(-(2n ** 63n), -(2n ** 63n) + 2n).map(String),
  fc.constantFrom('1.0', '01', '+1', '-0', '.5', '0.50', '5e-1', '1E0', '0.1', '0.100000000000000000001', '2.', '-1.5'),
);
const word = fc.string({
  unit: fc.constantFrom('a', 'b', 'é', '😀', '\uffff', '%', '_', "'", '\\', '\n'),
  maxLength: 3,
});
const quoted = (text: string) => `'${text.replace(/['\\]/g, '\\$&')}'`;

function scaled(text: string): bigint | undefined {
  const [mantissa, exponent = '0'] = text.toLowerCase().split('e');
  if (!/^[+-]?(\d+\.?\d*|\.\d+)$/.test(mantissa)) return undefined;
  const [whole, fraction = ''] = mantissa.split('.');
  return BigInt(whole.replace('+', '') + fraction) * 10n ** BigInt(30 + Number(exponent) - fraction.length);
}

function compare(comparator: string, cell: string | null, { text, isNumber }: Literal): Truth[] {
  if (cell === null || text === null) return [comparator === '<=>' ? cell === text : null];
  if (isNumber && scaled(cell) === undefined) return [true, false];
  const order = isNumber ? Number(scaled(cell)! - scaled(text)!) : Buffer.compare(Buffer.from(cell), Buffer.from(text));
  const symbol = order < 0 ? '<' : order > 0 ? '>' : '=';
  return [comparator === '<=>' ? order === 0 : comparator === '!=' ? order !== 0 : comparator.includes(symbol)];
}

const joined = (decisive: boolean) => (as: Truth[], bs: Truth[]) => [
  ...new Set(
    as.flatMap((a) =>
      bs.map((b) => (a === decisive || b === decisive ? decisive : a === null || b === null ? null : a)),
    ),
  ),
];
const [or, and] = [joined(true), joined(false)];
const not = (truths: Truth[]) => truths.map((truth) => (truth === null ? null : !truth));

const column = fc.constantFrom('n', 'w', 'mixed');
const literal: fc.Arbitrary<Literal> = fc.oneof(
  { weight: 5, arbitrary: numberText.map((text) => ({ sql: text, text, isNumber: true })) },
  { weight: 3, arbitrary: word.map((text) => ({ sql: quoted(text), text, isNumber: false })) },
  { weight: 1, arbitrary: fc.constant({ sql: 'NULL', text: null, isNumber: false }) },
);
const patternPart = fc.constantFrom(['%', '.*'], ['_', '.'], ['a', 'a'], ['😀', '😀'], ['\\%', '%'], ['\\\\', '\\\\']);
const comparator = fc.constantFrom('=', '==', '!=', '<>', '<', '<=', '>', '>=', '<=>');

const negatable = (arbitrary: fc.Arbitrary<[string, string, Model['truths']]>) =>
  fc.tuple(arbitrary, fc.boolean()).map(([[head, tail, truths], negated]): Model => {
    return {
      sql: `${head} ${negated ? 'NOT ' : ''}${tail}`,
      level: 2,
      truths: negated ? (row) => not(truths(row)) : truths,
    };
  });

const predicate = fc.oneof(
  fc.tuple(column, comparator, literal).map(([name, how, value]): Model => {
    return { sql: `${name}${how}${value.sql}`, level: 2, truths: (row) => compare(how, row[name], value) };
  }),
  negatable(column.map((name) => [`\`${name}\` is`, 'null', (row) => [row[name] === null]])),
  negatable(
    fc
      .tuple(column, fc.array(literal, { minLength: 1, maxLength: 6 }))
      .map(([name, items]) => [
        name,
        `IN (${items.map(({ sql }) => sql)})`,
        (row) => items.map((item) => compare('=', row[name], item)).reduce(or),
      ]),
  ),
  negatable(
    fc
      .tuple(column, literal, literal)
      .map(([name, low, high]) => [
        name,
        `BETWEEN ${low.sql} AND ${high.sql}`,
        (row) => and(compare('>=', row[name], low), compare('<=', row[name], high)),
      ]),
  ),
  negatable(
    fc.array(patternPart, { maxLength: 4 }).map((parts) => {
      const expression = new RegExp(`^${parts.map(([, own]) => own).join('')}$`, 'su');
      return [
        'w',
        `LIKE ${quoted(parts.map(([own]) => own).join(''))}`,
        ({ w }) => [w === null ? null : expression.test(w)],
      ];
    }),
  ),
);

const within = (level: number, part: Model) => (part.level < level ? `(${part.sql})` : part.sql);
const { model } = fc.letrec<{ model: Model }>((tie) => ({
  model: fc.oneof(
    { maxDepth: 3 },
    predicate,
    tie('model').map((a): Model => ({ sql: `NOT ${within(2, a)}`, level: 2, truths: (row) => not(a.truths(row)) })),
    fc.tuple(tie('model'), tie('model'), fc.constantFrom(0, 1)).map(([a, b, level]): Model => ({
      sql: `${within(level, a)} ${['OR', 'AND'][level]} ${within(level, b)}`,
      level,
      truths: (row) => [or, and][level](a.truths(row), b.truths(row)),
    })),
  ),
}));

const row = fc.record({ n: fc.option(numberText), w: fc.option(word), mixed: fc.option(fc.oneof(numberText, word)) });

describe('a filter', () => {
  it('agrees with an independent evaluator', () => {
    const seen = { passes: 0, filtered: 0, rejected: 0 };
    fc.assert(
      fc.property(model, fc.array(row, { minLength: 4, maxLength: 4 }), ({ sql, truths }, rows) => {
        for (const cells of rows) {
          const possible = truths(cells);
          const expected = !possible.includes(true) ? 'filtered' : possible.length === 1 ? 'passes' : 'rejected';
          expect(outcome(sql, cells), sql).toBe(expected);
          seen[expected]++;
        }
      }),
      { seed: 3, numRuns: 4000 },
    );
    expect(Math.min(...Object.values(seen))).toBeGreaterThan(1000);
  });

  it('that is damaged either runs or is refused as a mistake in the job', () => {
    const junk = fc.oneof(
      fc.constantFrom(...'()\'"`\\,.-%', ' NOT ', ' IN ', ' true ', 'e', ''),
      fc.string({ unit: 'binary', maxLength: 3 }),
    );
    const seen = { ran: 0, refused: 0 };
    fc.assert(
      fc.property(model, fc.nat(), fc.nat(4), junk, row, ({ sql }, place, cut, added, cells) => {
        const at = place % sql.length;
        try {
          outcome(sql.slice(0, at) + added + sql.slice(at + cut), cells);
          seen.ran++;
        } catch (error) {
          if (!(error instanceof JobError)) throw error;
          seen.refused++;
        }
      }),
      { seed: 4, numRuns: 4000 },
    );
    expect(Math.min(seen.ran, seen.refused)).toBeGreaterThan(400);
  });
});
