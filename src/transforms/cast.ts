import { type ColumnType, type Format, JobError, settings as s } from '../api/index.ts';
import { excerpt, parseInteger, quote } from '../text/index.ts';
import { doubleText, floatText } from '../formats/cell-text.ts';
import { isTemporal, millisecondsOf } from './date-pattern.ts';
import { converted, isSame, type Slot, slotNamed, TransformError } from './slots.ts';
import { defaultSettings, type FieldKind, pairOf, wholeField } from './step.ts';

const KINDS = {
  int8: 'int',
  int16: 'int',
  int32: 'int',
  int64: 'long',
  float32: 'float',
  float64: 'double',
  boolean: 'boolean',
  string: 'text',
} as const;
type Target = keyof typeof KINDS;

const BITS = { int8: 8, int16: 16, int32: 32, int64: 64 };
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const NOT_FINITE = /^(NaN|[+-]?Infinity)$/;

const targets = s.oneOf(...(Object.keys(KINDS) as Target[]));
const pair = pairOf('field:type');
const item: Format<readonly [field: string | undefined, target: Target]> = {
  label: pair.label,
  parse(raw) {
    const [field, target] = s.text.parse(raw).includes(':') ? pair.parse(raw) : [undefined, raw];
    try {
      return [field, targets.parse(target)];
    } catch (error) {
      throw new JobError(`has a type that ${(error as Error).message}`);
    }
  },
};

const settings = {
  spec: s.required(
    s.listOf(item, { atLeastOne: true }),
    'The fields and their new types: `int8`, `int16`, `int32`, `int64`, `float32`, `float64`, `boolean` or `string`. For a key that is a single value, give only the type.',
  ),
  ...defaultSettings,
};

/** Parses a number and returns its cell, or `undefined` if the target type cannot hold the number. */
export function numberCell(text: string, target: Exclude<Target, 'boolean' | 'string'>): string | undefined {
  if (target === 'float32' || target === 'float64') {
    const value = target === 'float32' ? Math.fround(Number(text)) : Number(text);
    if (Number.isFinite(value) ? !DECIMAL.test(text) : !NOT_FINITE.test(text)) return undefined;
    return target === 'float32' ? floatText(value) : doubleText(value);
  }
  if (BITS[target] >= 32 && /^(0|-?[1-9]\d{0,8})$/.test(text)) return text;
  const value = parseInteger(text);
  return typeof value === 'bigint' && BigInt.asIntN(BITS[target], value) === value ? String(value) : undefined;
}

/**
 * Returns a cell as the text of a number. With `whole`, a cell of a numeric type loses its fraction, as in Java. A text
 * cell keeps its fraction.
 */
function numberIn(text: string, { kind }: ColumnType, whole: boolean): string {
  if (kind === 'text' || kind === 'boolean') {
    const word = text.trim();
    return /^true$/i.test(word) ? '1' : /^false$/i.test(word) ? '0' : word;
  }
  if (isTemporal(kind)) return String(millisecondsOf(text) / (kind === 'date' ? 86_400_000 : 1));
  if (kind === 'decimal') return whole ? text.split('.')[0] : text;
  if (kind !== 'float' && kind !== 'double') return text;
  const value = kind === 'float' ? Math.fround(Number(text)) : Number(text);
  return whole && Number.isFinite(value) ? String(BigInt(Math.trunc(value))) : doubleText(value);
}

/** Times are formatted in the same way as in Kafka Connect. */
function stringOf(text: string, { kind }: ColumnType): string {
  if (!isTemporal(kind) || kind === 'date') return text;
  const [clock, fraction = ''] = text.replace(' ', 'T').replace('Z', '').split('.');
  return `${clock}.${fraction.padEnd(3, '0')}Z`;
}

function cast(slot: Slot, target: Target): Slot {
  const { name, type } = slot;
  const result = { kind: KINDS[target] };
  if (target === 'string') return type.kind === 'text' ? slot : converted(slot, result, (text) => stringOf(text, type));
  if (type.kind === 'binary' || (type.kind === 'text' && type.nested)) {
    const what = type.kind === 'binary' ? 'bytes' : 'nested values';
    throw new JobError(`Cast cannot make ${target} of column ${name}, which holds ${what}. Change spec.`);
  }
  const whole = !target.startsWith('float');
  return converted(slot, result, (text) => {
    const cell = numberCell(numberIn(text, type, whole), target === 'boolean' ? 'int64' : target);
    if (cell !== undefined) return target === 'boolean' ? String(cell !== '0') : cell;
    const message = `column ${name} is ${quote(text)}, of which Cast cannot make ${target}. Fix the row, or change spec.`;
    throw new TransformError(`cannot be cast to ${target}`, message, { column: name, value: excerpt(text) });
  });
}

export const castKind: FieldKind<typeof settings> = {
  name: 'Cast',
  doc: 'Changes the types of fields.',
  settings,
  create({ spec }, whole) {
    const only = spec.length === 1 ? whole : undefined;
    const casts = spec.map(([field, target]) => ({
      field: field ?? wholeField(only, 'Write spec as field:type.'),
      target,
    }));
    const castOf = (name: string): Target | undefined => casts.findLast(({ field }) => isSame(field, name))?.target;
    return {
      reads: casts.map(({ field }) => field),
      change: castOf,
      apply(slots) {
        const chosen = new Map(casts.map(({ field, target }) => [slotNamed(slots, field), target]));
        return slots.map((slot) => (chosen.has(slot) ? cast(slot, chosen.get(slot) as Target) : slot));
      },
    };
  },
};
