// How Kafka Connect and Debezium encode the values that JSON has no type for, such as dates, decimals and bytes.
import { BadRecordError, type Format, JobError, type Schema } from '../../api/index.ts';
import { didYouMean, excerpt, quote } from '../../text/index.ts';
import { temporalText } from '../../formats/avro/input.ts';
import type { AvroType, Meaning } from '../../formats/avro/types.ts';
import { decimalText, doubleText, floatText, signedBigEndian } from '../../formats/cell-text.ts';
import { copyCell, loose, type Row, type Stage } from './message.ts';

export const MAX_SCALE = 1000;
const MAX_DECIMAL_BYTES = 512;
export const VARIABLE_DECIMAL = 'io.debezium.data.VariableScaleDecimal';

/** The type of each declared column. The key is the column's name, normalized by `loose`. */
export type Encodings = ReadonlyMap<string, AvroType>;

const UNITS = { millis: 1000n, micros: 1_000_000n, nanos: 1_000_000_000n };
const DECLARED = new Map<string, AvroType>([
  ['days', { kind: 'int', meaning: { kind: 'date' } }],
  ...(['time', 'datetime', 'instant'] as const).flatMap((kind) =>
    Object.entries(UNITS).map(([unit, perSecond]): [string, AvroType] => [
      `${kind}-${unit}`,
      { kind: 'long', meaning: { kind, perSecond } },
    ]),
  ),
  ['base64', { kind: 'bytes' }],
  ['plain', { kind: 'string' }],
]);

export const encodingsFormat: Format<Encodings> = {
  label: 'block',
  parse(raw) {
    if (typeof raw === 'string' || Array.isArray(raw)) {
      throw new JobError('must be a block, such as encodings { born: days, price: "decimal(10,2)" }.');
    }
    return new Map(Object.entries(raw).map(([column, given]) => [loose(column), declaredType(column, given)]));
  },
};

function declaredType(column: string, given: unknown): AvroType {
  const word = typeof given === 'string' ? given.toLowerCase().replaceAll(' ', '') : '';
  const [, precision, scale] = /^decimal\((\d{1,3}),(-?\d{1,3})\)$/.exec(word) ?? [];
  if (scale !== undefined) {
    return { kind: 'bytes', meaning: { kind: 'decimal', precision: Number(precision), scale: Number(scale) } };
  }
  const type = DECLARED.get(word);
  if (type !== undefined) return type;
  const words = [...DECLARED.keys()];
  throw new JobError(
    `of ${quote(column)} must be "decimal(precision,scale)" or one of ${words.join(', ')}.${didYouMean(word, words)}`,
  );
}

/**
 * Converts the text of a JSON value to a cell. `convert` returns `undefined` if the text is not what `expected`
 * describes.
 */
export interface Conversion {
  readonly expected: string;
  convert(text: string, quoted: boolean): string | Buffer | undefined;
}

/** Returns `undefined` for a type whose JSON text can be used as the cell without a conversion. */
export function conversionOf(type: AvroType): Conversion | undefined {
  if (type.kind === 'boolean') {
    return { expected: 'true or false', convert: (text) => (/^(true|false)$/.test(text) ? text : undefined) };
  }
  if (type.kind === 'float' || type.kind === 'double') {
    const format = type.kind === 'float' ? (value: number): string => floatText(Math.fround(value)) : doubleText;
    const isNumber = (text: string): boolean => /^(NaN|-?Infinity|-?\d+(\.\d+)?(e[+-]?\d+)?)$/i.test(text);
    return { expected: 'a number', convert: (text) => (isNumber(text) ? format(Number(text)) : undefined) };
  }
  if (type.kind === 'record' && type.name === VARIABLE_DECIMAL) {
    return { expected: 'a scale and a value', convert: variableDecimal };
  }
  if (type.kind !== 'int' && type.kind !== 'long' && type.kind !== 'bytes') return undefined;
  const { meaning } = type;
  if (meaning?.kind === 'decimal') {
    // With decimal.format=NUMERIC, Connect writes the number itself.
    const convert: Conversion['convert'] = (text, quoted) =>
      quoted ? encodedDecimal(text, meaning.scale) : /^-?\d/.test(text) ? text : undefined;
    return { expected: 'a decimal in base64', convert };
  }
  if (type.kind === 'bytes')
    return { expected: 'base64', convert: (text, quoted) => (quoted ? fromBase64(text) : undefined) };
  const bits = type.kind === 'int' ? 32 : 64;
  return { expected: `an integer of ${bits} bits`, convert: (text) => counted(text, bits, meaning) };
}

function counted(
  text: string,
  bits: number,
  meaning: Exclude<Meaning, { kind: 'decimal' }> | undefined,
): string | undefined {
  if (!/^(0|-?[1-9]\d{0,18})$/.test(text)) return undefined;
  if (text.length > 9 && BigInt.asIntN(bits, BigInt(text)) !== BigInt(text)) return undefined;
  return meaning === undefined ? text : temporalText(BigInt(text), meaning);
}

/** Node's decoder skips characters that are not base64, so this function encodes the result again and compares. */
export function fromBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text ? bytes : undefined;
}

function encodedDecimal(text: string, scale: number): string | undefined {
  const bytes = fromBase64(text);
  if (bytes === undefined || bytes.length === 0 || bytes.length > MAX_DECIMAL_BYTES) return undefined;
  return Math.abs(scale) > MAX_SCALE ? undefined : decimalText(signedBigEndian(bytes), scale);
}

/** Decodes Debezium's variable-scale decimal, such as `{"scale":2,"value":"MDk="}`. */
export function variableDecimal(text: string): string | undefined {
  if (text.length > 2 * MAX_DECIMAL_BYTES || !/^\{\s*"(scale|value)"/.test(text)) return undefined;
  try {
    const { scale, value, ...rest } = JSON.parse(text) as Record<string, unknown>;
    const fits = Number.isInteger(scale) && typeof value === 'string' && Object.keys(rest).length === 0;
    return fits ? encodedDecimal(value, scale as number) : undefined;
  } catch {
    return undefined;
  }
}

export function converted(conversion: Conversion, column: string, text: string, quoted: boolean): string | Buffer {
  const cell = conversion.convert(text, quoted);
  if (cell !== undefined) return cell;
  throw new BadRecordError(
    'wrongly encoded',
    `column ${column} is ${quote(text)}, but its schema or the entry's encodings say ${conversion.expected}. ` +
      'Correct whichever is wrong.',
    { column, value: excerpt(text) },
  );
}

/** Copies a row into `schema`, and converts each column that has a conversion. */
export function convertedRow(
  raw: Row,
  schema: Schema,
  conversions: readonly (Conversion | undefined)[],
  quoted: (column: number) => boolean,
  stage: Stage,
): Row {
  return stage.add(schema, (builder) => {
    for (let column = 0; column < schema.length; column++) {
      const conversion = conversions[column];
      const text = conversion && raw.rows.text(raw.row, column);
      if (conversion === undefined || typeof text !== 'string') copyCell(raw, column, builder);
      else builder.add(converted(conversion, schema[column].name, text, quoted(column)));
    }
    builder.endRow();
  });
}
