import { describe, expect, it, vi } from 'vitest';
import { at, files, parse, read, refusal } from './reading.ts';

describe('a HOCON include', () => {
  it.each(['"b.conf"', 'file("b.conf")', 'required("b.conf")', 'required( file( "b.conf" ) )', '\n"b"'])(
    'written as %j merges the file in its place',
    (target) => {
      const options = files({ 'b.conf': 'x: 2, y: 2' });
      expect(read(`x: 1\ninclude ${target}\ny: 3`, options)).toEqual({ x: 2, y: 3 });
    },
  );

  it('with no extension merges the .json file and then the .conf file', () => {
    expect(read('include "b"', files({ 'b.json': '{"x": 1, "y": 1}', 'b.conf': 'y: 2' }))).toEqual({ x: 1, y: 2 });
  });

  it('is asked for from the file that has it, and its values name their own file', () => {
    const readInclude = vi.fn((path: string) => ({ file: `d/${path}`, text: path === 'b' ? 'include "c"' : '\nx: 1' }));
    expect(at(parse('include "b"', { readInclude }), 'x').origin).toEqual({ file: 'd/c', line: 2 });
    expect(readInclude.mock.calls).toEqual([
      ['b', 'job.conf'],
      ['c', 'd/b'],
    ]);
  });

  it('resolves substitutions where it is included, then at the root', () => {
    const options = files({ b: 'x: 1, y: ${x}, z: ${top}, l += 2' });
    expect(read('top: 5, a { l: [1], include "b" }, a.x: 2', options)).toEqual({
      top: 5,
      a: { l: [1, 2], x: 2, y: 2, z: 5 },
    });
  });

  it('works inside a list item', () => {
    expect(read('n: 1, tags: [{ include "b" }]', files({ b: 'x: ${n}' }))).toEqual({ n: 1, tags: [{ x: 1 }] });
  });

  it('may be missing unless it is required', () => {
    expect(read('include "b"', files({}))).toEqual({});
    expect(refusal('include required("b")', files({}))).toMatch(/^job\.conf:1: the required file "b" does not exist/);
  });

  it.each([
    ['url("http://localhost/b")', /url\(…\) is not supported/],
    ['required(classpath("b"))', /classpath\(…\) is not supported/],
    ['"http://localhost/b"', /URL is not supported/],
    ['"b.properties"', /\.properties file is not supported/],
    ['b', /must be followed by/],
    ['file("b"', /must be followed by/],
    ['= 1', /If it is a key, put it in double quotes/],
  ])('written as %s is refused without being read', (target, expected) => {
    const readInclude = vi.fn();
    expect(refusal(`include ${target}`, { readInclude })).toMatch(expected);
    expect(readInclude).not.toHaveBeenCalled();
  });

  it('is refused when there is no way to read it', () => {
    expect(refusal('include "b"')).toMatch(/cannot be included here/);
  });

  it('reports an error at its own line', () => {
    expect(refusal('include "b"', files({ b: '\n\na: [' }))).toMatch(/^b:3: /);
  });

  it('is refused when it leads back to itself', () => {
    expect(refusal('include "b"', files({ b: 'include "c"', c: 'include "b"' }))).toMatch(/^c:1: .*b include itself/);
  });
});
