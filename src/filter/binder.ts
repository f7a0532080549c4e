import { BadRecordError, type ColumnType, columnIn, JobError, type RowBatch, type Schema } from '../api/index.ts';
import { excerpt, quote } from '../text/index.ts';
import { columnsOf, type Comparator, type Condition, type Operand } from './condition.ts';
import { isLike } from './like.ts';
import { booleans, floats, moments, numbers, readText, type Scale, texts, times } from './scales.ts';

/** An error stands for "it depends on a cell that cannot be compared", which the rest of the filter may yet settle. */
export type TestResult = boolean | BadRecordError;
export type Test = (rows: RowBatch, row: number) => TestResult;

/** An operand on some scale: its value, `null`, or why it has none. */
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

/** Of two operands, the one whose kind comes first here gives the scale. Any other kind is text. */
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

  /** A column that the schema lacks is NULL. With `partial`, a NULL is a value that is not known, and passes every test. */
  constructor(schema: Schema, partial: boolean) {
    this.#schema = schema;
    this.#partial = partial;
  }

  /**
   * The test for "the condition is `wanted`". NULL is neither true nor false, which gives SQL's logic with no third
   * value. Throws a `JobError` if a literal cannot be compared with its column.
   */
  bind(condition: Condition, wanted: boolean): Test {
    if (condition.kind === 'not') return this.bind(condition.part, !wanted);
    if ('parts' in condition) {
      const tests = condition.parts.map((part) => this.bind(part, wanted));
      return settledBy((condition.kind === 'or') === wanted, tests);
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
    // The numbers of CSV and JSON are text too, but 9 is below 10, and a count of days is not above or below a date.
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

  /** Literals are looked up by bisection, so a list of thousands costs little more than one of ten. */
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
    return settledBy(wanted, tests);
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

/** With `decisive` true this is OR, and with false it is AND. */
function settledBy(decisive: boolean, tests: readonly Test[]): Test {
  if (tests.length === 1) return tests[0];
  return (rows, row) => {
    let doubt: BadRecordError | undefined;
    for (let i = 0; i < tests.length; i++) {
      const verdict = tests[i](rows, row);
      if (verdict === decisive) return decisive;
      if (typeof verdict !== 'boolean') doubt ??= verdict;
    }
    return doubt ?? !decisive;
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
