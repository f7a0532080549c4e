// Converts the server's values and our literals to a canonical form, so that they can be compared. A literal holds one
// Latin-1 character for each byte.
import type { Int64, Value } from '../../../stubs/index.cjs';

/** Equal values have equal canonical text. `undefined` means that the vertex does not have the tag. */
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

/**
 * Returns the value that the server stores for a simple literal. For any other literal it returns `undefined`, and the
 * server has to evaluate the literal.
 */
export function plainValue(literal: string, isFloat: boolean): Canonical {
  if (/^(NULL|true|false)$/.test(literal)) return literal;
  if (/^"[^\\]*"$/.test(literal)) return JSON.stringify(Buffer.from(literal.slice(1, -1), 'latin1').toString());
  if (!/^-?[\d.]+(e[+-]?\d+)?$/i.test(literal)) return undefined;
  return isFloat ? floatText(Number(literal)) : literal;
}

/** A `float` property rounds its value to 32 bits. */
export function asFloat32(value: Canonical): Canonical {
  return value === 'NULL' ? value : floatText(Math.fround(Number(value)));
}
