import { type Format, JobError, settings as s, type Values } from '../api/index.ts';
import { excerpt, quote } from '../text/index.ts';
import { DatePattern, instantText, isTemporal, millisecondsOf } from './date-pattern.ts';
import { converted, isSame, type Slot, slotNamed, TransformError } from './slots.ts';
import { defaultSettings, type FieldKind, wholeField } from './step.ts';

const pattern: Format<DatePattern | undefined> = {
  label: 'date pattern',
  parse: (raw) => (s.text.parse(raw).trim() === '' ? undefined : new DatePattern(raw as string)),
};

const settings = {
  field: s.optional(s.text, 'The field to convert. Leave it out for a key that is a single value.'),
  'target.type': s.required(s.oneOf('string', 'unix', 'Date', 'Time', 'Timestamp'), 'The type to convert to.'),
  format: s.optional(
    pattern,
    "The pattern for parsing text or, with the target `string`, for formatting it. It uses Java's SimpleDateFormat.",
  ),
  'unix.precision': s.defaulted(
    s.oneOf('seconds', 'milliseconds', 'microseconds', 'nanoseconds'),
    'milliseconds',
    'The unit of the numbers that are read or written.',
  ),
  ...defaultSettings,
};

const KINDS = { string: 'text', unix: 'long', Date: 'date', Time: 'time', Timestamp: 'instant' } as const;
const PER_SECOND = { seconds: 1n, milliseconds: 1000n, microseconds: 1_000_000n, nanoseconds: 1_000_000_000n };

function convert(slot: Slot, values: Values<typeof settings>): Slot {
  const { 'target.type': target, format, 'unix.precision': precision } = values;
  const { name, type } = slot;
  if (!isTemporal(type.kind) && !['text', 'int', 'long'].includes(type.kind))
    throw new JobError(
      `TimestampConverter cannot read column ${name}, which is a ${type.kind}. Cast it to int64 first.`,
    );
  const reading = type.kind === 'text' && target !== 'string' ? format : undefined;
  const expected = reading ? `a time in the format ${reading.text}` : `a count of ${precision} or a time in ISO 8601`;
  const read = (text: string): number =>
    reading?.read(text) ??
    (/^-?\d{1,19}$/.test(text) ? Number((BigInt(text) * 1000n) / PER_SECOND[precision]) : millisecondsOf(text));
  const write = (time: number, instant: string): string | undefined => {
    if (target === 'string') return format?.write(time);
    if (target !== 'unix')
      return { Date: instant.slice(0, 10), Time: instant.slice(11, -1), Timestamp: instant }[target];
    const count = (BigInt(time) * PER_SECOND[precision]) / 1000n;
    return BigInt.asIntN(64, count) === count ? String(count) : undefined;
  };
  return converted(slot, { kind: KINDS[target] }, (text) => {
    const time = read(text.trim());
    const instant = instantText(time);
    const cell = instant && write(time, instant);
    if (cell !== undefined) return cell;
    const [reason, fault] = Number.isNaN(time) ? ['not a time', `not ${expected}`] : ['out of range', 'out of range'];
    const message = `column ${name} is ${quote(text)}, which is ${fault}. Fix the row, or TimestampConverter's format or unix.precision.`;
    throw new TransformError(reason, message, { column: name, value: excerpt(text) });
  });
}

export const timestampConverter: FieldKind<typeof settings> = {
  name: 'TimestampConverter',
  doc: 'Converts between text, Unix timestamps, dates and times, in UTC and to the millisecond.',
  settings,
  create(values, whole) {
    const { 'target.type': target, format, 'unix.precision': precision } = values;
    if (target === 'string' && format === undefined) throw new JobError('target.type string needs format. Add it.');
    const field = values.field?.trim() || wholeField(whole, 'Add field.');
    return {
      reads: [field],
      change: (name) => (isSame(name, field) ? [target, precision, format?.text].join() : undefined),
      apply(slots) {
        const chosen = slotNamed(slots, field);
        return slots.map((slot) => (slot === chosen ? convert(slot, values) : slot));
      },
    };
  },
};
