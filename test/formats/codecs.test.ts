import fc from 'fast-check';
import snappyjs from 'snappyjs';
import { expect, test } from 'vitest';
import { decodeSnappy } from '../../src/formats/snappy.ts';
import { decodeZstd } from '../../src/formats/zstd.ts';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

test('Snappy gives back whatever snappyjs compressed', () => {
  const parts = fc.array(fc.tuple(fc.uint8Array({ maxLength: 400, size: 'max' }), fc.integer({ min: 1, max: 9 })));
  fc.assert(
    fc.property(parts, (runs) => {
      const bytes = Buffer.concat(runs.flatMap(([run, times]) => Array(times).fill(run)));
      expect(decodeSnappy(snappyjs.compress(bytes), bytes.length).equals(bytes)).toBe(true);
    }),
    { seed: 1, numRuns: 100 },
  );
});

test.each([
  ['is shorter than it claims', '05 00 61', 'ends early'],
  ['has a literal whose length is negative if signed', '05 fc faffffff 00', 'overruns'],
  ['copies from before its start', '05 00 61 01 02', 'out of bounds'],
  ['claims more than the limit', 'ffffffff0f', 'more than 100 bytes'],
])('a Snappy block that %s is refused', (_, bytes, message) => {
  expect(() => decodeSnappy(hex(bytes), 100)).toThrow(message);
});

test('Zstandard frames are joined, and skippable ones skipped', () => {
  const frame = '28b52ffd 20 03 1b0000 61';
  expect(String(decodeZstd(hex(`${frame} 502a4d18 01000000 00 ${frame}`), 6))).toBe('aaaaaa');
  expect(() => decodeZstd(hex(frame + frame), 5)).toThrow('more than 5 bytes');
  expect(() => decodeZstd(hex(frame).subarray(0, -1), 5)).toThrow('cut short');
});

test('a Zstandard frame that asks for a window of a gigabyte is read without one', () => {
  expect(String(decodeZstd(hex('28b52ffd 00 a0 1b0000 61'), 100))).toBe('aaa');
});
