import { describe, expect, it } from 'vitest';
import { at, files, parse, read, refusal } from './reading.ts';

const lines = (length: number, line: (index: number) => string): string =>
  Array.from({ length }, (_, index) => line(index)).join('\n');
const MIB = 2 ** 20;

describe('the limits of a HOCON document', () => {
  it('allow 4 MiB of text, counted in bytes and with includes', () => {
    expect(read(`#${'x'.repeat(4 * MIB - 1)}`)).toEqual({});
    expect(refusal(`#${'é'.repeat(2 * MIB)}`)).toMatch(/^job\.conf: .*4 MiB/);
    expect(refusal('include "b"\ninclude "b"', files({ b: ' '.repeat(3 * MIB) }))).toMatch(/^job\.conf:2: .*4 MiB/);
  });

  it('refuse a file of very many small values before it is all in memory', () => {
    expect(refusal(`a: [${'1,'.repeat(MIB)}`)).toMatch(/at most 500,000 words/);
  });

  it('allow 100 levels', () => {
    expect(() => parse(`a: ${'['.repeat(100)}${']'.repeat(100)}`)).not.toThrow();
  });

  it.each([
    ['lists', `a: ${'['.repeat(MIB)}`],
    ['blocks', 'a {'.repeat(MIB)],
    ['dotted keys', `${'a.'.repeat(MIB)}a: 1`],
    ['substitutions', `a0: 1\n${lines(200, (n) => `a${n + 1}: [\${a${n}}]`)}`],
  ])('refuse deeper nesting of %s', (_, text) => {
    expect(refusal(text)).toMatch(/nested more than 100 deep/);
  });

  it('refuse includes that are too deep or too many', () => {
    const readInclude = (_: string, from: string) => ({ file: `${from}x`, text: 'include "x"' });
    expect(refusal('include "x"', { readInclude })).toMatch(/nested more than 16 deep/);
    expect(refusal('include "x"\n'.repeat(1001), files({}))).toMatch(/more than 1000 includes/);
  });

  it.each([
    ['text', 'ha', (a: string) => a + a],
    ['joined lists', '[1]', (a: string) => a + a],
    ['lists of absent items', '[${?no}]', (a: string) => a + a],
    ['nested lists', '[]', (a: string) => `[${a}, ${a}]`],
    ['nested objects', '{}', (a: string) => `{x: ${a}, y: ${a}}`],
  ])('refuse %s doubled again and again', (_, first, double) => {
    expect(refusal(`a0: ${first}\n${lines(60, (n) => `a${n + 1}: ${double(`\${a${n}}`)}`)}`)).toMatch(/too large/);
  });

  it('refuse many copies of one long text', () => {
    expect(refusal(`a: ${'x'.repeat(MIB)}\nb: [${'${a},'.repeat(20)}]`)).toMatch(/too large/);
  });

  it('refuse a chain of substitutions before it fills the call stack', () => {
    expect(refusal(lines(20_000, (n) => `a${n}: \${a${n + 1}}`))).toMatch(/in a chain/);
  });

  it('do not count a run of += as a chain', () => {
    expect(at(parse(lines(20_000, (n) => `a.b += ${n}`)), 'a', 'b', 19_999)).toMatchObject({ text: '19999' });
  });

  it('allow an object to extend itself many times', () => {
    expect(at(parse(lines(100, (n) => `a: \${?a} { k${n}: ${n} }`)), 'a', 'k0')).toMatchObject({ text: '0' });
  });

  it.each([
    ['digits', `a: ${'1'.repeat(3 * MIB)}x`],
    ['words', `a: ${'x '.repeat(MIB / 4)}`],
    ['escapes', `a: "${'\\t'.repeat(MIB)}"`],
    ['keys', lines(20_000, (n) => `a.k${n}: \${a.k0}`) + '\na.k0: 1'],
  ])('allow a long run of %s', (_, text) => {
    expect(() => parse(text)).not.toThrow();
  });
});
