import { outsideSubset, type ServerError, syntaxError } from './errors.ts';
import { RESERVED, UNRESERVED } from './keywords.ts';

type Kind = 'word' | 'quotedName' | 'string' | 'integer' | 'double' | 'symbol' | 'end';

const INT64_LIMIT = 2n ** 63n;
const BLANK = /(?:[ \t\r\n]|\xc2\xa0|(?:#|\/\/)[^\n]*|\/\*[^]*?\*\/)+/y;
// The server's scanner leaves the byte A0 out of longer sequences, so some letters need backticks.
const TAIL = '[\\x80-\\x9f\\xa1-\\xbf]';
const LETTER = `[a-zA-Z]|[\\xc3-\\xdf]\\xa0|[\\xc2-\\xdf]${TAIL}|[\\xe0-\\xee]${TAIL}{2}|[\\xf0-\\xf4]${TAIL}{3}`;
const WORD = new RegExp(`(?:${LETTER})(?:[0-9_]|${LETTER})*`, 'y');
const NUMBER = /0[xX][0-9a-fA-F]+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?/y;
const SYMBOL = /->|--|==|[-+*/%!<>=|.;?[\]{}$]/y;
const ESCAPE = /\\(?:(\d+)|[uUxX]([0-9a-fA-F]{4})|([^]))/y;
const PLAIN_RUN: Record<string, RegExp> = { '"': /[^\\\n"]*/y, "'": /[^\\\n']*/y, '`': /[^\\\n`.]*/y };
const CONTROLS: Record<string, string> = { n: '\n', t: '\t', r: '\r', b: '\b', f: '\f' };

const isDigit = (code: number) => code >= 48 && code <= 57;

/** A cursor over a request's tokens. It makes no object for a token, since one INSERT holds tens of thousands. */
export class Lexer {
  kind: Kind = 'end';
  /** A symbol, or a word in upper case; empty for other tokens. */
  key = '';
  /** The content of a word, name or string. */
  text = '';
  integer = 0n;
  double = 0;

  readonly #source: string;
  /** Where the server's scanner would place an error: the last thing matched, which for a string is its last quote. */
  #start = 0;
  #end = 0;

  constructor(source: string) {
    this.#source = source;
    this.next();
  }

  next(): void {
    const source = this.#source;
    let at = this.#end;
    while (source.charCodeAt(at) === 32) at++;
    this.key = '';
    if (at >= source.length) {
      this.kind = 'end';
      return;
    }
    const first = source[at];
    const code = source.charCodeAt(at);
    this.#start = at;
    this.#end = at + 1;
    if (first === ',' || first === '(' || first === ')' || first === ':' || first === '@') this.#symbol(first);
    else if (isDigit(code) || (first === '.' && isDigit(source.charCodeAt(at + 1)))) this.#number();
    else if (first === '"' || first === "'" || first === '`') this.#quoted(first);
    else if (first !== '-' && this.#match(BLANK)) this.next();
    else if (source.startsWith('/*', at)) throw this.syntaxError('unterminated comment');
    else if (this.#match(SYMBOL)) this.#symbol(this.#matched());
    else if (this.#match(WORD)) {
      this.kind = 'word';
      this.text = this.#matched();
      this.key = this.text.replace(/[a-z]+/g, (letters) => letters.toUpperCase());
    } else throw this.syntaxError();
  }

  at(kind: Kind): boolean {
    return this.kind === kind;
  }

  /** Steps over the keyword or symbol if it comes next. */
  accept(key: string): boolean {
    if (this.key !== key) return false;
    this.next();
    return true;
  }

  /** Steps over a phrase if its first word comes next. */
  acceptPhrase(first: string, ...rest: string[]): boolean {
    if (!this.accept(first)) return false;
    for (const key of rest) this.expect(key);
    return true;
  }

  expect(key: string): void {
    if (!this.accept(key)) throw this.unexpected();
  }

  oneOf<K extends string>(...keys: K[]): K {
    const found = keys.find((key) => this.accept(key));
    if (found === undefined) throw this.unexpected();
    return found;
  }

  name(): string {
    if (this.at('symbol')) throw this.unexpected();
    if (!this.at('quotedName') && (!this.at('word') || RESERVED.has(this.key))) throw this.syntaxError();
    const name = UNRESERVED.has(this.key) ? this.text.toLowerCase() : this.text;
    this.next();
    return name;
  }

  string(): string {
    if (!this.at('string')) throw this.syntaxError();
    const { text } = this;
    this.next();
    return text;
  }

  /** 2^63 is a number only straight after an expression's minus sign. */
  unsigned(negated = false): bigint {
    if (!this.at('integer')) throw this.syntaxError();
    const { integer } = this;
    if (!negated && integer === INT64_LIMIT) throw this.syntaxError('Out of range:');
    this.next();
    return integer;
  }

  signed(): bigint {
    if (this.accept('-')) return -this.unsigned();
    this.accept('+');
    return this.unsigned();
  }

  commaSeparated<T>(item: () => T): T[] {
    const items = [item()];
    while (this.accept(',')) items.push(item());
    return items;
  }

  /** A list between brackets, which may be empty. */
  enclosed<T>(item: () => T, open = '(', close = ')'): T[] {
    this.expect(open);
    const items = this.key === close ? [] : this.commaSeparated(item);
    this.expect(close);
    return items;
  }

  /** For a token that the real grammar is known to refuse here. */
  syntaxError(reason = 'syntax error'): ServerError {
    const length = this.#end - this.#start;
    return syntaxError(`${reason} near \`${this.#excerpt(length > 1 ? Math.min(length, 80) : 8)}'`);
  }

  /** For a token that the real grammar, being larger, might take. */
  unexpected(): ServerError {
    return this.at('end') ? this.syntaxError() : outsideSubset(`the nGQL near \`${this.#excerpt(40)}'`);
  }

  #excerpt(length: number): string {
    return this.#source.slice(this.#start, this.#start + length);
  }

  #match(pattern: RegExp): boolean {
    pattern.lastIndex = this.#start;
    if (!pattern.test(this.#source)) return false;
    this.#end = pattern.lastIndex;
    return true;
  }

  #matched(): string {
    return this.#source.slice(this.#start, this.#end);
  }

  #symbol(symbol: string): void {
    this.kind = 'symbol';
    this.key = symbol;
  }

  #number(): void {
    this.#match(NUMBER);
    const text = this.#matched();
    if (text.includes('.') || /^\d+[eE]/.test(text)) {
      this.kind = 'double';
      this.double = Number(text);
      return;
    }
    this.kind = 'integer';
    this.integer = BigInt(text[0] === '0' && /^0[0-7]+$/.test(text) ? `0o${text}` : text);
    if (this.integer > INT64_LIMIT) throw this.syntaxError('Out of range:');
  }

  #quoted(quote: string): void {
    const source = this.#source;
    let text = '';
    for (;;) {
      const from = this.#end;
      if (from >= source.length) throw this.syntaxError('Unterminated string: ');
      this.#start = from;
      this.#end = from + 1;
      const character = source[from];
      if (character === quote) break;
      if (character === '\n') throw this.syntaxError();
      if (character === '.' && quote === '`') throw this.syntaxError("Don't allow DOT in label:");
      if (character === '\\') text += this.#escape();
      else {
        this.#match(PLAIN_RUN[quote]);
        const run = this.#matched();
        // The server copies each run with strncpy, which pads with NULs from the first one on.
        const nul = run.indexOf('\0');
        text += nul < 0 ? run : run.slice(0, nul).padEnd(run.length, '\0');
      }
    }
    this.kind = quote === '`' ? 'quotedName' : 'string';
    this.text = text;
  }

  #escape(): string {
    ESCAPE.lastIndex = this.#start;
    const found = ESCAPE.exec(this.#source);
    if (!found) throw this.syntaxError();
    this.#end = ESCAPE.lastIndex;
    const [, digits, hex, other] = found;
    if (hex) return encodeCodeUnit(parseInt(hex, 16));
    if (!digits) return CONTROLS[other] ?? other;
    if (!/^[0-3]?[0-7]{1,2}$/.test(digits)) throw this.syntaxError();
    return String.fromCharCode(parseInt(digits, 8));
  }
}

/** UTF-8, except that half of a surrogate pair is encoded like any other number, as the server does. */
function encodeCodeUnit(unit: number): string {
  const tail = (shift: number) => 0x80 | ((unit >> shift) & 0x3f);
  if (unit < 0x80) return String.fromCharCode(unit);
  if (unit < 0x800) return String.fromCharCode(0xc0 | (unit >> 6), tail(0));
  return String.fromCharCode(0xe0 | (unit >> 12), tail(6), tail(0));
}
