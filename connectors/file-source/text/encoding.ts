import { BadRecordError, FatalError } from '../../../src/api/index.ts';

export const UTF8 = 'utf-8';
export const SET_ENCODING = 'Set encoding to that of the file, such as gbk or windows-1252, or save it as UTF-8.';

const ALIASES: Readonly<Record<string, string>> = { cp936: 'gbk', cp932: 'shift_jis', cp949: 'euc-kr', cp950: 'big5' };

/** Bytes 0x80 to 0x9f of windows-1252, which Node 20 decodes as if they were Latin-1. */
const WESTERN = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** The Encoding Standard's name for a label, if there is a decoder for it. */
export function encodingNamed(label: string): string | undefined {
  const plain = label.trim().toLowerCase();
  try {
    return new TextDecoder(ALIASES[plain] ?? plain.replace(/^latin-/, 'latin')).encoding;
  } catch {
    return undefined;
  }
}

export function notUtf8(): BadRecordError {
  return new BadRecordError('not UTF-8', `the row has bytes that are not UTF-8. ${SET_ENCODING}`);
}

/** A byte-order mark overrides the setting, so that one entry can read files with and without a mark. */
export function encodingOf(head: Buffer, declared: string | undefined): string {
  const mark = head.toString('hex', 0, 3);
  if (mark === 'efbbbf') return UTF8;
  if (mark.startsWith('fffe')) return 'utf-16le';
  if (mark.startsWith('feff')) return 'utf-16be';
  if (declared !== undefined && declared !== 'utf-16le') return declared;
  return unmarkedUtf16(head.subarray(0, 4096)) ?? declared ?? UTF8;
}

/** Detects UTF-16 with no byte-order mark. It has a NUL on the same side of every ASCII character and line end. */
function unmarkedUtf16(head: Buffer): string | undefined {
  if (!head.includes(0)) return undefined;
  const units = head.length >> 1;
  for (const high of [1, 0]) {
    let [ascii, contrary, lineEnds] = [0, 0, 0];
    for (let at = 0; at < units * 2; at += 2) {
      const low = head[at + 1 - high];
      if (low === 0) contrary++;
      else if (head[at + high] === 0) {
        ascii++;
        if (low === 0x0a || low === 0x0d) lineEnds++;
      }
    }
    const evident = ascii >= 3 && ascii > 4 * contrary && ascii >= units * (lineEnds > 0 ? 0.1 : 0.7);
    if (evident) return high === 1 ? 'utf-16le' : 'utf-16be';
  }
  return undefined;
}

/**
 * Returns a function to call with each chunk, and then with `undefined` at the end. Invalid bytes throw if `fatal` is
 * set, and otherwise become U+FFFD.
 */
function decoderOf(encoding: string, fatal: boolean): (chunk: Buffer | undefined) => string {
  const decoder = new TextDecoder(encoding, { fatal, ignoreBOM: true });
  // Decoders return these characters for bytes that their code page does not define.
  const undefinedBytes = /^(utf-16|gb18030)/.test(encoding) ? undefined : /[\x80-\x9f\uf8f5]/g;
  return (chunk) => {
    const text =
      encoding === 'windows-1252'
        ? (chunk?.toString('latin1') ?? '').replace(/[\x80-\x9f]/g, (byte) => WESTERN[byte.charCodeAt(0) - 0x80])
        : decoder.decode(chunk, { stream: chunk !== undefined });
    if (undefinedBytes === undefined || text.search(undefinedBytes) < 0) return text;
    if (fatal) throw new TypeError(`A byte has no meaning in ${encoding}.`);
    return text.replace(undefinedBytes, '\ufffd');
  };
}

async function* withEnd(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer | undefined> {
  yield* chunks;
  yield undefined;
}

/**
 * Converts text to UTF-8, and throws on invalid bytes. `again` reads the chunks a second time from the start, to find
 * the line number for the error.
 */
export async function* transcoded(
  name: string,
  encoding: string,
  chunks: AsyncIterable<Buffer>,
  again: () => AsyncIterable<Buffer>,
): AsyncIterable<Buffer> {
  const decode = decoderOf(encoding, true);
  let validLength = 0;
  for await (const chunk of withEnd(chunks)) {
    let text;
    try {
      text = decode(chunk);
    } catch {
      throw new FatalError(
        `${name}:${await faultyLine(encoding, again(), validLength)}: the line has bytes that are not valid ${encoding}. ` +
          'Fix the file, or set encoding to the one that it has.',
      );
    }
    validLength += text.length;
    yield Buffer.from(text);
  }
}

/**
 * Finds the first line with invalid bytes. The first `validLength` characters are known to be valid, so a U+FFFD among
 * them is really in the file and does not mark an error.
 */
async function faultyLine(encoding: string, chunks: AsyncIterable<Buffer>, validLength: number): Promise<number> {
  const decode = decoderOf(encoding, false);
  let line = 1;
  let previous = '';
  for await (const chunk of withEnd(chunks)) {
    for (const character of decode(chunk)) {
      if (validLength <= 0 && character === '\ufffd') return line;
      if (character === '\r' || (character === '\n' && previous !== '\r')) line++;
      validLength -= character.length;
      previous = character;
    }
  }
  return line;
}
