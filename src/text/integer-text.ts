const MAX_DIGITS = 40;

/** Whether `bytes[start, end)` is an integer of at most 18 digits with no `+`, leading zero, `-0` or space. */
export function isPlainInteger(bytes: Uint8Array, start: number, end: number): boolean {
  const first = bytes[start] === 0x2d ? start + 1 : start;
  if (first >= end || end - first > 18 || (bytes[first] === 0x30 && end - start > 1)) return false;
  for (let i = first; i < end; i++) if (bytes[i] < 0x30 || bytes[i] > 0x39) return false;
  return true;
}

/**
 * Parses a decimal text whose exact value is an integer: `007`, `+7`, `7.0` and `0.7e1` are all 7. For any other text
 * it returns the reason: `fraction` for a number that is not whole, `huge` for a number with more than 40 digits, and
 * `malformed` for text that is not a number.
 */
export function parseInteger(text: string): bigint | 'fraction' | 'huge' | 'malformed' {
  const match = /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i.exec(text);
  if (match === null) return 'malformed';
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  const digits = whole + fraction;
  if (digits === '') return 'malformed';
  const first = digits.search(/[1-9]/);
  if (first < 0) return 0n;
  let last = digits.length;
  while (digits[last - 1] === '0') last--;
  const zeros = whole.length + Number(exponent) - last;
  if (zeros < 0) return 'fraction';
  if (last - first + zeros > MAX_DIGITS) return 'huge';
  return BigInt(sign + digits.slice(first, last) + '0'.repeat(zeros));
}

/** From this exponent on, a spreadsheet's default format uses scientific notation, and saves only six digits. */
const SPREADSHEET_EXPONENT = 11;
/** From this exponent on, a double cannot keep every digit. */
const DOUBLE_EXPONENT = 15;

/**
 * Whether the text is a long integer that has lost its last digits, such as `1.23457E+15`. For an id, a shorter number
 * in a spreadsheet's notation counts too, because nobody writes an id in that way on purpose.
 */
export function isRoundedNumber(text: string, isId: boolean): boolean {
  const match = /^-?[1-9](?:[.,](\d+))?([eE])\+(\d{2,3})$/.exec(text);
  if (match === null) return false;
  const [, fraction = '', letter, digits] = match;
  const exponent = Number(digits);
  if (exponent > DOUBLE_EXPONENT) return true;
  const least = letter === 'e' ? DOUBLE_EXPONENT : isId && fraction !== '' ? 0 : SPREADSHEET_EXPONENT;
  return exponent > fraction.length && exponent >= least;
}

/** The advice that messages give about a rounded number. */
export const ROUNDED_NUMBER_ADVICE =
  'Export the column again as text, and do not open and save the file in a spreadsheet.';
