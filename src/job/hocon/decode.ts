import { isUtf8 } from 'node:buffer';
import { MAX_TEXT_BYTES, tooLong } from './limits.ts';
import { errorAt, type Origin } from './values.ts';

const SAMPLE_BYTES = 4096;

/**
 * Decodes UTF-8 with or without a byte order mark, and UTF-16 that has a mark or is recognizable by its zero bytes.
 * Invalid bytes cause a `JobError` with their line, because replacing them could silently change a name or a password.
 */
export function decodeJobText(bytes: Uint8Array, file: string): string {
  if (bytes.length > MAX_TEXT_BYTES) throw tooLong({ file, line: 0 });
  const buffer = Buffer.from(bytes);
  const order = utf16Order(buffer);
  const text = order === undefined ? fromUtf8(buffer, file) : fromUtf16(buffer, order, file);
  const zero = text.indexOf('\0');
  if (zero >= 0) {
    throw errorAt(
      originAt(text, zero, file),
      'this has a NUL character, so it is not plain text. Save the job as UTF-8.',
    );
  }
  return text.replace(/^\ufeff/, '');
}

function utf16Order(bytes: Buffer): 'little' | 'big' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'little';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'big';
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  const zeros = [0, 0];
  for (const [index, byte] of sample.entries()) if (byte === 0) zeros[index % 2]++;
  // ASCII in UTF-16 has a zero in every other byte. The margin leaves room for comments in Chinese.
  const [even, odd] = zeros;
  if (Math.abs(even - odd) * 8 <= sample.length) return undefined;
  return odd > even ? 'little' : 'big';
}

function fromUtf8(bytes: Buffer, file: string): string {
  const text = bytes.toString('utf8');
  if (isUtf8(bytes)) return text;
  // Encoding the text again gives the same bytes up to the first invalid byte, which locates the error.
  const again = Buffer.from(text);
  const differs = bytes.findIndex((byte, index) => byte !== again[index]);
  throw errorAt(
    originAt(bytes.toString('latin1'), differs < 0 ? bytes.length : differs, file),
    'this line is not valid UTF-8; the file may be in GBK or Latin-1. Save it as UTF-8.',
  );
}

function fromUtf16(bytes: Buffer, order: 'little' | 'big', file: string): string {
  const whole = bytes.subarray(0, bytes.length - (bytes.length % 2));
  const text = (order === 'big' ? whole.swap16() : whole).toString('utf16le');
  const lone = text.search(/\p{Surrogate}/u);
  if (lone < 0 && whole.length === bytes.length) return text;
  throw errorAt(
    originAt(text, lone < 0 ? text.length : lone, file),
    'the file looks like UTF-16, but this line is not valid UTF-16. Save it as UTF-8.',
  );
}

function originAt(text: string, offset: number, file: string): Origin {
  return { file, line: text.slice(0, offset).split(/\r\n?|\n/).length };
}
