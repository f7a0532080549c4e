import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { murmurHash64A, rankWriter, vidWriter } from '../../../../../connectors/shared/nebula/values/index.ts';
import { JobError } from '../../../../../src/api/index.ts';
import { parseInteger } from '../../../../../src/text/index.ts';
import { damaged, outcome, PLACE, SEEDED, write } from './cells.ts';

const integerId = vidWriter({ kind: 'int64' }, 'id', PLACE);

describe('an INT64 id and a rank', () => {
  it.each([
    ['-5', '-5'],
    ['010', '10'],
    ['1.0E10', '10000000000'],
    ['9223372036854775807', '9223372036854775807'],
    ['-9223372036854775807', '-9223372036854775807'],
    ['9223372036854775808', 'refused: out of range'],
    ['-9223372036854775809', 'refused: out of range'],
    ['1e50', 'refused: out of range'],
    ['1.5', 'refused: not a whole number'],
    ['1,234,567', 'refused: not an integer'],
    ['hash("a")', 'refused: not an integer'],
  ])('answer %j with %s', (cell, expected) => {
    expect(outcome(integerId, cell)).toBe(expected);
    expect(outcome(rankWriter(PLACE), cell)).toBe(expected);
  });

  it('differ in the lowest integer, which only an id can express', () => {
    expect(outcome(integerId, '-9223372036854775808')).toBe('toInteger("-9223372036854775808")');
    expect(outcome(rankWriter(PLACE), '-9223372036854775808')).toBe('refused: out of range');
  });

  it('are written as the integer that the cell represents', () => {
    fc.assert(
      fc.property(damaged(fc.bigInt(-(10n ** 17n), 10n ** 17n).map(String)), (cell) => {
        const value = parseInteger(cell);
        expect(outcome(integerId, cell)).toMatch(typeof value === 'bigint' ? new RegExp(`^${value}$`) : /^refused/);
      }),
      SEEDED,
    );
  });
});

describe('a FIXED_STRING id', () => {
  it.each([
    ['007', '"007"'],
    ['a,b"c', String.raw`"a,b\"c"`],
    ['一二三四五a', '"一二三四五a"'],
    ['一二三四五六', 'refused: too long'],
    ['a\0b', 'refused: NUL in a fixed string'],
  ])('answers %j with %s', (cell, expected) => {
    expect(outcome(vidWriter({ kind: 'string', bytes: 16 }, 'id', PLACE), cell)).toBe(expected);
  });

  it('cannot be a hash', () => {
    expect(() => vidWriter({ kind: 'string', bytes: 16 }, 'hash', PLACE)).toThrow(JobError);
  });
});

describe('the hash policy', () => {
  it.each([
    ['', '6142509188972423790'],
    ['a', '4993892634952068459'],
    ['123', '-8357662079376970253'],
    ['Hello', '2275118702903107253'],
    ['1234567', '7888703982793837558'],
    ['12345678', '-8332907654791504731'],
    ['123456789', '-6130761577442220608'],
    ['Tim Duncan', '5662213458193308137'],
    ['Tony Parker', '-7579316172763586624'],
    ['History of Ecology', '3737846974276824311'],
    ["American Women's History", '-1510561507243900140'],
    ['é', '-2654802552671189131'],
    ['😀', '719213944672552611'],
    ['测试', '3910350369378044466'],
    ['aaaaaaaé', '-2746935552316729086'],
    ['课程名称很长很长的一门课', '5364502008976454464'],
  ])('turns %j into %s, as the server does', (cell, id) => {
    expect(write(vidWriter({ kind: 'int64' }, 'hash', PLACE), cell)).toBe(id);
  });

  it('carries between the halves of a word as 64-bit arithmetic does', () => {
    const times = (word: bigint) => BigInt.asUintN(64, word * 0xc6a4a7935bd1e995n);
    const fold = (word: bigint) => word ^ (word >> 47n);
    const wide = (bytes: Uint8Array) => {
      let hash = 0xc70f6907n ^ times(BigInt(bytes.length));
      for (let at = 0; at < bytes.length; at += 8) {
        const word = bytes.subarray(at, at + 8).reduceRight((sum, byte) => sum * 256n + BigInt(byte), 0n);
        hash = times(hash ^ (at + 8 > bytes.length ? word : times(fold(times(word)))));
      }
      return BigInt.asIntN(64, fold(times(fold(hash))));
    };
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 40, size: 'max' }), (bytes) => murmurHash64A(bytes) === wide(bytes)),
      SEEDED,
    );
  });
});
