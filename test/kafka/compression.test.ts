// What Java's producer writes with each codec is read in test/integration/kafka/java.test.ts.
import { gzipSync } from 'node:zlib';
import snappyjs from 'snappyjs';
import { describe, expect, test } from 'vitest';
import { decompress, MAX_BATCH_BYTES } from '../../src/kafka/compression.ts';

const [GZIP, SNAPPY, LZ4, ZSTD] = [1, 2, 3, 4];
const MEGABYTE = 1024 * 1024;
const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const int32 = (value: number) => hex(value.toString(16).padStart(8, '0'));

const xerial = (blocks: Buffer[]) =>
  Buffer.concat([
    hex('82534e4150505900 00000001 00000001'),
    ...blocks.flatMap((block) => [int32(block.length), block]),
  ]);
const lz4 = (header: string, blocks: Buffer[]) => Buffer.concat([hex(`04224d18 ${header}`), ...blocks, int32(0)]);
const lz4Block = (block: Buffer) => Buffer.concat([int32(block.length).reverse(), block]);
/** Blocks that each repeat one byte 128 KiB times, and then an empty last one. */
const zstd = (blocks: number) => hex(`28b52ffd 0038 ${'02001061'.repeat(blocks)} 010000`);

const text = Buffer.from('abcabcabcabc!');
const samples: [string, number, Buffer][] = [
  ['gzip', GZIP, gzipSync(text)],
  [
    "snappy-java's chunks",
    SNAPPY,
    xerial([text.subarray(0, 5), text.subarray(5)].map((part) => snappyjs.compress(part))),
  ],
  ['a bare snappy block', SNAPPY, snappyjs.compress(text)],
  ['LZ4 with a match that overlaps itself', LZ4, lz4('6040 00', [lz4Block(hex('35 616263 0300 10 21'))])],
  [
    'LZ4 with a size, checksums, a stored block and a linked one',
    LZ4,
    lz4('5840 0d00000000000000 00', [hex('03000080 616263 00000000'), lz4Block(hex('05 0300 10 21')), int32(0)]),
  ],
  ['zstd', ZSTD, Buffer.concat([hex('28b52ffd 200d 690000'), text])],
];

describe.each(samples)('%s', (_, codec, input) => {
  test('is read', () => expect(decompress(codec, input)).toEqual(text));
  test('is refused if it is cut short', () => expect(() => decompress(codec, input.subarray(0, -2))).toThrow());
});

test.each([
  ['reaches back before the start', '10 61 0200 10 21'],
  ['has no distance', '10 61 0000 10 21'],
  ['ends inside a match', '10 61 01'],
  ['ends inside a length', 'f0 ff'],
  ['has fewer literals than it says', '50 61'],
])('an LZ4 block that %s is refused', (_, block) => {
  expect(() => decompress(LZ4, lz4('6040 00', [lz4Block(hex(block))]))).toThrow(/an LZ4/);
});

const overLimit = (block: Buffer) => Array<Buffer>(MAX_BATCH_BYTES / MEGABYTE + 1).fill(block);
const zeros = Buffer.alloc(MEGABYTE);

test.each([
  ['gzip', GZIP, () => Buffer.concat(overLimit(gzipSync(zeros)))],
  ['snappy', SNAPPY, () => xerial(overLimit(snappyjs.compress(zeros)))],
  ['LZ4', LZ4, () => lz4('6070 00', overLimit(lz4Block(hex(`1f 61 0100 ${'ff'.repeat(4112)} 00 10 21`))))],
  ['zstd', ZSTD, () => zstd(MAX_BATCH_BYTES / (128 * 1024) + 1)],
])('%s that holds more than the limit is refused', (_, codec, input) => {
  expect(() => decompress(codec, input())).toThrow(`it holds more than ${MAX_BATCH_BYTES} bytes`);
});

test('a snappy block that claims more than the limit is refused before any of it is made', () => {
  expect(() => decompress(SNAPPY, hex('ffffffff07 00 61'))).toThrow('claims more than');
});

test.each(['05 fc faffffff 00', '05 00 61'])('the damaged snappy block %s is refused', (block) => {
  expect(() => decompress(SNAPPY, hex(block))).toThrow(RangeError);
});
