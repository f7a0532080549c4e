import { isUtf8 } from 'node:buffer';

/** The maximum nesting depth of objects and arrays, including the row's own object. */
export const MAX_JSON_DEPTH = 256;

type Fault = new (reason: string, message: string) => Error;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const WORDS = ['true', 'false', 'null'].map((word) => Buffer.from(word));
/** Not JSON, but what Python and Jackson write for such numbers. */
const NON_FINITE = /^(NaN|-?Infinity)/;

/** Maps the letter after a backslash to the byte that the escape stands for. */
const ESCAPES = new Uint8Array(256);
for (const [i, letter] of [...'"\\/bfnrt'].entries()) ESCAPES[letter.charCodeAt(0)] = '"\\/\b\f\n\r\t'.charCodeAt(i);

/**
 * Scans one JSON object and validates it against all of RFC 8259, without building any values. A method that takes an
 * index expects its item to start at that index, and returns the index after the item. Invalid input throws a `Fault`.
 */
export class JsonScanner {
  bytes: Buffer = Buffer.alloc(0);
  /** Whether the last string held an escape. */
  escaped = false;
  #start = 0;
  #end = 0;
  #nonAscii = false;
  readonly #Fault: Fault;
  readonly #takesNonFinite: boolean;

  /** With `takesNonFinite`, a bare `NaN`, `Infinity` or `-Infinity` is a number. */
  constructor(Fault: Fault, takesNonFinite = false) {
    this.#Fault = Fault;
    this.#takesNonFinite = takesNonFinite;
  }

  /** Starts to scan `bytes[start, end)`, and returns where the value in it starts. */
  beginAny(bytes: Buffer, start: number, end: number): number {
    this.bytes = bytes;
    this.#start = start;
    this.#end = end;
    this.#nonAscii = false;
    return this.space(start);
  }

  /** Like `beginAny`, but the value must be an object. */
  begin(bytes: Buffer, start: number, end: number): number {
    const at = this.beginAny(bytes, start, end);
    if (this.peek(at) !== 0x7b) {
      const value = JSON.stringify(bytes.toString('utf8', at, Math.min(end, at + 40)));
      throw new this.#Fault(
        'not a JSON object',
        `the row starts with ${value}, not "{". Write each row as one JSON object.`,
      );
    }
    return at;
  }

  /** Validates the rest of the input, after the object has ended at `at`. */
  finish(at: number): void {
    if (this.space(at) < this.#end) throw this.#unexpected(this.space(at), 'the end of the row');
    if (this.#nonAscii && !isUtf8(this.bytes.subarray(this.#start, this.#end))) {
      throw new this.#Fault('not UTF-8', 'the row has bytes that are not UTF-8. Save it as UTF-8.');
    }
  }

  /** The byte at `at`, or -1 beyond the end. */
  peek(at: number): number {
    return at < this.#end ? this.bytes[at] : -1;
  }

  space(at: number): number {
    for (let byte = this.peek(at); byte <= 0x20; byte = this.peek(++at)) {
      if (byte !== 0x20 && byte !== 0x09 && byte !== 0x0a && byte !== 0x0d) break;
    }
    return at;
  }

  /**
   * Steps into an object or array, and returns where its first item starts. If it is empty, the result is the negated
   * index after its end.
   */
  enter(at: number, depth: number): number {
    if (depth > MAX_JSON_DEPTH) {
      throw new this.#Fault('nested too deeply', `the row nests more than ${MAX_JSON_DEPTH} levels deep. Flatten it.`);
    }
    const first = this.space(at + 1);
    // In ASCII, each closing bracket is two after its opening one.
    return this.peek(first) === this.bytes[at] + 2 ? -(first + 1) : first;
  }

  /** Steps from the end of an item to the next one, with a result like that of `enter`. */
  next(at: number, closer: number): number {
    at = this.space(at);
    const byte = this.peek(at);
    if (byte === 0x2c) return this.space(at + 1);
    if (byte === closer) return -(at + 1);
    throw this.#unexpected(at, `a comma or ${String.fromCharCode(closer)}`);
  }

  /** Steps from the end of a key to its value. */
  colon(at: number): number {
    at = this.space(at);
    if (this.peek(at) !== 0x3a) throw this.#unexpected(at, 'a colon');
    return this.space(at + 1);
  }

  /** Skips a value. `depth` is the depth of the object or array that contains the value. */
  value(at: number, depth: number): number {
    const byte = this.peek(at);
    if (byte === QUOTE) return this.string(at);
    if (byte <= 0x39) return this.#number(at);
    if (byte !== 0x7b && byte !== 0x5b) return this.#word(at);
    for (at = this.enter(at, depth + 1); at > 0; at = this.next(this.value(at, depth + 1), byte + 2)) {
      if (byte === 0x7b) at = this.colon(this.string(at));
    }
    return -at;
  }

  string(at: number): number {
    if (this.peek(at) !== QUOTE) throw this.#unexpected(at, 'a key in double quotes');
    const { bytes } = this;
    const end = this.#end;
    let bits = 0;
    this.escaped = false;
    for (at++; at < end;) {
      const byte = bytes[at];
      if (byte === QUOTE) {
        if (bits >= 0x80) this.#nonAscii = true;
        return at + 1;
      }
      if (byte < 0x20) break;
      bits |= byte;
      at = byte === BACKSLASH ? this.#escape(at) : at + 1;
    }
    throw this.#unexpected(at, at < end ? 'an escape in place of the control character' : 'a closing quote');
  }

  /** Returns the text of a validated string. The range `[start, end)` includes the quotes. */
  text(start: number, end: number): string {
    const inner = this.bytes.toString('utf8', start + 1, end - 1);
    return inner.includes('\\') ? (JSON.parse(`"${inner}"`) as string) : inner;
  }

  /**
   * Like `text`, but writes UTF-8 to `buffer` at `to`, and returns where it ends. The output is shorter than the range.
   */
  unescape(start: number, end: number, buffer: Buffer, to: number): number {
    const { bytes } = this;
    for (let at = start + 1; at < end - 1;) {
      if (bytes[at] !== BACKSLASH) buffer[to++] = bytes[at++];
      else if (bytes[at + 1] !== 0x75) {
        buffer[to++] = ESCAPES[bytes[at + 1]];
        at += 2;
      } else {
        let code = this.#hex(at + 2);
        at += 6;
        if (code >= 0xd800 && code < 0xdc00) {
          code = 0x10000 + ((code - 0xd800) << 10) + (this.#hex(at + 2) - 0xdc00);
          at += 6;
        }
        const trailing = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
        buffer[to++] = trailing === 0 ? code : (0xff80 >> trailing) | (code >> (6 * trailing));
        for (let i = trailing - 1; i >= 0; i--) buffer[to++] = 0x80 | ((code >> (6 * i)) & 0x3f);
      }
    }
    return to;
  }

  #escape(at: number): number {
    this.escaped = true;
    const letter = this.peek(at + 1);
    if (letter > 0 && ESCAPES[letter] !== 0) return at + 2;
    if (letter !== 0x75) throw this.#unexpected(at + 1, 'one of " \\ / b f n r t u after the backslash');
    const code = this.#hex(at + 2);
    if (code < 0xd800 || code > 0xdfff) return at + 6;
    const paired = code < 0xdc00 && this.peek(at + 6) === BACKSLASH && this.peek(at + 7) === 0x75;
    if (paired && (this.#hex(at + 8) & 0xfc00) === 0xdc00) return at + 12;
    throw new this.#Fault(
      'lone surrogate',
      `the escape \\u${code.toString(16)} at byte ${at - this.#start + 1} is half of a character. Complete or remove it.`,
    );
  }

  #hex(at: number): number {
    let code = 0;
    for (let i = at; i < at + 4; i++) {
      const byte = this.peek(i);
      const letter = byte | 0x20;
      if (byte >= 0x30 && byte <= 0x39) code = code * 16 + byte - 0x30;
      else if (letter >= 0x61 && letter <= 0x66) code = code * 16 + letter - 0x57;
      else throw this.#unexpected(i, 'a hexadecimal digit');
    }
    return code;
  }

  #number(at: number): number {
    const whole = this.peek(at) === 0x2d ? at + 1 : at;
    if (this.peek(whole) === 0x49) return this.#nonFinite(at);
    at = this.peek(whole) === 0x30 ? whole + 1 : this.#digits(whole, whole === at ? 'a value' : 'a digit');
    if (this.peek(at) === 0x2e) at = this.#digits(at + 1, 'a digit');
    if ((this.peek(at) | 0x20) !== 0x65) return at;
    const sign = this.peek(at + 1);
    return this.#digits(sign === 0x2b || sign === 0x2d ? at + 2 : at + 1, 'a digit');
  }

  #digits(start: number, expected: string): number {
    const { bytes } = this;
    const end = this.#end;
    let at = start;
    while (at < end && bytes[at] >= 0x30 && bytes[at] <= 0x39) at++;
    if (at === start) throw this.#unexpected(at, expected);
    return at;
  }

  #word(at: number): number {
    const word = WORDS[this.bytes[at] === 0x74 ? 0 : this.bytes[at] === 0x66 ? 1 : 2];
    for (let i = 0; i < word.length; i++) if (this.peek(at + i) !== word[i]) return this.#nonFinite(at);
    return at + word.length;
  }

  #nonFinite(at: number): number {
    const word = NON_FINITE.exec(this.bytes.toString('latin1', at, Math.min(this.#end, at + 9)));
    if (word === null || !this.#takesNonFinite) throw this.#unexpected(at, 'a value');
    return at + word[0].length;
  }

  #unexpected(at: number, expected: string): Error {
    const found =
      at < this.#end ? `has ${JSON.stringify(this.bytes.toString('utf8', at, Math.min(this.#end, at + 20)))}` : 'ends';
    return new this.#Fault(
      'invalid JSON',
      `the row is not valid JSON: at byte ${at - this.#start + 1} it ${found} where ${expected} should be. Fix the row.`,
    );
  }
}
