import { describe, expect, it } from 'vitest';
import { JobError, RowBatch, textSchema } from '../../src/api/index.ts';
import { columnIs, Filter, parseCondition } from '../../src/filter/index.ts';
import { outcome } from './filtering.ts';

const ROW = { name: 'Tom', age: '42', none: null, 'a b`': 'x', 'user.id': '7', 名: '张三', odd: 'n/a', quote: "it's" };

describe('a filter', () => {
  it.each([
    ["name='Tom'", 'passes'],
    ['NAME == "Tom" aNd age <> 41', 'passes'],
    ["name = 'tom'", 'filtered'],
    ["`a b``` = 'x' AND user.id = 7 AND `user`.`id` = 7L", 'passes'],
    ["名 LIKE '张_' AND 名 = '\\u5f20三'", 'passes'],
    ["quote = 'it\\'s'", 'passes'],
    ['age BETWEEN 42 AND 4.2e1 AND age NOT BETWEEN -5 AND +5', 'passes'],
    ["name = 'x' AND age = 1 OR age = 42", 'passes'],
    ["NOT name = 'x' AND age = 1", 'filtered'],
    ['!(age < 42)', 'passes'],
    ['age > 5', 'passes'],
    ["age > '5'", 'filtered'],
    ['none = 1 OR none != 1 OR NOT none = 1 OR none = NULL', 'filtered'],
    ['none <=> NULL AND NOT none <=> 1 AND none IS DISTINCT FROM age', 'passes'],
    ['none IS NULL AND age IS NOT NULL AND absent IS NULL AND none IS NOT TRUE', 'passes'],
    ['age IN (1, NULL, 42.0)', 'passes'],
    ['age NOT IN (1, NULL)', 'filtered'],
    ["name ILIKE 't%' AND name NOT LIKE 't%'", 'passes'],
    ["odd LIKE 'n//_' ESCAPE '/' AND odd NOT LIKE 'n\\_a'", 'passes'],
    ['true', 'passes'],
    ['odd > 1', 'rejected'],
    ['NOT odd IN (1, 2)', 'rejected'],
    ["odd > 1 AND name = 'Ann'", 'filtered'],
    ["odd > 1 OR name = 'Tom'", 'passes'],
    ['odd', 'rejected'],
  ])('%s: the row %s', (text, expected) => {
    expect(outcome(text, ROW)).toBe(expected);
  });

  it.each([
    ['a = 9007199254740993', '9007199254740992', 'long', 'filtered'],
    ['a > 9223372036854775806', '9223372036854775807', 'long', 'passes'],
    ['a > 0.1', '0.10000000000000000000000001', 'decimal', 'passes'],
    ['a < 1e400', ' 9e399 ', 'text', 'passes'],
    ['a = 0', '-0.0', 'double', 'passes'],
    ['a > 1e999', 'Infinity', 'double', 'passes'],
    ["a > 'Infinity'", 'NaN', 'float', 'passes'],
    ['a > 0', 'NaN', 'text', 'rejected'],
    ['a > 0', '', 'text', 'rejected'],
    ['a > 0', '0x10', 'text', 'rejected'],
    ["a > '9'", '10', 'int', 'passes'],
    ['a', 'true', 'boolean', 'passes'],
    ['NOT a', 'No', 'text', 'passes'],
    ["a = '2024-2-9 00:00'", '2024-02-09', 'date', 'passes'],
    ["a = '2024-02-09T08:00:00+08:00'", '2024-02-09 00:00:00Z', 'instant', 'passes'],
    ["a > TIMESTAMP '2024-02-09 00:00:00'", '2024-02-09T00:00:00.000000001', 'text', 'passes'],
    ["a > DATE '2024-02-09'", '2024-02-30', 'text', 'rejected'],
    ["a < '2024-02-09'", '19762', 'text', 'rejected'],
    ["a < '10:00'", '09:30:00', 'time', 'passes'],
  ] as const)('%s, where a is %j of type %s: the row %s', (text, a, kind, expected) => {
    expect(outcome(text, { a }, { a: kind })).toBe(expected);
  });

  it('orders two text columns as numbers where both are, and never treats two forms of a number as equal', () => {
    expect(outcome('a < b', { a: '9', b: '10' })).toBe('passes');
    expect(outcome('a < b', { a: '9', b: '10th' })).toBe('filtered');
    expect(outcome('a = b', { a: '7', b: '007' })).toBe('filtered');
  });

  it('names the column and the cell of a row that it rejects', () => {
    const schema = textSchema(['age']);
    expect(new Filter([parseCondition('age > 1')]).passes(schema)(RowBatch.of(schema, [['n/a']]), 0)).toMatchObject({
      reason: 'cannot be filtered',
      column: 'age',
      message: 'column age is "n/a", but the filter needs a number there. Fix the row or the filter.',
    });
  });

  it('is a mistake in the job when a literal does not fit the type of its column', () => {
    expect(() => outcome("a = 'x'", { a: '1' }, { a: 'int' })).toThrow(/column a with "x", which is not a number/);
    expect(() => outcome('a > 5', { a: '2024-01-01' }, { a: 'date' })).toThrow(JobError);
    expect(() => outcome("a > DATE '2024-01-01'", { a: '5' }, { a: 'long' })).toThrow(JobError);
  });

  it('rules a part of a row out only by the columns that the part has', () => {
    const schema = textSchema(['kind', 'age']);
    const test = new Filter([parseCondition("kind = 'a' AND age > 5 AND other IS NOT NULL")]).mayPass(schema);
    const rows = RowBatch.of(schema, [
      ['a', null],
      ['b', null],
    ]);
    expect([test(rows, 0), test(rows, 1)]).toEqual([true, false]);
  });

  it('matches a name in any letter case, with no character taken for a wildcard', () => {
    const schema = textSchema(['kind']);
    const rows = RowBatch.of(schema, [['É_%Σ'], ['é_%ς'], ['éx%σ'], ['é_%σ '], [null]]);
    const test = new Filter([columnIs('kind', 'é_%Σ', true)]).passes(schema);
    expect([0, 1, 2, 3, 4].map((row) => test(rows, row))).toEqual([true, true, false, false, false]);
  });

  it('ends on a pattern that would make a regular expression run for ever', () => {
    expect(outcome(`a LIKE '${'%a'.repeat(200)}b'`, { a: 'a'.repeat(20_000) })).toBe('filtered');
  });

  it('takes a list of ten thousand values, and as long a chain of conditions', () => {
    const numbers = Array.from({ length: 10_000 }, (_, at) => at * 2);
    expect(['4242', '4243'].map((a) => outcome(`a IN (${numbers})`, { a }))).toEqual(['passes', 'filtered']);
    expect(outcome(numbers.map(() => 'a=1').join(' OR '), { a: '2' })).toBe('filtered');
  });
});

describe('a filter that cannot be run is refused with the place and the cause', () => {
  it.each([
    ["a = 1 AND lower(name) = 'x'", /character 11: the function "lower" is not supported/],
    ['CAST(a AS INT) > 1', /the function "CAST" is not supported/],
    ["a RLIKE 'x'", /"RLIKE" is not supported/],
    ["a NOT REGEXP 'x'", /"REGEXP" is not supported/],
    ['a % 2 = 0', /"%" is not supported/],
    ['a < current_date', /"current_date" is not supported/],
    ['a IN (SELECT 1)', /"SELECT" is not supported/],
    ['kafka-field-0 = 1', /backticks/],
    ["a = 'it''s'", /Write a quote inside a text as \\'/],
    ["a = 'x", /never closed/],
    ['a = 1; process.exit(1)', /has ";" where AND, OR or the end should be/],
    ['(a = 1', /it ends where \) should be/],
    ['a = ', /it ends where a column or a value should be/],
    ['5', /a comparison/],
    ["a LIKE 'x\\\\y'", /may stand only before/],
    ["a > DATE '2024-02-30'", /is not a date/],
    ["a = '\\ud800'", /half of a character/],
  ])('in %s', (text, message) => {
    expect(() => parseCondition(text)).toThrow(message);
  });

  it('when it is too long or too deep', () => {
    expect(() => parseCondition(`${'('.repeat(40_000)}a${')'.repeat(40_000)}`)).toThrow(/nests more than 100 deep/);
    expect(() => parseCondition(`${'NOT '.repeat(20_000)}a`)).toThrow(/nests more than 100 deep/);
    expect(() => parseCondition(`a = '${'x'.repeat(100_000)}'`)).toThrow(/longer than 100,000 characters/);
    expect(() => parseCondition(`a LIKE '${'x'.repeat(501)}'`)).toThrow(/longer than 500 characters/);
  });
});
