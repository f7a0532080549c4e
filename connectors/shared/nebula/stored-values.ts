// Values as the server gives them, and what a literal of ours is expected to become. Text is Latin-1 for bytes.
import type { Int64, Value } from '../../../stubs/index.cjs';

/** Equal for equal values. `undefined` is for a tag that the vertex lacks. */
export type Canonical = string | undefined;

function integerOf({ buffer, offset }: Int64): bigint {
  return buffer.readBigInt64BE(offset);
}

function floatText(value: number): string {
  return Object.is(value, -0) ? '-0' : String(value);
}

export function canonical(value: Value): Canonical {
  if (value.iVal !== null) return String(integerOf(value.iVal));
  if (value.sVal !== null) return JSON.stringify(value.sVal);
  const [kind, content] = Object.entries(value).find(([, part]) => part !== null) ?? [];
  if (kind === undefined) return undefined;
  if (kind === 'nVal') return 'NULL';
  if (kind === 'fVal') return floatText(content as number);
  return JSON.stringify(content, (_, part: unknown) =>
    Buffer.isBuffer((part as Int64 | null)?.buffer) ? String(integerOf(part as Int64)) : (part ?? undefined),
  );
}

/** What the server makes of a literal, where that is plain to see. Otherwise it has to be asked. */
export function plainValue(literal: string, isFloat: boolean): Canonical {
  if (/^(NULL|true|false)$/.test(literal)) return literal;
  if (/^"[^\\]*"$/.test(literal)) return JSON.stringify(Buffer.from(literal.slice(1, -1), 'latin1').toString());
  if (!/^-?[\d.]+(e[+-]?\d+)?$/i.test(literal)) return undefined;
  return isFloat ? floatText(Number(literal)) : literal;
}

/** A `float` property keeps 32 bits of what it is given. */
export function asFloat32(value: Canonical): Canonical {
  return value === 'NULL' ? value : floatText(Math.fround(Number(value)));
}
