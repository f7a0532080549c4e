import { POINT_MAY_GROUP } from '../../../../src/api/index.ts';
import { isPlainInteger, isRoundedNumber, parseInteger, ROUNDED_NUMBER_ADVICE } from '../../../../src/text/index.ts';
import { ConversionFailure, type Conversion } from './literal.ts';
import { AMBIGUOUS_NUMBER, plainNumber, type DecimalMark } from './number-text.ts';

const NOT_AN_INTEGER = new ConversionFailure('not an integer');
const FRACTION = new ConversionFailure(
  'not a whole number',
  ', which has no fractions',
  'Use a double property or fix the row.',
);
const ROUNDED = new ConversionFailure(
  'rounded number',
  ', and a spreadsheet or a floating-point type has rounded the number',
  ROUNDED_NUMBER_ADVICE,
);

export function integerConversion(bits: number, mark: DecimalMark): Conversion {
  const max = 2n ** BigInt(bits - 1) - 1n;
  const min = -max - 1n;
  const remedy = `Use a ${bits === 64 ? 'string' : 'wider'} property or fix the row.`;
  const outOfRange = new ConversionFailure('out of range', `, which holds ${min} to ${max}`, remedy);
  const limit = Number(max);
  return {
    convert(text) {
      // `1.000` can mean one or a thousand. In an integer property, nobody would notice a wrong guess.
      if (mark === 'unknown' && POINT_MAY_GROUP.test(text)) return AMBIGUOUS_NUMBER;
      const plain = plainNumber(text, mark);
      if (plain instanceof ConversionFailure) return plain;
      const value = parseInteger(plain);
      if (value === 'malformed') return NOT_AN_INTEGER;
      if (value === 'fraction') return FRACTION;
      if (value === 'huge' || value < min || value > max) return outOfRange;
      return isRoundedNumber(text, false) ? ROUNDED : String(value);
    },
    copy(bytes, start, end, out) {
      if (!isPlainInteger(bytes, start, end) || (bits < 64 && magnitude(bytes, start, end) > limit)) return false;
      out.bytes(bytes, start, end);
      return true;
    },
  };
}

/** Returns the absolute value of a plain integer. The result is approximate above 2^53. */
export function magnitude(bytes: Buffer, start: number, end: number): number {
  let value = 0;
  for (let i = bytes[start] === 0x2d ? start + 1 : start; i < end; i++) value = value * 10 + bytes[i] - 0x30;
  return value;
}
