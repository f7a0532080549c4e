import { Code, outsideSubset, ServerError } from './errors.ts';
import { RESERVED, UNRESERVED } from './keywords.ts';
import { Lexer } from './lexer.ts';
import { parseAlter, parseCreate, parseDrop, parseSchemaKind } from './parse-definition.ts';
import { parseExpression, parseKey } from './parse-expression.ts';
import type { Expression, Key, Output, Pipe, Request, SchemaKind, Statement } from './syntax.ts';

/** Each parser starts after its verb. */
const VERBS: Record<string, (lexer: Lexer) => Statement> = {
  INSERT: insert,
  UPDATE: (lexer) => update(lexer, false),
  UPSERT: (lexer) => update(lexer, true),
  DELETE: deletion,
  YIELD: (lexer) => ({ kind: 'yield', outputs: outputs(lexer) }),
  FETCH: fetch,
  GO: go,
  LOOKUP: lookup,
  USE: (lexer) => ({ kind: 'use', name: lexer.name() }),
  SHOW: show,
  DESCRIBE: describe,
  DESC: describe,
  CREATE: parseCreate,
  ALTER: parseAlter,
  DROP: parseDrop,
  REBUILD: rebuild,
  SUBMIT: submit,
  GRANT: grant,
};

export function parse(source: string): Request {
  const lexer = new Lexer(source);
  const explain = lexer.accept('EXPLAIN');
  const braced = explain && lexer.accept('{');
  const statements: Request['statements'] = [];
  do {
    if (!lexer.at('end') && lexer.key !== ';' && lexer.key !== '}') statements.push(piped(lexer));
  } while (lexer.accept(';') && (braced || !explain));
  if (braced) lexer.expect('}');
  if (!lexer.at('end')) throw lexer.unexpected();
  if (statements.length === 0) throw explain ? lexer.syntaxError() : new ServerError(Code.empty, 'StatementEmpty: ');
  return { explain, statements };
}

function piped(lexer: Lexer): Request['statements'][number] {
  const verb = VERBS[lexer.key];
  if (!verb) {
    const mayBeNgql = RESERVED.has(lexer.key) || UNRESERVED.has(lexer.key) || lexer.at('symbol');
    throw mayBeNgql ? lexer.unexpected() : lexer.syntaxError();
  }
  lexer.next();
  const statement = verb(lexer);
  const pipes = [];
  const givesRows = ['yield', 'fetch', 'go', 'lookup'].includes(statement.kind);
  while (givesRows && lexer.accept('|')) pipes.push(pipe(lexer));
  return { statement, pipes };
}

function pipe(lexer: Lexer): Pipe {
  if (lexer.accept('LIMIT')) {
    const first = Number(lexer.unsigned());
    if (lexer.accept(',')) return { kind: 'limit', offset: first, count: Number(lexer.unsigned()) };
    return { kind: 'limit', offset: 0, count: first };
  }
  lexer.expect('YIELD');
  const { text } = lexer;
  for (const key of ['COUNT', '(', '*', ')']) lexer.expect(key);
  return { kind: 'count', column: lexer.accept('AS') ? lexer.name() : `${text}(*)` };
}

function elementKind(lexer: Lexer): SchemaKind {
  return lexer.oneOf('VERTEX', 'EDGE') === 'VERTEX' ? 'tag' : 'edge';
}

function key(lexer: Lexer, of: SchemaKind): Key {
  const parsed = parseKey(lexer);
  if ((parsed.target !== undefined) !== (of === 'edge')) throw lexer.syntaxError();
  return parsed;
}

function keys(lexer: Lexer, of: SchemaKind): Key[] {
  return lexer.commaSeparated(() => key(lexer, of));
}

function insert(lexer: Lexer): Statement {
  const of = elementKind(lexer);
  const ifNotExists = lexer.acceptPhrase('IF', 'NOT', 'EXISTS');
  const ignoreIndex = lexer.accept('IGNORE_EXISTED_INDEX');
  const target = () => ({
    name: lexer.name(),
    properties: lexer.key === '(' ? lexer.enclosed(() => lexer.name()) : undefined,
  });
  const targets = of === 'tag' ? lexer.commaSeparated(target) : [target()];
  lexer.oneOf('VALUES', 'VALUE');
  const value = () => parseExpression(lexer);
  const rows = lexer.commaSeparated(() => {
    const rowKey = key(lexer, of);
    lexer.expect(':');
    return { key: rowKey, values: lexer.enclosed(value) };
  });
  return { kind: 'insert', of, ifNotExists, ignoreIndex, targets, rows };
}

function update(lexer: Lexer, upsert: boolean): Statement {
  const of = elementKind(lexer);
  lexer.expect('ON');
  const head = { name: lexer.name(), key: key(lexer, of) };
  lexer.expect('SET');
  const assignments = lexer.commaSeparated((): [string, Expression] => {
    const name = lexer.name();
    lexer.expect('=');
    return [name, parseExpression(lexer)];
  });
  return { kind: 'update', of, upsert, ...head, assignments };
}

function deletion(lexer: Lexer): Statement {
  const kind = 'delete';
  switch (lexer.oneOf('VERTEX', 'EDGE', 'TAG')) {
    case 'VERTEX':
      return { kind, of: 'tag', names: 'all', keys: keys(lexer, 'tag'), withEdges: lexer.acceptPhrase('WITH', 'EDGE') };
    case 'EDGE':
      return { kind, of: 'edge', names: [lexer.name()], keys: keys(lexer, 'edge'), withEdges: false };
    case 'TAG': {
      const names = lexer.accept('*') ? 'all' : lexer.commaSeparated(() => lexer.name());
      lexer.expect('FROM');
      return { kind, of: 'tag', names, keys: keys(lexer, 'tag'), withEdges: false };
    }
  }
}

function outputs(lexer: Lexer): Output[] {
  return lexer.commaSeparated(() => ({
    expression: parseExpression(lexer),
    alias: lexer.accept('AS') ? lexer.name() : undefined,
  }));
}

function yieldClause(lexer: Lexer): Output[] | undefined {
  return lexer.accept('YIELD') ? outputs(lexer) : undefined;
}

function fetch(lexer: Lexer): Statement {
  lexer.expect('PROP');
  lexer.expect('ON');
  const name = lexer.name();
  if (lexer.key === ',') throw lexer.unexpected();
  const first = parseKey(lexer);
  const rest = lexer.accept(',') ? keys(lexer, first.target ? 'edge' : 'tag') : [];
  return { kind: 'fetch', name, keys: [first, ...rest], outputs: yieldClause(lexer) };
}

function go(lexer: Lexer): Statement {
  lexer.expect('FROM');
  const from = keys(lexer, 'tag');
  lexer.expect('OVER');
  const name = lexer.name();
  return { kind: 'go', name, keys: from, reversely: lexer.accept('REVERSELY'), outputs: yieldClause(lexer) };
}

function lookup(lexer: Lexer): Statement {
  const equality = (): [Expression, Expression] => {
    const left = parseExpression(lexer);
    lexer.expect('==');
    return [left, parseExpression(lexer)];
  };
  lexer.expect('ON');
  const name = lexer.name();
  return { kind: 'lookup', name, where: lexer.accept('WHERE') ? equality() : undefined, outputs: yieldClause(lexer) };
}

function show(lexer: Lexer): Statement {
  if (lexer.accept('CHARSET')) return { kind: 'showCharset' };
  if (lexer.accept('SPACES')) return { kind: 'showSpaces' };
  if (lexer.accept('HOSTS')) {
    const role = (['META', 'STORAGE'] as const).find((own) => lexer.accept(own));
    if (role === undefined) throw outsideSubset('SHOW HOSTS without a role');
    return { kind: 'showHosts', role };
  }
  if (lexer.accept('JOBS')) return { kind: 'showJobs' };
  if (lexer.accept('TAGS')) return { kind: 'showSchemas', of: 'tag' };
  if (lexer.accept('EDGES')) return { kind: 'showSchemas', of: 'edge' };
  if (lexer.accept('CREATE')) return { kind: 'showCreate', ...describedSchema(lexer) };
  const of = parseSchemaKind(lexer);
  lexer.expect('INDEXES');
  return { kind: 'showIndexes', of };
}

function describe(lexer: Lexer): Statement {
  if (lexer.accept('SPACE')) return { kind: 'describeSpace', name: lexer.name() };
  return { kind: 'describeSchema', ...describedSchema(lexer) };
}

function describedSchema(lexer: Lexer): { of: SchemaKind; name: string } {
  const of = parseSchemaKind(lexer);
  if (lexer.key === 'INDEX') throw lexer.unexpected();
  return { of, name: lexer.name() };
}

function rebuild(lexer: Lexer): Statement {
  const of = parseSchemaKind(lexer);
  lexer.expect('INDEX');
  const all = lexer.at('end') || lexer.key === ';';
  return { kind: 'rebuildIndexes', of, names: all ? [] : lexer.commaSeparated(() => lexer.name()) };
}

function submit(lexer: Lexer): Statement {
  lexer.expect('JOB');
  if (lexer.acceptPhrase('DOWNLOAD', 'HDFS')) return { kind: 'submitDownload', url: lexer.string() };
  return { kind: lexer.oneOf('STATS', 'INGEST') === 'STATS' ? 'submitStats' : 'submitIngest' };
}

function grant(lexer: Lexer): Statement {
  lexer.accept('ROLE');
  const role = lexer.oneOf('GOD', 'ADMIN', 'DBA', 'USER', 'GUEST');
  lexer.expect('ON');
  const space = lexer.name();
  lexer.expect('TO');
  return { kind: 'grant', role, space, user: lexer.name() };
}
