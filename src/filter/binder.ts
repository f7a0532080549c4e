import { BadRecordError, type ColumnType, columnIn, JobError, type RowBatch, type Schema } from '../api/index.ts';
import { excerpt, quote } from '../text/index.ts';
import { columnsOf, type Comparator, type Condition, type Operand } from './condition.ts';
import { isLike } from './like.ts';
import { booleans, floats, moments, numbers, readText, type Scale, texts, times } from './scales.ts';

/**
 * An error means that the result depends on a cell that cannot be compared. The rest of the filter may still decide the
 * result without that cell.
 */
export type TestResult = boolean | BadRecordError;
export type Test = (rows: RowBatch, row: number) => TestResult;

/** Reads an operand on some scale. It returns the value, `null`, or an error that says why there is no value. */
type Reader = (rows: RowBatch, row: number) => unknown;

const HOLDS: Readonly<Record<Comparator, (order: number) => boolean>> = {
  '=': (order) => order === 0,
  '<=>': (order) => order === 0,
  '!=': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
};

/** Two operands are compared on the first scale in this list that matches the kind of either. The default is text. */
const SCALES: readonly (readonly [Scale, readonly (ColumnType['kind'] | Operand['kind'])[]])[] = [
  [booleans, ['boolean']],
  [moments, ['date', 'datetime', 'instant', 'moment']],
  [times, ['time']],
  [floats, ['float', 'double']],
  [numbers, ['int', 'long', 'decimal', 'number']],
];

/** Turns a condition into a test for the rows of one schema. */
export class Binder {
  readonly #schema: Schema;
  readonly #partial: boolean;

  /**
   * A column that the schema does not have is NULL. With `partial`, a NULL means an unknown value, and passes every
   * test.
   */
  constructor(schema: Schema, partial: boolean) {
    this.#schema = schema;
    this.#partial = partial;
  }

  /**
   * Returns a test for whether the condition equals `wanted`. A NULL condition equals neither true nor false, which
   * gives SQL's three-valued logic without a third value. Throws a `JobError` if a literal cannot be compared with its
   * column.
   */
  bind(condition: Condition, wanted: boolean): Test {
    if (condition.kind === 'not') return this.bind(condition.part, !wanted);
    if ('parts' in condition) {
      const tests = condition.parts.map((part) => this.bind(part, wanted));
      return combineTests((condition.kind === 'or') === wanted, tests);
    }
    const test = this.#predicate(condition, wanted);
    if (!this.#partial) return test;
    const columns = columnsOf(condition).map((name) => columnIn(this.#schema, name));
    return (rows, row) => columns.some((column) => column < 0 || rows.start(row, column) < 0) || test(rows, row);
  }

  #predicate(condition: Extract<Condition, { left: Operand }>, wanted: boolean): Test {
    if (condition.kind === 'compare')
      return this.#compare(condition.comparator, condition.left, condition.right, wanted);
    if (condition.kind === 'in') return this.#in(condition.left, condition.items, wanted);
    const read = this.#reader(condition.left, texts) as (
      rows: RowBatch,
      row: number,
    ) => ReturnType<typeof texts.read> | null;
    if (condition.kind === 'null') return (rows, row) => (read(rows, row) === null) === wanted;
    const { pattern } = condition;
    return (rows, row) => {
      const cell = read(rows, row);
      return cell ? isLike(pattern, cell.bytes, cell.start, cell.end) === wanted : false;
    };
  }

  #compare(comparator: Comparator, left: Operand, right: Operand, wanted: boolean): Test {
    const on = (scale: Scale): Test => {
      const [readLeft, readRight] = [this.#reader(left, scale, right), this.#reader(right, scale, left)];
      const holds = HOLDS[comparator];
      return (rows, row) => {
        const a = readLeft(rows, row);
        const b = readRight(rows, row);
        if (a === null || b === null) return comparator === '<=>' && (a === b) === wanted;
        if (a instanceof BadRecordError) return a;
        return b instanceof BadRecordError ? b : holds(scale.compare(a, b)) === wanted;
      };
    };
    const scale = this.#scaleOf(left, right);
    const test = on(scale);
    const orders = !['=', '!=', '<=>'].includes(comparator);
    if (scale !== texts || !orders) return test;
    // Numbers in CSV and JSON are text too. But 9 must be below 10, and a number of days cannot be compared with a
    // date.
    const isDate = (operand: Operand): boolean =>
      operand.kind === 'string' && readText(moments, operand.text) !== undefined;
    const columns = [left, right].flatMap((operand) =>
      operand.kind === 'column' ? columnIn(this.#schema, operand.name) : [],
    );
    const other = columns.length === 2 ? numbers : isDate(left) || isDate(right) ? moments : undefined;
    if (other === undefined || columns.includes(-1)) return test;
    const ifNumbers = on(other);
    const isNumber = (rows: RowBatch, row: number, column: number): boolean =>
      rows.start(row, column) >= 0 &&
      numbers.read(rows.bytes, rows.start(row, column), rows.end(row, column)) !== undefined;
    return (rows, row) => (columns.every((column) => isNumber(rows, row, column)) ? ifNumbers : test)(rows, row);
  }

  /** Literals are found by binary search, so a list of thousands costs little more than a list of ten. */
  #in(left: Operand, items: readonly Operand[], wanted: boolean): Test {
    const tests: Test[] = [];
    const lists = new Map<Scale, unknown[]>();
    for (const item of items) {
      if (item.kind === 'column' || item.kind === 'null') {
        tests.push(this.#compare('=', left, item, wanted));
        continue;
      }
      const scale = this.#scaleOf(left, item);
      if (!lists.has(scale)) lists.set(scale, []);
      lists.get(scale)?.push(literalOn(scale, item.text, left));
    }
    for (const [scale, values] of lists) {
      const read = this.#reader(left, scale);
      values.sort((a, b) => scale.compare(a, b));
      tests.push((rows, row) => {
        const value = read(rows, row);
        if (value === null) return false;
        return value instanceof BadRecordError ? value : includes(scale, values, value) === wanted;
      });
    }
    return combineTests(wanted, tests);
  }

  #scaleOf(...operands: Operand[]): Scale {
    const kinds = operands.map((operand) => {
      if (operand.kind !== 'column') return operand.kind;
      const column = columnIn(this.#schema, operand.name);
      return column < 0 ? 'null' : this.#schema[column].type.kind;
    });
    return SCALES.find(([, own]) => kinds.some((kind) => own.includes(kind)))?.[0] ?? texts;
  }

  #reader(operand: Operand, scale: Scale, other?: Operand): Reader {
    if (operand.kind === 'null') return () => null;
    if (operand.kind !== 'column') {
      const value = literalOn(scale, operand.text, other);
      return () => value;
    }
    const { name } = operand;
    const column = columnIn(this.#schema, name);
    if (column < 0) return () => null;
    const { kind } = this.#schema[column].type;
    const isNumeric = ['int', 'long', 'decimal', 'float', 'double'].includes(kind);
    const isTemporal = ['date', 'datetime', 'instant', 'time'].includes(kind);
    if ((isNumeric && (scale === moments || scale === times)) || (isTemporal && scale === booleans)) {
      throw new JobError(
        `filter compares column ${name}, which is of type ${kind}, with ${scale.noun}. Correct the filter.`,
      );
    }
    return (rows, row) => {
      const start = rows.start(row, column);
      if (start < 0) return null;
      return (
        scale.read(rows.bytes, start, rows.end(row, column)) ?? incomparable(name, rows.text(row, column) ?? '', scale)
      );
    };
  }
}

/** Combines tests with OR if `decisive` is true, and with AND if it is false. */
function combineTests(decisive: boolean, tests: readonly Test[]): Test {
  if (tests.length === 1) return tests[0];
  return (rows, row) => {
    let firstError: BadRecordError | undefined;
    for (let i = 0; i < tests.length; i++) {
      const result = tests[i](rows, row);
      if (result === decisive) return decisive;
      if (typeof result !== 'boolean') firstError ??= result;
    }
    return firstError ?? !decisive;
  };
}

function includes(scale: Scale, sorted: readonly unknown[], value: unknown): boolean {
  for (let low = 0, high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1;
    const order = scale.compare(value, sorted[middle]);
    if (order === 0) return true;
    if (order < 0) high = middle;
    else low = middle + 1;
  }
  return false;
}

function literalOn(scale: Scale, text: string, other: Operand | undefined): unknown {
  const value = readText(scale, text);
  if (value !== undefined) return value;
  const subject = other?.kind === 'column' ? `column ${other.name}` : 'a value';
  throw new JobError(`filter compares ${subject} with ${quote(text)}, which is not ${scale.noun}. Correct the filter.`);
}

function incomparable(column: string, cell: string, scale: Scale): BadRecordError {
  return new BadRecordError(
    'cannot be filtered',
    `column ${column} is ${quote(cell)}, but the filter needs ${scale.noun} there. Fix the row or the filter.`,
    { column, value: excerpt(cell) },
  );
}
