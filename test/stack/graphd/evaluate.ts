import { outsideSubset } from './errors.ts';
import { geographyFromText, point } from './geography.ts';
import { murmur } from './hash.ts';
import type { Expression, Operator } from './syntax.ts';
import { date, datetime, duration, present, time, timestamp } from './temporal.ts';
import { BAD_TYPE, fitsInt64, is, OVERFLOW, type Value, wellKnownText } from './values.ts';

/** Gives the value of whatever in an expression depends on a vertex or an edge. */
export type Resolver = (reference: Expression) => Value;

const unixTime = () => BigInt(Math.floor(Date.now() / 1000));

/** By lower-case name and number of arguments. */
const FUNCTIONS: Record<string, (args: Value[], zone: number) => Value> = {
  'hash/1': ([value]) => hash(value),
  'tointeger/1': ([value]) => toInteger(value),
  'tofloat/1': ([value]) => toFloat(value),
  'now/0': unixTime,
  'timestamp/0': unixTime,
  'date/0': () => present('date'),
  'time/0': () => present('time'),
  'datetime/0': () => present('datetime'),
  'date/1': ([value]) => date(value),
  'time/1': ([value], zone) => time(value, zone),
  'datetime/1': ([value], zone) => datetime(value, zone),
  'timestamp/1': ([value], zone) => timestamp(value, zone),
  'duration/1': ([value]) => duration(value),
  'st_geogfromtext/1': ([text]) => geographyFromText(text),
  'st_point/2': ([x, y]) => point(x, y),
  'st_astext/1': ([value]) => (is(value, 'geography') ? wellKnownText(value) : BAD_TYPE),
};

const unresolved: Resolver = (reference) => {
  throw outsideSubset(`\`${render(reference)}' in this place`);
};

export function evaluate(expression: Expression, zone: number, resolve = unresolved): Value {
  switch (expression.kind) {
    case 'constant':
      return expression.value;
    case 'map':
      return {
        kind: 'map',
        entries: new Map(expression.entries.map(([name, item]) => [name, evaluate(item, zone, resolve)])),
      };
    case 'negate':
      return calculate('*', -1n, evaluate(expression.operand, zone, resolve));
    case 'arithmetic': {
      const { operator, left, right } = expression;
      return calculate(operator, evaluate(left, zone, resolve), evaluate(right, zone, resolve));
    }
    case 'call': {
      const { name, args } = expression;
      if (args.length === 1 && args[0].kind === 'element') return resolve(expression);
      const body = FUNCTIONS[`${name.toLowerCase()}/${args.length}`];
      if (!body) throw outsideSubset(`the function ${name} with ${args.length} argument(s)`);
      const values = args.map((argument) => evaluate(argument, zone, resolve));
      return body(values, zone);
    }
    default:
      return resolve(expression);
  }
}

/** An expression as the server prints it in messages and column names. */
export function render(expression: Expression): string {
  switch (expression.kind) {
    case 'constant': {
      const { value } = expression;
      return typeof value === 'string' ? `"${value}"` : value === null ? 'NULL' : String(value);
    }
    case 'label':
    case 'element':
      return expression.name;
    case 'property':
      return `${expression.owner}.${expression.name}`;
    case 'call':
      return `${expression.name}(${expression.args.map(render).join(',')})`;
    case 'map':
      return `{${expression.entries.map(([name, item]) => `${name}:${render(item)}`).join(',')}}`;
    case 'negate':
      return `-(${render(expression.operand)})`;
    case 'arithmetic':
      return `(${render(expression.left)}${expression.operator}${render(expression.right)})`;
  }
}

const isNumeric = (value: Value) => typeof value === 'bigint' || typeof value === 'number';

function calculate(operator: Operator, left: Value, right: Value): Value {
  if (!isNumeric(left) || !isNumeric(right)) throw outsideSubset('arithmetic on anything but numbers');
  if (typeof left === 'number' || typeof right === 'number') {
    const [a, b] = [Number(left), Number(right)];
    return { '+': a + b, '-': a - b, '*': a * b, '/': a / b }[operator];
  }
  if (operator === '/' && right === 0n) return { kind: 'badNull', reason: 'DIV_BY_ZERO' };
  const result =
    operator === '/' ? left / right : { '+': left + right, '-': left - right, '*': left * right }[operator];
  return fitsInt64(result) ? result : OVERFLOW;
}

function hash(value: Value): Value {
  if (typeof value === 'string') return BigInt.asIntN(64, murmur(value));
  if (typeof value === 'bigint') return value;
  throw outsideSubset('hash() of anything but a string or an integer');
}

function toFloat(value: Value): Value {
  if (value === null || value === undefined) return null;
  if (isNumeric(value)) return Number(value);
  if (typeof value !== 'string') return BAD_TYPE;
  if (/^\s*[-+]?0x/i.test(value)) throw outsideSubset('a hexadecimal float');
  if (/^\s*[-+]?nan$/i.test(value)) return NaN;
  if (/^\s*[-+]?inf(inity)?$/i.test(value)) return value.includes('-') ? -Infinity : Infinity;
  return /^(\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)?$/i.test(value) ? Number(value) : null;
}

function toInteger(value: Value): Value {
  if (typeof value === 'bigint') return value;
  if (typeof value === 'string' && !/[.eE]/.test(value)) {
    if (!/^(\s*[-+]?\d+)?$/.test(value)) return null;
    return fitsInt64(BigInt(value)) ? BigInt(value) : OVERFLOW;
  }
  const float = toFloat(value);
  if (typeof float !== 'number') return float;
  if (!(Math.abs(float) < 2 ** 63)) throw outsideSubset('toInteger() of a float beyond 64 bits');
  return BigInt(Math.trunc(float));
}
