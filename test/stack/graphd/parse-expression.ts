import { RESERVED } from './keywords.ts';
import type { Lexer } from './lexer.ts';
import type { Expression, Key, Operator } from './syntax.ts';
import type { Value } from './values.ts';

const RESERVED_FUNCTIONS = new Set(['TAGS', 'DATE', 'TIME', 'DATETIME', 'TIMESTAMP', 'DURATION']);

const constant = (value: Value): Expression => ({ kind: 'constant', value });

export function parseExpression(lexer: Lexer): Expression {
  let left = product(lexer);
  while (lexer.key === '+' || lexer.key === '-') {
    left = { kind: 'arithmetic', operator: lexer.oneOf<Operator>('+', '-'), left, right: product(lexer) };
  }
  return left;
}

/** A vertex id, followed for an edge by its target and rank. */
export function parseKey(lexer: Lexer): Key {
  const id = vertexId(lexer);
  if (!lexer.accept('->')) return { id, rank: 0n };
  return { id, target: vertexId(lexer), rank: lexer.accept('@') ? lexer.signed() : 0n };
}

function vertexId(lexer: Lexer): Expression {
  if (lexer.at('string')) return constant(lexer.string());
  if (lexer.key === '$') throw lexer.unexpected();
  if (!lexer.at('word') || (RESERVED.has(lexer.key) && !RESERVED_FUNCTIONS.has(lexer.key))) {
    return constant(lexer.signed());
  }
  const id = named(lexer);
  if (id.kind !== 'call') throw lexer.syntaxError();
  return id;
}

function product(lexer: Lexer): Expression {
  let left = unary(lexer);
  while (lexer.key === '*' || lexer.key === '/') {
    left = { kind: 'arithmetic', operator: lexer.oneOf<Operator>('*', '/'), left, right: unary(lexer) };
  }
  return left;
}

function unary(lexer: Lexer): Expression {
  if (lexer.accept('+')) return unary(lexer);
  if (!lexer.accept('-')) return primary(lexer);
  if (lexer.at('integer')) return constant(-lexer.unsigned(true));
  return lexer.at('double') ? constant(-double(lexer)) : { kind: 'negate', operand: unary(lexer) };
}

function double(lexer: Lexer): number {
  const value = lexer.double;
  lexer.next();
  return value;
}

function primary(lexer: Lexer): Expression {
  if (lexer.at('integer')) return constant(lexer.unsigned());
  if (lexer.at('double')) return constant(double(lexer));
  if (lexer.at('string')) return constant(lexer.string());
  if (lexer.accept('NULL')) return constant(null);
  if (lexer.accept('TRUE')) return constant(true);
  if (lexer.accept('FALSE')) return constant(false);
  if (lexer.key === 'VERTEX' || lexer.key === 'EDGE') return { kind: 'element', name: lexer.oneOf('VERTEX', 'EDGE') };
  if (lexer.key === '{') return { kind: 'map', entries: lexer.enclosed(() => mapEntry(lexer), '{', '}') };
  if (lexer.accept('(')) {
    const inner = parseExpression(lexer);
    lexer.expect(')');
    return inner;
  }
  return named(lexer);
}

function mapEntry(lexer: Lexer): [string, Expression] {
  const name = lexer.name();
  lexer.expect(':');
  return [name, parseExpression(lexer)];
}

function named(lexer: Lexer): Expression {
  const { key, text } = lexer;
  if (RESERVED_FUNCTIONS.has(key)) {
    lexer.next();
    if (lexer.key !== '(') throw lexer.syntaxError();
    return call(lexer, text.toLowerCase());
  }
  if (RESERVED.has(key)) throw lexer.unexpected();
  const name = lexer.name();
  if (key === 'UUID' && lexer.accept('(')) throw lexer.key === ')' ? lexer.unexpected() : lexer.syntaxError();
  if (lexer.key === '(') return call(lexer, name);
  return lexer.accept('.') ? { kind: 'property', owner: name, name: lexer.name() } : { kind: 'label', name };
}

function call(lexer: Lexer, name: string): Expression {
  return { kind: 'call', name, args: lexer.enclosed(() => parseExpression(lexer)) };
}
