import { ConversionFailure, type Conversion } from './literal.ts';
import { plainNumber, significand, type DecimalMark } from './number-text.ts';

/**
 * The maximum length, without the sign, of a plain decimal that is copied unchanged. No such number overflows or
 * underflows. The server rounds a float twice, first to a double. With at most 12 decimals, that gives the same result
 * as rounding once.
 */
export const MAX_COPIED = { float: 14, double: 40 };

/** No point halfway between two floats has more significant digits. */
const MIDPOINT_DIGITS = 120;

export function floatConversion(kind: 'float' | 'double', mark: DecimalMark): Conversion {
  const remedy = `Use a ${kind === 'float' ? 'double' : 'string'} property or fix the row.`;
  const overflow = new ConversionFailure(
    'out of range',
    `, which ends at ${kind === 'float' ? '3.4e38' : '1.8e308'}`,
    remedy,
  );
  const underflow = new ConversionFailure('out of range', ', which would round it to zero', remedy);
  const maxCopied = MAX_COPIED[kind];
  const pointIsDecimal = mark !== ',';
  return {
    convert(text) {
      if (/^[+-]?nan$/i.test(text)) return 'toFloat("NaN")';
      if (/^[+-]?inf(inity)?$/i.test(text)) {
        // The server's range check for a float rejects the infinities, although it accepts NaN.
        if (kind === 'float') return overflow;
        return text.startsWith('-') ? 'toFloat("-inf")' : 'toFloat("inf")';
      }
      const plain = plainNumber(text, mark);
      if (plain instanceof ConversionFailure) return plain;
      const value = kind === 'float' ? nearestFloat(plain) : Number(plain);
      if (!Number.isFinite(value)) return overflow;
      if (value === 0 && significand(plain).digits !== '') return underflow;
      const literal = Object.is(value, -0) ? '-0' : String(value);
      return /[.e]/.test(literal) ? literal : `${literal}.0`;
    },
    copy(bytes, start, end, out) {
      const first = bytes[start] === 0x2d ? start + 1 : start;
      if (first >= end || end - first > maxCopied) return false;
      let point = end;
      for (let i = first; i < end; i++) {
        if (bytes[i] >= 0x30 && bytes[i] <= 0x39) continue;
        if (bytes[i] !== 0x2e || point !== end || !pointIsDecimal) return false;
        point = i;
      }
      if (point === first || point === end - 1 || (bytes[first] === 0x30 && point > first + 1)) return false;
      out.bytes(bytes, start, end);
      // Without a point the lexer reads an integer, which has no -0 and ends at 2^63.
      if (point === end) out.text('.0');
      return true;
    },
  };
}

/**
 * Rounding to a double first gives the wrong float when the double is exactly halfway between two floats, as for Java's
 * `7.038531E-26`. In that case the decimal digits are compared exactly.
 */
function nearestFloat(plain: string): number {
  const double = Number(plain);
  const size = Math.abs(double);
  const below = Math.fround(size * (1 - Number.EPSILON));
  const above = Math.fround(size * (1 + Number.EPSILON));
  if (below === above) return Math.fround(double);
  const side = compareExactly(plain, (below + Math.min(above, 2 ** 128)) / 2);
  return side === 0 ? Math.fround(double) : Math.sign(double) * (side < 0 ? below : above);
}

function compareExactly(plain: string, midpoint: number): number {
  const all = significand(plain);
  // The last dropped digit is not zero, so a single 1 can replace all the dropped digits.
  const digits = all.digits.length > MIDPOINT_DIGITS ? `${all.digits.slice(0, MIDPOINT_DIGITS)}1` : all.digits;
  const exponent = all.exponent + all.digits.length - digits.length;
  // Every midpoint is a multiple of 2^-150.
  const left = BigInt(digits) * 2n ** 150n * 10n ** BigInt(Math.max(exponent, 0));
  const right = BigInt(midpoint * 2 ** 150) * 10n ** BigInt(Math.max(-exponent, 0));
  return left < right ? -1 : left > right ? 1 : 0;
}
