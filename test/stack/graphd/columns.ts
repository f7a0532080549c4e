/** What storaged makes of a value that is written to a property, quiet corruptions included. */
import { BadData, storageError } from './errors.ts';
import { evaluate } from './evaluate.ts';
import type { Column, ColumnType } from './syntax.ts';
import { MAX_TIMESTAMP } from './temporal.ts';
import { is, type Value } from './values.ts';

const INTEGER_BITS = { int8: 8, int16: 16, int32: 32, int64: 64 };
const MAX_FLOAT = 3.4028234663852886e38;

export function typeText(type: ColumnType): string {
  if (type.name === 'fixed_string') return `fixed_string(${type.length})`;
  return type.name === 'geography' && type.shape ? `geography(${type.shape})` : type.name;
}

/** What a column holds when a write leaves it out; `undefined` when it may not be left out. */
export function fallback(column: Column, zone: number): Value {
  if (column.default) return evaluate(column.default, zone);
  return column.nullable ? null : undefined;
}

/** Throws storaged's refusal when the value does not fit. */
export function coerce({ type, nullable }: Column, value: Value): Value {
  if (value === undefined) throw storageError(BadData.noDefault);
  if (value === null) {
    if (nullable) return null;
    throw storageError(BadData.notNullable);
  }
  const stored = convert(type, value);
  if (stored === undefined) throw storageError(BadData.wrongType);
  return stored;
}

function convert(type: ColumnType, value: Value): Value {
  switch (type.name) {
    case 'bool':
      if (typeof value === 'bigint') return value !== 0n;
      return typeof value === 'boolean' ? value : undefined;
    case 'int8':
    case 'int16':
    case 'int32':
    case 'int64':
      return integer(value, INTEGER_BITS[type.name]);
    case 'timestamp':
      return typeof value === 'bigint' ? inRange(value, value >= 0n && value <= MAX_TIMESTAMP) : undefined;
    case 'float':
    case 'double': {
      if (typeof value !== 'number' && typeof value !== 'bigint') return undefined;
      const number = Number(value);
      return type.name === 'double' ? number : inRange(Math.fround(number), !(Math.abs(number) > MAX_FLOAT));
    }
    case 'string':
      return typeof value === 'string' ? value : undefined;
    case 'fixed_string':
      return typeof value === 'string' ? cut(value, type.length) : undefined;
    case 'geography':
      return is(value, 'geography') && (type.shape ?? value.shape) === value.shape ? value : undefined;
    default:
      return is(value, type.name) ? value : undefined;
  }
}

function inRange(value: Value, fits: boolean): Value {
  if (!fits) throw storageError(BadData.outOfRange);
  return value;
}

function integer(value: Value, bits: number): Value {
  if (typeof value === 'bigint') return inRange(value, BigInt.asIntN(bits, value) === value);
  if (typeof value === 'boolean') return BigInt(value);
  if (typeof value !== 'number') return undefined;
  const limit = 2 ** (bits - 1);
  if (value < -limit || value > limit - 1) throw storageError(BadData.outOfRange);
  // NaN passes the server's range check, and x86 converts it to the lowest integer.
  const rounded = Number.isNaN(value) ? -(2 ** 63) : Math.sign(value) * Math.round(Math.abs(value));
  return BigInt.asIntN(bits, BigInt(rounded));
}

/** Cuts before a UTF-8 sequence that does not fit whole, and at the first NUL. */
function cut(bytes: string, length: number): string {
  let end = Math.min(length, bytes.length);
  while (end > 0 && (bytes.charCodeAt(end) & 0xc0) === 0x80) end--;
  return bytes.slice(0, end).split('\0')[0];
}
