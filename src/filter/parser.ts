import { JobError } from '../api/index.ts';
import { count, quote } from '../text/index.ts';
import type { Comparator, Condition, Operand } from './condition.ts';
import { likePattern } from './like.ts';
import { moments, readText } from './scales.ts';
import { faultAt, type Token, tokenize } from './tokens.ts';

const MAX_CHARACTERS = 100_000;
const MAX_DEPTH = 100;
const MAX_PATTERN_CHARACTERS = 500;

const COMPARATORS = new Map<string, Comparator>([
  ...(['=', '!=', '<', '<=', '>', '>=', '<=>'] as const).map((symbol) => [symbol, symbol] as const),
  ['==', '='],
  ['<>', '!='],
]);
const KEYWORDS = new Set(['AND', 'OR', 'NOT', 'IN', 'IS', 'LIKE', 'BETWEEN']);
/** Keywords and operators that Spark supports and we do not. */
const UNSUPPORTED =
  /^(RLIKE|REGEXP|CASE|SELECT|INTERVAL|DIV|ANY|ALL|SOME|CURRENT_(DATE|TIMESTAMP|USER)|[-+*/%&|^~[]|\|\|)$/;
/** The unsupported keywords that can start a value. The other keywords may be used as column names. */
const UNSUPPORTED_VALUE = /^(CASE|SELECT|CURRENT_(DATE|TIMESTAMP|USER))$/;
const SUBSET = 'A filter has comparisons, AND, OR, NOT, IN, LIKE, BETWEEN and IS NULL: see docs/reference/filter.md.';
const TRUE: Operand = { kind: 'boolean', text: 'true' };

/** Parses a filter. Throws a `JobError` whose message is written to follow the word `filter`. */
export function parseCondition(text: string): Condition {
  if (text.length > MAX_CHARACTERS) {
    throw new JobError(`is longer than ${count(MAX_CHARACTERS, 'character')}. Shorten it.`);
  }
  return new Parser(tokenize(text)).whole();
}

class Parser {
  readonly #tokens: readonly Token[];
  #next = 0;

  constructor(tokens: readonly Token[]) {
    this.#tokens = tokens;
  }

  whole(): Condition {
    const condition = this.#or(0);
    if (this.#peek().kind !== 'end') throw this.#unexpected('AND, OR or the end');
    return condition;
  }

  #or(depth: number): Condition {
    return this.#chain('or', () => this.#chain('and', () => this.#unary(depth)));
  }

  #chain(kind: 'and' | 'or', part: () => Condition): Condition {
    const parts = [part()];
    while (this.#accept(kind.toUpperCase())) parts.push(part());
    return parts.length === 1 ? parts[0] : { kind, parts };
  }

  #unary(depth: number): Condition {
    if (depth > MAX_DEPTH) throw faultAt(this.#peek().at, `it nests more than ${MAX_DEPTH} deep. Flatten it.`);
    if (this.#accept('NOT') || this.#accept('!')) return negated(this.#unary(depth + 1));
    if (!this.#accept('(')) return this.#predicate();
    const inner = this.#or(depth + 1);
    this.#expect(')');
    return inner;
  }

  #predicate(): Condition {
    const left = this.#operand();
    const comparator = COMPARATORS.get(this.#peekWord());
    if (comparator !== undefined) {
      this.#next++;
      return { kind: 'compare', comparator, left, right: this.#operand() };
    }
    if (this.#accept('IS')) return this.#accept('NOT') ? negated(this.#is(left)) : this.#is(left);
    const not = this.#accept('NOT');
    const test = this.#test(left);
    if (test !== undefined) return not ? negated(test) : test;
    const standsAlone = this.#peek().kind === 'end' || ['AND', 'OR', ')'].includes(this.#peekWord());
    if (not || !standsAlone || !['column', 'boolean', 'null'].includes(left.kind)) {
      throw this.#unexpected(not ? 'IN, LIKE or BETWEEN' : 'a comparison');
    }
    return { kind: 'compare', comparator: '=', left, right: TRUE };
  }

  #is(left: Operand): Condition {
    if (this.#accept('NULL')) return { kind: 'null', left };
    if (this.#accept('DISTINCT')) {
      this.#expect('FROM');
      return negated({ kind: 'compare', comparator: '<=>', left, right: this.#operand() });
    }
    if (!['TRUE', 'FALSE'].includes(this.#peekWord())) throw this.#unexpected('NULL');
    return { kind: 'compare', comparator: '<=>', left, right: this.#operand() };
  }

  #test(left: Operand): Condition | undefined {
    if (this.#accept('IN')) {
      this.#expect('(');
      const items = [this.#operand()];
      while (this.#accept(',')) items.push(this.#operand());
      this.#expect(')');
      return { kind: 'in', left, items };
    }
    if (this.#accept('BETWEEN')) {
      const low: Condition = { kind: 'compare', comparator: '>=', left, right: this.#operand() };
      this.#expect('AND');
      return { kind: 'and', parts: [low, { kind: 'compare', comparator: '<=', left, right: this.#operand() }] };
    }
    const anyCase = this.#accept('ILIKE');
    return anyCase || this.#accept('LIKE') ? this.#like(left, anyCase) : undefined;
  }

  #like(left: Operand, anyCase: boolean): Condition {
    const { at } = this.#peek();
    const text = this.#string();
    const escape = this.#accept('ESCAPE') ? this.#string() : '\\';
    if ([...escape].length !== 1) throw faultAt(at, 'ESCAPE takes one character.');
    if (text.length > MAX_PATTERN_CHARACTERS) {
      throw faultAt(at, `the pattern is longer than ${MAX_PATTERN_CHARACTERS} characters. Shorten it.`);
    }
    const pattern = likePattern(text, escape, anyCase);
    if (pattern === undefined) throw faultAt(at, `in a pattern, ${escape} may stand only before %, _ or itself.`);
    return { kind: 'like', left, pattern };
  }

  #operand(): Operand {
    const token = this.#peek();
    const word = this.#peekWord();
    if (token.kind === 'string') return { kind: 'string', text: this.#string() };
    if (token.kind === 'number' || ((word === '-' || word === '+') && this.#peek(1).kind === 'number')) {
      this.#next += token.kind === 'number' ? 1 : 2;
      return { kind: 'number', text: word + this.#peek(-1).text };
    }
    if (this.#accept('NULL')) return { kind: 'null' };
    if (this.#accept('TRUE') || this.#accept('FALSE')) return { kind: 'boolean', text: word.toLowerCase() };
    if ((word === 'DATE' || word === 'TIMESTAMP') && this.#peek(1).kind === 'string') {
      this.#next++;
      const text = this.#string();
      if (readText(moments, text) === undefined) throw faultAt(token.at, `${quote(text)} is not ${moments.noun}.`);
      return { kind: 'moment', text };
    }
    if (KEYWORDS.has(word) || UNSUPPORTED_VALUE.test(word)) throw this.#unexpected('a column or a value');
    const names = [this.#name()];
    while (this.#accept('.')) names.push(this.#name());
    const name = names.join('.');
    if (this.#peekWord() === '(') throw faultAt(token.at, `the function ${quote(name)} is not supported. ${SUBSET}`);
    return { kind: 'column', name };
  }

  #name(): string {
    const { kind, text } = this.#peek();
    if ((kind !== 'word' && kind !== 'name') || text === '') throw this.#unexpected('a column or a value');
    this.#next++;
    return text;
  }

  #string(): string {
    if (this.#peek().kind !== 'string') throw this.#unexpected('text in quotes');
    // Spark 3 joins two adjacent strings, so that 'it''s' means its. That is almost never what the user meant.
    if (this.#peek(1).kind === 'string') {
      throw faultAt(this.#peek(1).at, "one text follows another. Write a quote inside a text as \\'.");
    }
    return this.#tokens[this.#next++].text;
  }

  #peek(ahead = 0): Token {
    return this.#tokens[Math.min(this.#next + ahead, this.#tokens.length - 1)];
  }

  /** Returns the next token in upper case if it is a word or a symbol, and otherwise an empty string. */
  #peekWord(): string {
    const { kind, text } = this.#peek();
    return kind === 'word' || kind === 'symbol' ? text.toUpperCase() : '';
  }

  #accept(word: string): boolean {
    const found = this.#peekWord() === word;
    if (found) this.#next++;
    return found;
  }

  #expect(word: string): void {
    if (!this.#accept(word)) throw this.#unexpected(word);
  }

  #unexpected(expected: string): JobError {
    const { kind, text, at } = this.#peek();
    const word = this.#peekWord();
    if (UNSUPPORTED.test(word)) {
      const hint = word === '-' ? 'Put a name that holds a dash in backticks.' : SUBSET;
      return faultAt(at, `${quote(text)} is not supported. ${hint}`);
    }
    return faultAt(at, `it ${kind === 'end' ? 'ends' : `has ${quote(text)}`} where ${expected} should be.`);
  }
}

function negated(part: Condition): Condition {
  return { kind: 'not', part };
}
