import { JobError } from '../../../../src/api/index.ts';
import { ByteWriter } from '../../../../src/bytes/index.ts';
import { count, quote } from '../../../../src/text/index.ts';
import { badCell, ConversionFailure, type LiteralWriter, type Place } from './literal.ts';

const DOUBLE_QUOTE = 0x22;
const BACKTICK = 0x60;
const BACKSLASH = 0x5c;
const MAX_NAME_BYTES = 4096;

const SHORT_ESCAPES: Readonly<Record<number, string>> = { 0x09: '\\t', 0x0a: '\\n', 0x0d: '\\r' };

/**
 * The escape sequence for each ASCII byte. Other bytes are written unchanged, even if they are not UTF-8, because the
 * lexer copies them. Octal escapes are not used, because a server with `disable_octal_escape_char` would store their
 * four characters.
 */
const ESCAPES = Array.from({ length: 128 }, (_, byte) => {
  if (byte === DOUBLE_QUOTE || byte === BACKTICK || byte === BACKSLASH) return `\\${String.fromCharCode(byte)}`;
  return SHORT_ESCAPES[byte] ?? `\\u${byte.toString(16).padStart(4, '0')}`;
});

/**
 * Writes any bytes as a string literal. The literal is UTF-8 only if the bytes are, so it must be sent as raw bytes.
 */
export const writeString: LiteralWriter = (bytes, start, end, out) => writeQuoted(DOUBLE_QUOTE, bytes, start, end, out);

/**
 * Returns a writer for `fixed_string` properties and ids. The server pads them with NULs, and reads them back only up
 * to the first NUL.
 */
export function fixedStringWriter(limit: number, type: string, place: Place, lengthRemedy: string): LiteralWriter {
  const holdsNul = new ConversionFailure(
    'NUL in a fixed string',
    ', which the server cuts at a NUL',
    'Remove the NUL.',
  );
  return (bytes, start, end, out) => {
    let failure: ConversionFailure | undefined;
    if (end - start > limit) {
      failure = new ConversionFailure('too long', ` and the value has ${count(end - start, 'byte')}`, lengthRemedy);
    } else {
      for (let i = start; i < end; i++) if (bytes[i] === 0) failure = holdsNul;
    }
    if (failure !== undefined) throw badCell(failure, bytes.toString('utf8', start, end), type, place);
    writeQuoted(DOUBLE_QUOTE, bytes, start, end, out);
  };
}

/** The name of a space, tag, edge or property in backticks. Throws a `JobError` if the server cannot take it. */
export function quoteName(name: string): string {
  const bytes = Buffer.from(name);
  const refuse = (why: string): JobError =>
    new JobError(`${quote(name)} cannot be a name in NebulaGraph, because it ${why}. Choose another name.`);
  if (name === '') throw refuse('is empty');
  if (name.includes('.')) throw refuse('holds a dot');
  if (name.includes('\0')) throw refuse('holds a NUL');
  if (!name.isWellFormed()) throw refuse('is not valid Unicode');
  if (bytes.length > MAX_NAME_BYTES) throw refuse(`is longer than ${count(MAX_NAME_BYTES, 'byte')}`);
  const out = new ByteWriter(bytes.length + 2);
  writeQuoted(BACKTICK, bytes, 0, bytes.length, out);
  return out.view().toString();
}

function writeQuoted(delimiter: number, bytes: Buffer, start: number, end: number, out: ByteWriter): void {
  let buffer = out.reserve(end - start + 2);
  let at = out.length;
  buffer[at++] = delimiter;
  for (let i = start; i < end;) {
    const byte = bytes[i++];
    if (byte >= 0x20 && byte !== 0x7f && byte !== delimiter && byte !== BACKSLASH) {
      buffer[at++] = byte;
      continue;
    }
    out.length = at;
    out.text(ESCAPES[byte]);
    buffer = out.reserve(end - i + 1);
    at = out.length;
  }
  buffer[at++] = delimiter;
  out.length = at;
}
