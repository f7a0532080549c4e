import { describe, expect, it } from 'vitest';
import { at, parse, read, refusal } from './reading.ts';

describe('HOCON substitutions', () => {
  it.each<[string, string, unknown]>([
    ['a substitution keeps the kind and sees the last value', 'a: ${b.c}, b.c: 1, b.c: [true]', [true]],
    ['substitutions are joined into text', 'b: 007, c: null, a: ${b}"/" ${c}', '007/ null'],
    ['quotes turn a substitution off', 'a: "${b}"', '${b}'],
    ['an object inherits from another', 'b {x: 1, y: 1}, a: ${b} {y: 2}', { x: 1, y: 2 }],
    ['a substituted object merges with its neighbours', 'a.x: 1, a: ${b}, a.z: 3, b.y: 2', { x: 1, y: 2, z: 3 }],
    ['a field refers to its sibling', 'a {x: ${a.y}, y: 1}', { x: 1, y: 1 }],
    ['a field refers to an inherited sibling', 'b.x: 1, a: ${b} {y: ${a.x}}', { x: 1, y: 1 }],
    ['two objects refer to each other', 'a {x: ${b.x}, y: 2}, b {x: 1, y: ${a.y}}', { x: 1, y: 2 }],
    ['a missing optional value leaves the earlier one', 'a: 1, a: ${?no}', 1],
    ['a missing optional field or item is left out', 'a {x: ${?no}${?no}, y: [${?no}, 1]}', { y: [1] }],
    ['a missing optional part is empty', 'a: [x${?no}y, ${?no} [1], ${?no} {}]', ['xy', [1], {}]],
    ['a hidden substitution is never looked up', 'a: ${no}, a: ${b}, b: 1', 1],
    ['a self-reference sees the earlier value', 'a: x, a: ${a}y, a: ${a}z', 'xyz'],
    ['a self-reference reaches into the earlier value', 'a.b.c: 1, a: ${a.b}, a.b: 2', { b: 2, c: 1 }],
    ['an optional self-reference needs no earlier value', 'a: ${?a}x', 'x'],
    ['+= starts or extends a list', 'a.x += 1, a { x += [2] }, a.y: [1], a.y += 2', { x: [1, [2]], y: [1, 2] }],
    ['+= extends an inherited list', 'b.x: [1], a: ${b}, a.x += 2', { x: [1, 2] }],
    ['+= adds once when its object refers to itself', 'a.x += 1, a: ${a} {y: 2}', { x: [1], y: 2 }],
  ])('%s', (_, text, expected) => {
    expect((read(text) as { a: unknown }).a).toEqual(expected);
  });

  it('looks in the document first, then in the environment, whose values are text', () => {
    const env = { A: 'env', B: '12', EMPTY: '', RAW: '${A} # "' };
    expect(read('A: null, x: [${A}, ${B}, ${EMPTY}, ${RAW}]', { env })).toEqual({
      A: null,
      x: [null, '12', '', env.RAW],
    });
  });

  it('lets a key take the variable of its own name', () => {
    expect(read('HOME: ${HOME}/x', { env: { HOME: '/h' } })).toEqual({ HOME: '/h/x' });
  });

  it('ignores what the environment object only inherits', () => {
    expect(read('a: ${?constructor}, b: ${?__proto__}, c: ${?X}', { env: { X: undefined } })).toEqual({});
  });

  it('gives each use of an object its own copy', () => {
    const root = parse('a.x: 1, b: ${a}');
    expect(at(root, 'a', 'x')).not.toBe(at(root, 'b', 'x'));
  });

  it('says to set a variable that is missing', () => {
    expect(refusal('\npswd: ${PSWD}')).toMatch(
      /^job\.conf:2: \$\{PSWD\} is not set\. Set the environment variable PSWD/,
    );
  });

  it('says when a self-reference has nothing to refer to', () => {
    expect(refusal('a: ${a}x')).toMatch(/refers to itself and has no earlier value/);
  });

  it.each(['a: ${b}, b: ${c}, c: ${a}', 'a { b: ${a} }', 'a: [${a}]', 'a: {x: ${b}}, b: ${?no} {y: ${a}}'])(
    'refuses the cycle in %s',
    (text) => expect(refusal(text)).toMatch(/^job\.conf:1: .*cycle/),
  );

  it('refuses to join values of different kinds', () => {
    expect(refusal('a: [1]\nb: ${a} x')).toMatch(/^job\.conf:2: .*mix of text, lists or blocks/);
    expect(refusal('a: 1\na += 2')).toMatch(/^job\.conf:2: \+= adds to a list/);
  });
});
