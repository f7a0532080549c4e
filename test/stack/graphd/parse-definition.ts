/** CREATE, ALTER and DROP, each from the word after its verb. */
import type { Lexer } from './lexer.ts';
import { parseExpression } from './parse-expression.ts';
import {
  type Alteration,
  type Column,
  type ColumnType,
  PLAIN_TYPES,
  type SchemaKind,
  type SpaceOptions,
  type Statement,
} from './syntax.ts';
import type { Shape } from './values.ts';

const MAX_FIXED_STRING = 32767;

export function parseSchemaKind(lexer: Lexer): SchemaKind {
  return lexer.oneOf('TAG', 'EDGE') === 'TAG' ? 'tag' : 'edge';
}

export function parseCreate(lexer: Lexer): Statement {
  const head = () => ({ lenient: lexer.acceptPhrase('IF', 'NOT', 'EXISTS'), name: lexer.name() });
  if (lexer.accept('SPACE')) return { kind: 'createSpace', ...head(), options: spaceOptions(lexer) };
  if (lexer.accept('USER')) {
    return { kind: 'createUser', ...head(), password: lexer.acceptPhrase('WITH', 'PASSWORD') ? lexer.string() : '' };
  }
  const of = parseSchemaKind(lexer);
  if (!lexer.accept('INDEX')) {
    return { kind: 'createSchema', of, ...head(), columns: columns(lexer), comment: comment(lexer) };
  }
  const index = head();
  lexer.expect('ON');
  const field = () => ({ name: lexer.name(), length: lexer.key === '(' ? length(lexer, 1) : undefined });
  return { kind: 'createIndex', of, ...index, schema: lexer.name(), fields: lexer.enclosed(field) };
}

export function parseDrop(lexer: Lexer): Statement {
  const head = () => ({ lenient: lexer.acceptPhrase('IF', 'EXISTS'), name: lexer.name() });
  if (lexer.accept('SPACE')) return { kind: 'dropSpace', ...head() };
  if (lexer.accept('USER')) return { kind: 'dropUser', ...head() };
  const of = parseSchemaKind(lexer);
  return { kind: lexer.accept('INDEX') ? 'dropIndex' : 'dropSchema', of, ...head() };
}

export function parseAlter(lexer: Lexer): Statement {
  const clause = (): Alteration[] => {
    const action = lexer.oneOf('ADD', 'CHANGE', 'DROP');
    const alterations: Alteration[] =
      action === 'DROP'
        ? lexer.enclosed(() => ({ action, name: lexer.name() }))
        : columns(lexer).map((column) => ({ action, column }));
    if (alterations.length === 0) throw lexer.syntaxError();
    return alterations;
  };
  const of = parseSchemaKind(lexer);
  return { kind: 'alterSchema', of, name: lexer.name(), alterations: lexer.commaSeparated(clause).flat() };
}

function spaceOptions(lexer: Lexer): SpaceOptions {
  const options: SpaceOptions = { partitions: 100, replicas: 1 };
  const option = () => {
    const name = lexer.oneOf('PARTITION_NUM', 'REPLICA_FACTOR', 'VID_TYPE');
    lexer.expect('=');
    if (name === 'VID_TYPE') options.idType = columnType(lexer);
    else options[name === 'PARTITION_NUM' ? 'partitions' : 'replicas'] = Number(lexer.unsigned());
  };
  if (lexer.key === '(') lexer.enclosed(option);
  return { ...options, comment: comment(lexer) };
}

function comment(lexer: Lexer): string | undefined {
  return lexer.acceptPhrase('COMMENT', '=') ? lexer.string() : undefined;
}

function columns(lexer: Lexer): Column[] {
  return lexer.enclosed(() => {
    const column: Column = { name: lexer.name(), type: columnType(lexer), nullable: true };
    for (;;) {
      if (lexer.accept('NULL')) column.nullable = true;
      else if (lexer.acceptPhrase('NOT', 'NULL')) column.nullable = false;
      else if (lexer.accept('DEFAULT')) column.default = parseExpression(lexer);
      else if (lexer.accept('COMMENT')) column.comment = lexer.string();
      else return column;
    }
  });
}

function columnType(lexer: Lexer): ColumnType {
  if (lexer.accept('INT')) return { name: 'int64' };
  if (lexer.accept('FIXED_STRING')) return { name: 'fixed_string', length: length(lexer) };
  if (lexer.accept('GEOGRAPHY')) {
    if (!lexer.accept('(')) return { name: 'geography' };
    const shape = lexer.oneOf('POINT', 'LINESTRING', 'POLYGON').toLowerCase() as Shape;
    lexer.expect(')');
    return { name: 'geography', shape };
  }
  const name = PLAIN_TYPES.find((type) => lexer.accept(type.toUpperCase()));
  if (!name) throw lexer.syntaxError();
  return { name };
}

function length(lexer: Lexer, least = 0): number {
  lexer.expect('(');
  if (lexer.at('integer') && (lexer.integer < least || lexer.integer > MAX_FIXED_STRING))
    throw lexer.syntaxError('Out of range:');
  const bytes = Number(lexer.unsigned());
  lexer.expect(')');
  return bytes;
}
