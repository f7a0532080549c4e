import { describe, expect, it } from 'vitest';
import { decodeJobText } from '../../../src/job/hocon/index.ts';
import { thrownBy } from './reading.ts';

const TEXT = '# 课程一览 😀\r\nname: café\n';
const little = (text: string): Buffer => Buffer.from(text, 'utf16le');
const latin1 = (text: string): Buffer => Buffer.from(text, 'latin1');

describe('decoding a job file', () => {
  it.each([
    ['UTF-8', Buffer.from(TEXT)],
    ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`)],
    ['UTF-16LE', little(TEXT)],
    ['UTF-16LE with a mark', little(`\ufeff${TEXT}`)],
    ['UTF-16BE', little(TEXT).swap16()],
    ['UTF-16BE with a mark', little(`\ufeff${TEXT}`).swap16()],
  ])('reads %s and leaves the bytes as they were', (_, bytes) => {
    const before = Buffer.from(bytes);
    expect(decodeJobText(bytes, 'job.conf')).toBe(TEXT);
    expect(bytes).toEqual(before);
  });

  it.each(['', 'a: \ufffd'])('accepts the valid text %j', (text) => {
    expect(decodeJobText(Buffer.from(text), 'job.conf')).toBe(text);
  });

  it.each([
    ['Latin-1', latin1('a: 1\r\nb: 2\rc: caf\xe9\nd: 1'), /^job\.conf:3: .*not valid UTF-8/],
    ['a bad byte after a real U+FFFD', latin1('a: \xef\xbf\xbd\nb: \xff\n'), /^job\.conf:2: .*not valid UTF-8/],
    ['a character that is cut short', latin1('a: 1\nb: \xef\xbf'), /^job\.conf:2: .*not valid UTF-8/],
    ['half a surrogate pair', little('a: 1\nb: \ud83d\n'), /^job\.conf:2: .*not valid UTF-16/],
    ['UTF-16 of odd length', little('a: 1\nb: 2').subarray(0, -1), /^job\.conf:2: .*not valid UTF-16/],
    ['a stray NUL', Buffer.from('name: x\nb: \0'), /^job\.conf:2: .*NUL/],
    ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), /^job\.conf:1: .*Save the job as UTF-8/],
    ['more than 4 MiB', Buffer.alloc(4 * 2 ** 20 + 1, 32), /^job\.conf: .*4 MiB/],
  ])('refuses %s', (_, bytes, expected) => {
    expect(thrownBy(() => decodeJobText(bytes, 'job.conf'))).toMatch(expected);
  });
});
