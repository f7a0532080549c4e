import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { quoteName } from '../../../../../connectors/shared/nebula/values/index.ts';
import { JobError } from '../../../../../src/api/index.ts';
import { hostileBytes, hostileText, outcome, SEEDED, write, writeBytes, writerFor } from './cells.ts';

/** Reads one quoted token by the rules of graphd's lexer, and fails wherever that would stop or lose bytes. */
function lex(literal: string | Buffer, delimiter: string): Buffer {
  const raw = Buffer.from(literal).toString('latin1');
  expect(raw[0] + raw[raw.length - 1]).toBe(delimiter + delimiter);
  const text = raw.slice(1, -1).replace(/\\(\d+|[ux][\da-f]{4}|[^])|[^]/gi, (all, escape?: string) => {
    if (escape === undefined) {
      if (`${delimiter}\\\n\0`.includes(all)) throw new Error(`Bare ${JSON.stringify(all)} in ${literal}`);
      return all;
    }
    if (/^\d/.test(escape)) throw new Error(`An octal escape, which a server may have turned off, in ${literal}`);
    if (escape.length === 5) return Buffer.from(String.fromCharCode(parseInt(escape.slice(1), 16))).toString('latin1');
    return { n: '\n', t: '\t', r: '\r', b: '\b', f: '\f' }[escape.toLowerCase()] ?? escape;
  });
  return Buffer.from(text, 'latin1');
}

describe('a string property', () => {
  const writer = writerFor('string');

  it.each([
    ['', '""'],
    [' padded ', '" padded "'],
    ['a"b\'c\\d`', String.raw`"a\"b'c\\d` + '`"'],
    ['\t\n\r\x01\x7f', String.raw`"\t\n\r\u0001\u007f"`],
    ['\x001', String.raw`"\u00001"`],
    ['\ufeff测试 😀 é', '"\ufeff测试 😀 é"'],
  ])('writes %j as %s', (cell, literal) => expect(write(writer, cell)).toBe(literal));

  it('writes bytes that are not UTF-8 as they are, and still escapes a quote after a cut character', () => {
    expect(writeBytes(writer, Buffer.from('ff31e622', 'hex')).toString('hex')).toBe('22ff31e65c2222');
  });

  it('gives the lexer back any bytes, in one token', () => {
    fc.assert(
      fc.property(hostileBytes, (bytes) => lex(writeBytes(writer, bytes), '"').equals(bytes)),
      SEEDED,
    );
  });

  it('makes room for a long cell of nothing but escapes', () => {
    expect(write(writer, '\0a'.repeat(50_000))).toBe(`"${'\\u0000a'.repeat(50_000)}"`);
  });
});

describe('a fixed_string property', () => {
  const writer = writerFor('fixed_string(5)');

  it.each([
    ['abcde', '"abcde"'],
    ['\n\n\n\n ', String.raw`"\n\n\n\n "`],
    ['abcdef', 'refused: too long'],
    ['测试', 'refused: too long'],
    ['a\0b', 'refused: NUL in a fixed string'],
    ['a\0', 'refused: NUL in a fixed string'],
  ])('answers %j with %s', (cell, expected) => expect(outcome(writer, cell)).toBe(expected));

  it('says how many bytes the value has', () => {
    expect(() => write(writer, '测试')).toThrow('is a fixed_string(5) and the value has 6 bytes.');
  });
});

describe('a name', () => {
  it.each([
    ['duration', '`duration`'],
    ['first "name"', '`first "name"`'],
    ['back`tick\\', '`back\\`tick\\\\`'],
    ['名字\n', '`名字\\n`'],
  ])('%j is written as %s', (name, quoted) => expect(quoteName(name)).toBe(quoted));

  it('reaches the lexer whole, whatever it holds', () => {
    fc.assert(
      fc.property(hostileText, (text) => lex(quoteName(`n${text}`), '`').toString() === `n${text}`),
      SEEDED,
    );
  });

  it.each([
    ['is empty', ''],
    ['holds a dot', 'a.b'],
    ['holds a NUL', 'a\0'],
    ['is not valid Unicode', '\ud83d'],
    ['is longer than 4,096 bytes', 'é'.repeat(2049)],
  ])('is refused when it %s', (why, name) => {
    expect(() => quoteName(name)).toThrow(JobError);
    expect(() => quoteName(name)).toThrow(why);
  });
});
