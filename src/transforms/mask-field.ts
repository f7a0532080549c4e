import { type ColumnType, JobError, settings as s } from '../api/index.ts';
import { parseInteger, quote } from '../text/index.ts';
import { decimalText } from '../formats/cell-text.ts';
import { numberCell } from './cast.ts';
import { converted, isWithin, type Slot } from './slots.ts';
import { defaultSettings, type FieldKind } from './step.ts';

const settings = {
  fields: s.required(s.listOf(s.name, { atLeastOne: true }), 'The fields to mask.'),
  replacement: s.optional(
    s.scalar('text', 'text that is not empty', (text) => text || undefined),
    'The value that replaces a text or a number. The default is empty text, 0, false, or the start of 1970.',
  ),
  ...defaultSettings,
};

const BLANKS = {
  text: '',
  binary: '',
  boolean: 'false',
  int: '0',
  long: '0',
  float: '0.0',
  double: '0.0',
  date: '1970-01-01',
  time: '00:00:00',
  datetime: '1970-01-01 00:00:00',
  instant: '1970-01-01 00:00:00Z',
};
const NUMBERS = { int: 'int32', long: 'int64', float: 'float32', double: 'float64' } as const;

function maskFor(type: ColumnType, replacement: string | undefined): string | undefined {
  if (type.kind === 'decimal') {
    const unscaled = parseInteger(`${replacement ?? 0}e${type.scale}`);
    const fits = typeof unscaled === 'bigint' && String(unscaled).replace('-', '').length <= type.precision;
    return fits ? decimalText(unscaled, type.scale) : undefined;
  }
  if (replacement === undefined) return BLANKS[type.kind];
  if (type.kind === 'text') return replacement;
  return type.kind in NUMBERS ? numberCell(replacement, NUMBERS[type.kind as keyof typeof NUMBERS]) : undefined;
}

function masked(slot: Slot, replacement: string | undefined): Slot {
  const { name, type } = slot;
  // Earlier conversions are skipped, since a failed one would show the value in a dead letter.
  const plain = { ...(slot.unconverted ?? slot), name };
  if (type.kind === 'text' && type.nested)
    return converted(plain, type, (text) => (text.startsWith('[') ? '[]' : '{}'));
  const mask = maskFor(type, replacement);
  if (mask !== undefined) return converted(plain, type, () => mask);
  throw new JobError(
    `MaskField cannot put ${quote(replacement ?? '')} in column ${name}, which is a ${type.kind}. Change replacement, or leave it out.`,
  );
}

export const maskField: FieldKind<typeof settings> = {
  name: 'MaskField',
  doc: 'Replaces the values of fields. NULL stays NULL.',
  settings,
  create({ fields, replacement }) {
    // A column that contains a masked path would reveal the value. So would a path into a masked column.
    const hides = (name: string): boolean => fields.some((own) => isWithin(own, name) || isWithin(name, own));
    return {
      reads: fields,
      synthesizes: fields,
      change: (name) => (hides(name) ? 'mask' : undefined),
      apply: (slots) => slots.map((slot) => (hides(slot.name) ? masked(slot, replacement) : slot)),
    };
  },
};
