import { describe, expect, it } from 'vitest';
import { showOrigin } from '../../../src/job/hocon/index.ts';
import { at, parse, read, refusal } from './reading.ts';

describe('HOCON syntax', () => {
  it.each<[string, string, unknown]>([
    ['an empty document is an empty object', ' \n# nothing\n', {}],
    ['root braces are optional', '# c\n{ a: 1 }\n// c', { a: 1 }],
    ['comments end with the line, and not inside quotes', 'a: x # c\nb: y// c\nc: "#//"', { a: 'x', b: 'y', c: '#//' }],
    ['= stands for a colon, and a block needs neither', 'a = 1\nb { c: 2 }\nd\n{}', { a: 1, b: { c: 2 }, d: {} }],
    ['a value may be on the line after its key', 'a: # c\n [1]\nb\n=\n2', { a: [1], b: 2 }],
    ['line breaks separate items, and a last comma is allowed', 'a: [1\n2\n, 3,],', { a: [1, 2, 3] }],
    ['unquoted text keeps its inner space only', 'a:  Spark \t Writer  ', { a: 'Spark \t Writer' }],
    [
      'unquoted text may hold slashes and bars',
      "a: /tmp/x, b: |, c: 'x', d: it’s",
      { a: '/tmp/x', b: '|', c: "'x'", d: 'it’s' },
    ],
    [
      'words that only start like a literal are text',
      'a: [truex, 10s, 1.2.3, -, 1 2]',
      { a: ['truex', '10s', '1.2.3', '-', '1 2'] },
    ],
    ['literals keep their kind unless quoted', 'a: [true, null, -1.5e+3, "1"]', { a: [true, null, -1500, '1'] }],
    ['JSON escapes are read', String.raw`a: "\t\"\\\/\u00e9\ud83d\ude00"`, { a: '\t"\\/é😀' }],
    ['three octal digits are an escape', String.raw`a: "\001", b: "\0011"`, { a: '\u0001', b: '\u00011' }],
    ['a tab may stand in quotes as it is', 'a: "\t"', { a: '\t' }],
    ['triple quotes keep everything', 'a: """x\\n\n "y" ${z} #"""', { a: 'x\\n\n "y" ${z} #' }],
    ['extra closing quotes belong to the text', 'a: """"x""""", b: """"""', { a: '"x""', b: '' }],
    ['a dotted key makes objects', 'a.b.c: 1, a.d: 2, 3.14: 3', { a: { b: { c: 1 }, d: 2 }, 3: { 14: 3 } }],
    ['a key may have quoted parts and spaces', 'a."b.c"."": 1, x y: 2', { a: { 'b.c': { '': 1 } }, 'x y': 2 }],
    ['the later of two values wins', 'a: [1], a: [2], b: {x: 1}, b: 2', { a: [2], b: 2 }],
    ['objects with one key merge deeply', 'a {b {x: 1}}, a {b {y: 2}}', { a: { b: { x: 1, y: 2 } } }],
    ['a value between two objects stops their merge', 'a {b.x: 1}, a {b: null, b.y: 2}', { a: { b: { y: 2 } } }],
    ['lists and objects on one line are joined', 'a: [1] [2], b: {x: 1} {y: 2}', { a: [1, 2], b: { x: 1, y: 2 } }],
    ['stray punctuation after a bracket is dropped', 'a: [1];\nb {};', { a: [1], b: {} }],
    ['numbered keys stay an object', 'a.0: x, a.1: y', { a: { 0: 'x', 1: 'y' } }],
    [
      'include is special only as a whole first word',
      'includes: include, "include": 1',
      { includes: 'include', include: 1 },
    ],
    ['a byte order mark and Unicode spaces are space', '\ufeffa:\u00a01\u3000', { a: 1 }],
    ['nothing is evaluated', 'a: "1" | eval (6)', { a: '1 | eval (6)' }],
  ])('%s', (_, text, expected) => {
    expect(read(text)).toEqual(expected);
  });

  it.each(['007', '9007199254740993', '1e6', '1.10', '-0'])('keeps the text of the number %s', (text) => {
    expect(at(parse(`a: ${text}`), 'a')).toMatchObject({ kind: 'number', text });
  });

  it('keeps fields in file order', () => {
    const root = parse('z: 1, 2: 1, a: 1, 1: 1, z: 2');
    expect(root.kind === 'object' && [...root.fields.keys()]).toEqual(['z', '2', 'a', '1']);
  });

  it('treats __proto__ as an ordinary key', () => {
    expect(at(parse('__proto__.x: 1, b: ${__proto__.x}'), 'b')).toMatchObject({ text: '1' });
    expect({}).not.toHaveProperty('x');
  });

  it.each(['\n', '\r\n', '\r'])('gives each value the line of its key when lines end in %j', (end) => {
    const root = parse(['# c', 'a:', '"""x', 'y"""', 'b: [', '1', '{ c: ${a} }]', 'd.x: 1', 'd.y: 2'].join(end));
    const paths = [['a'], ['b'], ['b', 0], ['b', 1, 'c'], ['d'], ['d', 'y']];
    expect(paths.map((path) => at(root, ...path).origin.line)).toEqual([2, 5, 6, 7, 8, 9]);
    expect(at(root, 'a')).toMatchObject({ text: 'x\ny' });
  });

  it('shows an origin with its line, if it has one', () => {
    expect(showOrigin({ file: 'job.conf', line: 12 })).toBe('job.conf:12');
    expect(showOrigin({ file: '--set', line: 0 })).toBe('--set');
  });
});

describe('a HOCON syntax error', () => {
  it.each<[string, string, RegExp]>([
    ['an unquoted URL', 'path: hdfs://hunter2/x', /Put the value in double quotes/],
    ['an unquoted address', 'graph: [hunter2:9669]', /Put the value in double quotes/],
    ['a reserved character', 'pswd: hunter2!', /Put the value in double quotes/],
    ['a reserved first character', 'pswd: $hunter2', /Put the value in double quotes/],
    ['a comma in a value', 'pswd: a,hunter2\nb: 1', /put the value in double quotes/],
    ['curly quotes', 'pswd: “hunter2”', /curly quotes/],
    ['a curly closing quote', 'pswd: "hunter2”', /not closed.*curly quotes/],
    ['a full-width colon', 'pswd：hunter2\nb: 1', /full-width/],
    ['an open quote', 'pswd: "hunter2\nb: "x"', /not closed/],
    ['open triple quotes', 'pswd: """hunter2\n\n', /never closed/],
    ['a Windows path', String.raw`path: "C:\hunter2"`, /Write \\\\ for a backslash/],
    ['a short Unicode escape', String.raw`a: "\u12hunter2"`, /backslash/],
    ['an open block', 'a {\nb: hunter2\n', /\{ that opens here is never closed/],
    ['an open list', 'a: [\nhunter2\n', /\[ that opens here is never closed/],
    ['the wrong closing bracket', 'a: [hunter2}', /\[ of line 2 is still open/],
    ['a spare closing bracket', 'a: hunter2 }', /closes nothing/],
    ['text after the root', '{} hunter2', /after the last closing bracket/],
    ['a list as the root', '[hunter2]', /must hold settings/],
    ['two commas', 'a: [hunter2,,1]', /comma has nothing before it/],
    ['a key with no separator', 'pswd hunter2\n\nb: 1', /no : or =/],
    ['a missing last value', 'hunter2:\n', /has no value/],
    ['a missing value before another key', 'pswd: #hunter2\nb: 1', /has no value/],
    ['a missing key', ': hunter2', /key is missing/],
    ['an empty part of a key', 'a..hunter2: 1', /dot with no name/],
    ['a substitution as a key', '${hunter2}: 1', /cannot be a key/],
    ['an open substitution', 'a: ${hunter2', /must be written \$\{name\}/],
    ['text joined to a list', 'a: [1] hunter2', /mixes text, lists or blocks/],
    ['+= inside a list', 'a: [{ b += hunter2 }]', /inside a list/],
  ])('for %s gives the line and a remedy, and none of the text', (_, text, expected) => {
    const message = refusal(`# first line\n${text}`);
    expect(message).toMatch(/^job\.conf:2: .*\.$/);
    expect(message).toMatch(expected);
    expect(message).not.toContain('hunter2');
  });
});
