import { expect, test, vi } from 'vitest';
import { findColumn, missingColumn, perSchema, textSchema } from '../../src/api/index.ts';

test('a column is found by its exact name first, and then whatever its case and spaces', () => {
  const names = ['ID', 'id', ' Name '];
  expect(['id', 'ID', 'name', 'age'].map((name) => findColumn(names, name, 'a.csv'))).toEqual([1, 0, 2, -1]);
});

test('a name that two columns match equally well is refused', () => {
  expect(() => findColumn(['ID', 'id'], 'Id', 'a.csv')).toThrow('a.csv: more than one column is named "Id"');
  expect(() => findColumn(['id', 'id'], 'id', 'a.csv')).toThrow('more than one column');
});

test('a missing column is reported with the ones that there are', () => {
  expect(missingColumn(['name', 'age'], 'nmae', 'a.csv').message).toBe(
    'a.csv: there is no column "nmae"; the columns are name, age. Did you mean "name"?',
  );
});

test('what depends on a schema is worked out once for it', () => {
  const derive = vi.fn(() => undefined);
  const [cached, one, other] = [perSchema(derive), textSchema(['a']), textSchema(['b'])];
  [one, other, one, other].forEach((schema) => cached(schema));
  expect(derive.mock.calls).toEqual([[one], [other]]);
});
