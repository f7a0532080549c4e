import { describe, expect, it } from 'vitest';
import { at, parse, read, refusal } from './reading.ts';

const set = (text: string, ...overrides: string[]): unknown => read(text, { overrides });

describe('a --set override', () => {
  it.each(['a#b$c', 'hdfs://h:9000/x', ',', '', ' x ', 'a=b', '${X}', '007', 'null', '"a" "b"', '"', '\\t', '“x”'])(
    'takes %j as literal text',
    (text) => expect(set('', `a.b=${text}`)).toEqual({ a: { b: text } }),
  );

  it.each<[string, unknown]>([
    [String.raw`"\t"`, '\t'],
    ['"[x"', '[x'],
    ['[]', []],
    ['["a,b", 1, ${n}]', ['a,b', 1, 5]],
    ['[127.0.0.1:9669, h:9669]', ['127.0.0.1:9669', 'h:9669']],
    ['[[::1]:9669,[1]]', ['[::1]:9669', [1]]],
    ['[http://u@h/x?a=b#c]', ['http://u@h/x?a=b#c']],
    ['[{name:x,path:hdfs://h:1/*.csv}]', [{ name: 'x', path: 'hdfs://h:1/*.csv' }]],
  ])('reads %s as HOCON', (text, a) => {
    expect(set('n: 5', `a=${text}`)).toEqual({ n: 5, a });
  });

  it('merges a block, replaces a list, and lets the last one win', () => {
    expect(set('a.x: 1, b: [1]', 'a={y:2}', 'b=[2]', 'c=1', 'c=2')).toEqual({ a: { x: 1, y: 2 }, b: [2], c: '2' });
  });

  it('may have a quoted key', () => {
    expect(set('', 'a."b.c=d"=e')).toEqual({ a: { 'b.c=d': 'e' } });
  });

  it('replaces a value whose variable is not set', () => {
    const job = 'n.pswd: ${NO}, t: [{ p: ${NO} }, ${NO}]';
    expect(set(job, 'n.pswd=a', 't.0.p=b', 't.1=c')).toEqual({ n: { pswd: 'a' }, t: [{ p: 'b' }, 'c'] });
  });

  it('is seen by substitutions', () => {
    expect(set('a: ${dir}/x, b.c: 1, d: ${b}', 'dir=/d', 'b.c=2')).toMatchObject({ a: '/d/x', d: { c: '2' } });
  });

  it('indexes nested lists and leaves the rest alone', () => {
    expect(set('t: [{a: 1}, {a: 2, f: [x, y]}]', 't.1.f.0=z', 't.1.b=3')).toEqual({
      t: [{ a: 1 }, { a: 2, f: ['z', 'y'], b: '3' }],
    });
  });

  it('indexes a list as it is after substitution, without changing its source', () => {
    expect(set('b: [{x: 1}], t: ${b} [${?no}], t += {x: 2}', 't.0.x=a', 't.1.x=b')).toEqual({
      b: [{ x: 1 }],
      t: [{ x: 'a' }, { x: 'b' }],
    });
  });

  it('indexes a list from an earlier override', () => {
    expect(set('', 't=[a,b]', 't.1=c')).toEqual({ t: ['a', 'c'] });
  });

  it('takes a number as a key in an object', () => {
    expect(set('a.0: x', 'a.1=y')).toEqual({ a: { 0: 'x', 1: 'y' } });
  });

  it('is the origin of its value, but not of what is around it', () => {
    const root = parse('t: [\n{ a: 1 }]', { overrides: ['t.0.a=[x]'] });
    expect(at(root, 't', 0, 'a', 0).origin).toEqual({ file: '--set', line: 0 });
    expect([at(root, 't').origin.line, at(root, 't', 0).origin.line]).toEqual([1, 2]);
  });

  it.each([
    ['t.1.p=hunter2', /cannot set t\.1\.p: t has 1 item\./],
    ['t.p=hunter2', /t is a list/],
    ['edges.0.p=hunter2', /edges is not a list/],
    ['hunter2', /key=value/],
    ['=hunter2', /key=value/],
    ['a+=hunter2', /key=value/],
    ['"a=hunter2', /key=value/],
    ['a..b=hunter2', /dot with no name/],
    ['pswd=[hunter2', /never closed.*value of pswd is read as HOCON/],
    ['pswd={a:1},hunter2', /after the last closing bracket/],
  ])('%s is refused without its value', (argument, expected) => {
    const message = refusal('t: [{}]', { overrides: [argument] });
    expect(message).toMatch(/^--set: /);
    expect(message).toMatch(expected);
    expect(message).not.toContain('hunter2');
  });
});
