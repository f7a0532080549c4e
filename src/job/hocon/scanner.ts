import type { JobError } from '../../api/errors.ts';
import { MAX_DEPTH, tooDeep } from './limits.ts';
import { errorAt, type Origin } from './values.ts';

const BLANK = String.raw`\s\x1c-\x1f`;
const SPACE_END = new RegExp(String.raw`[^${BLANK}]|\n`, 'g');
const WORD_END = new RegExp(String.raw`[${BLANK}$"{}[\]:=,+#\x60^?!@*&\\]|//`, 'g');
const LOOSE_WORD_END = new RegExp(String.raw`[${BLANK}"{}[\],]|\$\{`, 'g');
/** The one place where `+` may stand without quotes. */
const SIGNED_EXPONENT = /-?(?:\d+(?:\.\d*)?|\.\d+)[eE]\+\d+/y;
const IPV6_ADDRESS = /\[[\da-f:.]+\]:\d+/iy;
const STRING_STOP = /["\\\n]/g;
/** Three octal digits are not HOCON, but Exchange's manual gives `"\001"` as the separator of Hive's text files. */
const NUMERIC_ESCAPE = /u[\da-fA-F]{4}|[0-3][0-7]{2}/y;
const ESCAPES = new Map(
  Object.entries({ '"': '"', '\\': '\\', '/': '/', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' }),
);
const CURLY_QUOTE = /[“”„‘’]/;
const CURLY_PROBLEM = 'this has curly quotes (“ ”), as a word processor writes them. Use straight double quotes (").';

interface Position {
  readonly origin: Origin;
  readonly offset: number;
}

/** Reads the small pieces of HOCON: space, comments, strings and paths. */
export class Scanner {
  readonly #text: string;
  readonly #file: string;
  /**
   * Command-line text has no line numbers and no comments, and the shell may have removed the quotes from its values.
   */
  readonly #commandLine: boolean;
  #at = 0;
  #line = 1;

  constructor(text: string, file: string, { commandLine = false } = {}) {
    this.#text = text.replace(/\r\n?/g, '\n');
    this.#file = file;
    this.#commandLine = commandLine;
  }

  get origin(): Origin {
    return { file: this.#file, line: this.#commandLine ? 0 : this.#line };
  }

  /** The current position, saved for an error that is detected only later. */
  get position(): Position {
    return { origin: this.origin, offset: this.#at };
  }

  /** The next character, or the empty string at the end. */
  get next(): string {
    return this.#text.charAt(this.#at);
  }

  sees(text: string): boolean {
    return this.#text.startsWith(text, this.#at);
  }

  take(text: string): boolean {
    const seen = this.sees(text);
    if (seen) this.#at += text.length;
    return seen;
  }

  /** Consumes `word`, unless it is only the start of a longer word. */
  keyword(word: string): boolean {
    return this.sees(word) && this.#find(WORD_END) === this.#at + word.length && this.take(word);
  }

  /** Consumes whitespace within the line. */
  space(): string {
    return this.#takeUpTo(this.#find(SPACE_END));
  }

  /** Consumes whitespace, comments and line ends. Returns whether there was a line end. */
  gap(): boolean {
    const line = this.#line;
    for (;;) {
      this.space();
      if (!this.#commandLine && (this.sees('#') || this.sees('//'))) this.#at = this.#find(/\n/g);
      if (!this.take('\n')) return this.#line > line;
      this.#line++;
    }
  }

  /** Consumes the unquoted text of a value, up to a space or a reserved character. The result may be empty. */
  word(): string {
    if (!this.#commandLine) return this.#match(SIGNED_EXPONENT) + this.#unquoted(WORD_END);
    return this.#match(IPV6_ADDRESS) + this.#unquoted(LOOSE_WORD_END);
  }

  /** Whether the next character is a `[` that opens a list. On the command line, `[::1]:9669` is not a list. */
  seesList(): boolean {
    IPV6_ADDRESS.lastIndex = this.#at;
    return this.sees('[') && !(this.#commandLine && IPV6_ADDRESS.test(this.#text));
  }

  /** Consumes the next string, which is in double or triple quotes. */
  quoted(): string {
    if (this.take('"""')) return this.#tripleQuoted();
    this.take('"');
    let text = '';
    for (;;) {
      text += this.#takeUpTo(this.#find(STRING_STOP));
      if (this.take('"')) return text;
      if (!this.take('\\')) {
        throw this.error(
          'a double quote is not closed on this line. Close it, or use triple quotes (""") for text of several lines.',
        );
      }
      text += this.#escape();
    }
  }

  /** Consumes a dotted path and the whitespace around it. Returns an empty list if there is no path. */
  path(): string[] {
    const path: string[] = [];
    let key: string | undefined;
    const endKey = (): void => {
      if (key === undefined)
        throw this.error('a key has a dot with no name beside it. Remove the dot, or put the key in double quotes.');
      if (path.push(key) > MAX_DEPTH) throw tooDeep(this.origin);
      key = undefined;
    };
    this.space();
    for (;;) {
      const space = this.space();
      const quoted = this.sees('"');
      const text = quoted ? this.quoted() : this.#unquoted(WORD_END);
      if (!quoted && text === '') break;
      const names = quoted ? [space + text] : (space + text).split('.', MAX_DEPTH + 2);
      for (const [index, name] of names.entries()) {
        if (index > 0) endKey();
        if (quoted || name !== '') key = (key ?? '') + name;
      }
    }
    if (key !== undefined || path.length > 0) endKey();
    return path;
  }

  /** The error also mentions curly quotes and full-width punctuation on the line, because they are hard to see. */
  error(problem: string, { origin, offset }: Position = this.position): JobError {
    const [line] = this.#text.slice(this.#text.slice(0, offset).lastIndexOf('\n') + 1).split('\n', 1);
    const hints = [
      /[“”]/.test(line) ? ' The line has curly quotes (“ ”), which do not count as double quotes.' : '',
      /[：，＝]/.test(line) ? ' The line has full-width punctuation, which does not count as a colon, comma or =.' : '',
    ];
    return errorAt(origin, problem + hints.join(''));
  }

  #unquoted(end: RegExp): string {
    // HOCON would keep curly quotes as part of the text, which is never what the user intends.
    if (CURLY_QUOTE.test(this.next)) throw errorAt(this.origin, CURLY_PROBLEM);
    return this.#takeUpTo(this.#find(end));
  }

  #tripleQuoted(): string {
    let end = this.#text.indexOf('"""', this.#at);
    if (end < 0) throw this.error('the triple quotes (""") that open here are never closed. Add """ after the text.');
    while (this.#text[end + 3] === '"') end++;
    const text = this.#takeUpTo(end);
    this.#at += 3;
    this.#line += text.split('\n').length - 1;
    return text;
  }

  #escape(): string {
    const plain = ESCAPES.get(this.next);
    if (plain !== undefined) {
      this.#at++;
      return plain;
    }
    const code = this.#match(NUMERIC_ESCAPE);
    if (code !== '') return String.fromCharCode(code[0] === 'u' ? parseInt(code.slice(1), 16) : parseInt(code, 8));
    throw this.error(
      'a backslash in double quotes does not start an escape such as \\t or \\u0001. ' +
        'Write \\\\ for a backslash, or put the text in triple quotes (""").',
    );
  }

  #match(sticky: RegExp): string {
    sticky.lastIndex = this.#at;
    return sticky.test(this.#text) ? this.#takeUpTo(sticky.lastIndex) : '';
  }

  /** Where `global` next matches, or the end of the text. */
  #find(global: RegExp): number {
    global.lastIndex = this.#at;
    return global.exec(this.#text)?.index ?? this.#text.length;
  }

  #takeUpTo(end: number): string {
    const text = this.#text.slice(this.#at, end);
    this.#at = end;
    return text;
  }
}
