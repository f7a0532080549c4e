import { ConversionFailure, type Conversion } from './literal.ts';

const NOT_A_BOOLEAN = new ConversionFailure('not a boolean', ', which takes true, false, yes, no, t, f, y, n, 1 or 0');

export const booleanConversion: Conversion = {
  convert: (text) =>
    /^(true|yes|t|y|1)$/i.test(text) ? 'true' : /^(false|no|f|n|0)$/i.test(text) ? 'false' : NOT_A_BOOLEAN,
  copy(bytes, start, end, out) {
    if (equalsIgnoringCase('true', bytes, start, end) || (end - start === 1 && bytes[start] === 0x31)) out.text('true');
    else if (equalsIgnoringCase('false', bytes, start, end) || (end - start === 1 && bytes[start] === 0x30))
      out.text('false');
    else return false;
    return true;
  },
};

/** Whether the bytes are the given lower-case letters, in any case. */
function equalsIgnoringCase(word: string, bytes: Buffer, start: number, end: number): boolean {
  if (end - start !== word.length) return false;
  for (let i = 0; i < word.length; i++) if ((bytes[start + i] | 0x20) !== word.charCodeAt(i)) return false;
  return true;
}
