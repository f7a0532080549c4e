import fc from 'fast-check';
import {
  literalWriter,
  parsePropertyType,
  type LiteralWriter,
  type ValueOptions,
} from '../../../../../connectors/shared/nebula/values/index.ts';
import { BadRecordError, type ColumnType } from '../../../../../src/api/index.ts';
import { ByteWriter } from '../../../../../src/bytes/index.ts';

export const PLACE = { column: '_c3', target: 'action.duration' };

export const SEEDED = { seed: 20240229, numRuns: 2000 };

export type Given = Partial<ValueOptions['settings']> & {
  from?: Exclude<ColumnType['kind'], 'decimal'>;
  serverOffsetSeconds?: number;
};

export function writerFor(type: string, given: Given = {}): LiteralWriter {
  const { from = 'text', serverOffsetSeconds = 0, timeZone, decimal, dateFormat, epochUnit } = given;
  const settings = { timeZone, decimal, dateFormat, epochUnit };
  return literalWriter(parsePropertyType(type), { kind: from }, PLACE, { settings, serverOffsetSeconds });
}

/** Puts the cell between digits and the literal after other text, to catch a writer that goes out of bounds. */
export function writeBytes(writer: LiteralWriter, cell: string | Uint8Array): Buffer {
  const bytes = Buffer.concat([Buffer.from('91'), Buffer.from(cell), Buffer.from('19')]);
  const out = new ByteWriter(2);
  out.text('(');
  writer(bytes, 2, bytes.length - 2, out);
  return out.view().subarray(1);
}

export function write(writer: LiteralWriter, cell: string | Uint8Array): string {
  return new TextDecoder('utf-8', { fatal: true }).decode(writeBytes(writer, cell));
}

/** The literal, or `refused: ` and the reason. */
export function outcome(writer: LiteralWriter, cell: string | Uint8Array): string {
  try {
    return write(writer, cell);
  } catch (error) {
    if (error instanceof BadRecordError) return `refused: ${error.reason}`;
    throw error;
  }
}

/** The outcome of the slow path, which a leading space forces. */
export function slowOutcome(writer: LiteralWriter, cell: string): string {
  return outcome(writer, ` ${cell}`);
}

export function textOf(units: readonly string[], maxLength: number): fc.Arbitrary<string> {
  return fc.string({ unit: fc.constantFrom(...units), maxLength, size: 'max' });
}

/** Valid text, and the same with one character replaced. */
export function damaged(valid: fc.Arbitrary<string>): fc.Arbitrary<string> {
  const changed = fc
    .tuple(valid, fc.nat(), fc.constantFrom(...'0123469-:. TZ/"', ''))
    .map(([text, at, by]) => text.slice(0, at % text.length) + by + text.slice((at % text.length) + 1));
  return fc.oneof(valid, changed);
}

const SYNTAX = [
  ...'"\'`\\\n\r\t\b\f\x01\x7f;#(),:$07unx é\u00a0\u2028测😀',
  '\\u0041',
  '\\101',
  '//',
  '/*',
  '");YIELD 1;#',
];

/** Text full of what nGQL gives a meaning to, with no dot or NUL, so that it can also be a name or an id. */
export const hostileText = textOf(SYNTAX, 12);

export const hostileBytes: fc.Arbitrary<Buffer> = fc
  .array(
    fc.oneof(
      fc.constantFrom(...SYNTAX, '\0', '.').map((text) => Buffer.from(text)),
      fc.uint8Array({ maxLength: 3 }),
      fc
        .constantFrom('ff', 'c080', 'e09f80', 'eda080', 'f08f8080', 'f4908080', 'e6b5')
        .map((hex) => Buffer.from(hex, 'hex')),
    ),
    { maxLength: 16, size: 'max' },
  )
  .map((parts) => Buffer.concat(parts));
