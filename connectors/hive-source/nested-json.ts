import type { ByteWriter } from '../../src/bytes/index.ts';

const MAX_DEPTH = 256;
const [QUOTE, BACKSLASH, COMMA, COLON] = [0x22, 0x5c, 0x2c, 0x3a];
const [OPEN_LIST, CLOSE_LIST, OPEN_MAP, CLOSE_MAP] = [0x5b, 0x5d, 0x7b, 0x7d];

/** Values that Hive prints without quotes and that are not valid JSON: intervals, NaN and the infinities. */
const NOT_JSON = /-?\d+ \d\d:\d\d:\d\d(?:\.\d+)?|-?\d+-\d+|NaN|-?Infinity/y;
const JSON_WORD = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:E-?\d+)?|true|false|null/y;

/**
 * Converts Hive's text for an array, map, struct or union to JSON, and appends it. Numbers keep all their digits. Keys
 * that are not strings become strings. If the text cannot be converted, it writes nothing and returns false. That can
 * happen because Hive prints nested BINARY values as raw bytes.
 */
export function writeNested(bytes: Buffer, start: number, end: number, out: ByteWriter): boolean {
  const before = out.length;
  if (new Nested(bytes, start, end, out).whole()) return true;
  out.length = before;
  return false;
}

class Nested {
  readonly #bytes: Buffer;
  readonly #start: number;
  /** The input decoded as Latin-1, so that each byte is one character. */
  readonly #text: string;
  readonly #out: ByteWriter;
  #at = 0;

  constructor(bytes: Buffer, start: number, end: number, out: ByteWriter) {
    this.#bytes = bytes;
    this.#start = start;
    this.#text = bytes.toString('latin1', start, end);
    this.#out = out;
  }

  whole(): boolean {
    return this.#value(0) && this.#at === this.#text.length;
  }

  #value(depth: number): boolean {
    if (depth > MAX_DEPTH) return false;
    if (this.#take(OPEN_LIST)) return this.#items(CLOSE_LIST, depth + 1);
    if (this.#take(OPEN_MAP)) return this.#items(CLOSE_MAP, depth + 1);
    if (this.#text.charCodeAt(this.#at) === QUOTE) return this.#string();
    const bareEnd = this.#endOf(NOT_JSON);
    if (bareEnd < 0) return this.#copyTo(this.#endOf(JSON_WORD));
    this.#out.byte(QUOTE);
    this.#copyTo(bareEnd);
    this.#out.byte(QUOTE);
    return true;
  }

  #items(close: number, depth: number): boolean {
    if (this.#take(close)) return true;
    do {
      if (close === CLOSE_MAP && !(this.#key(depth) && this.#take(COLON))) return false;
      if (!this.#value(depth)) return false;
    } while (this.#take(COMMA));
    return this.#take(close);
  }

  #key(depth: number): boolean {
    const out = this.#out;
    const start = out.length;
    // Each level of keys inside keys doubles the number of backslashes, so only a few levels are allowed.
    const nested = /[[{]/.test(this.#text.charAt(this.#at));
    if (!this.#value(nested ? depth + MAX_DEPTH / 4 : depth)) return false;
    if (out.buffer[start] === QUOTE) return true;
    const key = out.buffer.toString('utf8', start, out.length);
    out.length = start;
    out.text(JSON.stringify(key));
    return true;
  }

  #string(): boolean {
    const text = this.#text;
    for (let at = this.#at + 1; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE) return this.#copyTo(at + 1);
      if (code < 0x20) return false;
      if (code !== BACKSLASH) continue;
      if (!/^(["\\bfnrt]|u[\da-f]{4})/.test(text.slice(at + 1, at + 6))) return false;
      at++;
    }
    return false;
  }

  #take(byte: number): boolean {
    if (this.#text.charCodeAt(this.#at) !== byte) return false;
    this.#out.byte(byte);
    this.#at++;
    return true;
  }

  #endOf(word: RegExp): number {
    word.lastIndex = this.#at;
    return word.test(this.#text) ? word.lastIndex : -1;
  }

  #copyTo(end: number): boolean {
    if (end < 0) return false;
    this.#out.bytes(this.#bytes, this.#start + this.#at, this.#start + end);
    this.#at = end;
    return true;
  }
}
