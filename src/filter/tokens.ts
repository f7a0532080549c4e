import { JobError } from '../api/index.ts';
import { quote } from '../text/index.ts';

export interface Token {
  /** A `word` is a keyword or an unquoted name. A `name` was written in backticks. */
  readonly kind: 'word' | 'name' | 'string' | 'number' | 'symbol' | 'end';
  /** The token's text, without quotes, escapes or the type suffix of a number. */
  readonly text: string;
  readonly at: number;
}

/** Creates a syntax error. Its message is written to follow the word `filter`. */
export function faultAt(at: number, problem: string): JobError {
  return new JobError(`cannot be read at character ${at + 1}: ${problem}`);
}

const SPACE = /\s*/y;
const NUMBER = /((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,9})?)(?:bd|[lsydf])?(?![\p{L}\p{N}_.])/iuy;
const WORD = /[\p{L}\p{N}_]+/uy;
const SYMBOL = /<=>|<=|>=|<>|!=|==|&&|\|\||[^]/uy;

/** Spark keeps the backslash before `%` and `_`, so that LIKE sees it. */
const ESCAPES: Readonly<Record<string, string>> = {
  0: '\0',
  b: '\b',
  n: '\n',
  r: '\r',
  t: '\t',
  Z: '\x1a',
  '%': '\\%',
  _: '\\_',
};

/** The last token is always `end`. */
export function tokenize(text: string): Token[] {
  const tokens: Token[] = [];
  let next = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = next;
    const match = pattern.exec(text);
    if (match !== null) next = pattern.lastIndex;
    return match;
  };
  for (take(SPACE); next < text.length; take(SPACE)) {
    const at = next;
    const mark = text[at];
    if (mark === '`' || mark === "'" || mark === '"') {
      next = closingOf(text, at) + 1;
      const inner = text.slice(at + 1, next - 1);
      if (mark === '`') tokens.push({ kind: 'name', text: inner.replaceAll('``', '`'), at });
      else tokens.push({ kind: 'string', text: unescaped(inner, at), at });
      continue;
    }
    const number = take(NUMBER)?.[1];
    const word = number === undefined ? take(WORD)?.[0] : undefined;
    const kind = number !== undefined ? 'number' : word !== undefined ? 'word' : 'symbol';
    tokens.push({ kind, text: number ?? word ?? (take(SYMBOL) as RegExpExecArray)[0], at });
  }
  return [...tokens, { kind: 'end', text: '', at: text.length }];
}

function closingOf(text: string, opening: number): number {
  const mark = text[opening];
  for (let at = opening + 1; at < text.length; at++) {
    if (mark === '`' ? text.startsWith('``', at) : text[at] === '\\') at++;
    else if (text[at] === mark) return at;
  }
  throw faultAt(opening, `the ${mark} before ${quote(text.slice(opening + 1, opening + 21))} is never closed.`);
}

function unescaped(inner: string, at: number): string {
  const text = inner.replace(
    /\\(?:u([\da-fA-F]{4})|([01][0-7]{2})|([^]))/g,
    (_, hex?: string, octal?: string, one = '') => {
      if (hex !== undefined) return String.fromCharCode(parseInt(hex, 16));
      return octal === undefined
        ? (ESCAPES[one as string] ?? (one as string))
        : String.fromCharCode(parseInt(octal, 8));
    },
  );
  if (!text.isWellFormed()) throw faultAt(at, 'the text holds half of a character. Complete or remove it.');
  return text;
}
