import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CorruptFileError } from '../../../../connectors/file-source/errors.ts';
import { BooleanRuns, ByteRuns, IntegerRuns } from '../../../../connectors/file-source/orc/run-lengths.ts';
import { packed, varint, zigzag } from './writing.ts';

const options = { seed: 12, numRuns: 300 };
const WIDTHS = [...Array.from({ length: 24 }, (_, i) => i + 1), 26, 28, 30, 32, 40, 48, 56, 64];

function inputOf(bytes: ArrayLike<number>) {
  let at = 0;
  return {
    atEnd: () => at === bytes.length,
    byte() {
      if (at === bytes.length) throw new CorruptFileError('the end');
      return bytes[at++];
    },
  };
}

function decode(bytes: ArrayLike<number>, version: 1 | 2, signed: boolean): bigint[] {
  const runs = new IntegerRuns(inputOf(bytes), version, signed);
  const values: bigint[] = [];
  while (!runs.atEnd()) {
    const rounded = runs.next();
    values.push((BigInt(runs.high) << 32n) + BigInt(runs.low >>> 0));
    if (rounded !== Number(values.at(-1))) throw new Error(`${rounded} is not ${values.at(-1)}`);
  }
  return values;
}

interface Run {
  bytes: number[];
  values: bigint[];
}

const bits = (width: number) => fc.bigInt(0n, 2n ** BigInt(width) - 1n);
const long = fc.integer({ min: 1, max: 64 }).chain((width) => bits(width).map((value) => BigInt.asIntN(width, value)));
const stored = (value: bigint, signed: boolean) => (signed ? zigzag(value) : BigInt.asUintN(64, value));
const steps = (base: bigint, step: bigint, length: number) => Array.from({ length }, (_, i) => base + step * BigInt(i));
const header = (kind: number, code: number, length: number) => [
  (kind << 6) | (code << 1) | ((length - 1) >> 8),
  (length - 1) & 255,
];
const someOf = (width: number, maxLength: number) =>
  fc
    .tuple(fc.array(bits(width), { minLength: 1 }), fc.integer({ min: 1, max: maxLength }))
    .map(([pool, length]) => Array.from({ length }, (_, i) => pool[i % pool.length]));

function firstVersion(signed: boolean): fc.Arbitrary<Run> {
  return fc.oneof(
    fc.array(long, { minLength: 1, maxLength: 128, size: 'max' }).map((values) => ({
      bytes: [256 - values.length, ...values.flatMap((value) => varint(stored(value, signed)))],
      values,
    })),
    fc.tuple(long, fc.integer({ min: -128, max: 127 }), fc.nat(127)).map(([base, step, extra]) => ({
      bytes: [extra, step & 255, ...varint(stored(base, signed))],
      values: steps(base, BigInt(step), extra + 3),
    })),
  );
}

function secondVersion(signed: boolean): fc.Arbitrary<Run> {
  const meant = (raw: bigint) => (signed ? (raw >> 1n) ^ -(raw & 1n) : raw);
  const start = (base: bigint, step: bigint) => [...varint(stored(base, signed)), ...varint(zigzag(step))];
  const repeat = fc.nat(7).chain((size) =>
    fc.tuple(bits(size * 8 + 8), fc.nat(7)).map(([raw, extra]) => ({
      bytes: [(size << 3) | extra, ...packed([raw], size * 8 + 8)],
      values: steps(meant(raw), 0n, extra + 3),
    })),
  );
  const direct = fc.nat(31).chain((code) =>
    someOf(WIDTHS[code], 512).map((raws) => ({
      bytes: [...header(1, code, raws.length), ...packed(raws, WIDTHS[code])],
      values: raws.map(meant),
    })),
  );
  const fixedDelta = fc.tuple(long, long, fc.integer({ min: 1, max: 512 })).map(([base, step, length]) => ({
    bytes: [...header(3, 0, length), ...start(base, step)],
    values: steps(base, step, length),
  }));
  const delta = fc.integer({ min: 1, max: 31 }).chain((code) =>
    fc.tuple(long, long, someOf(WIDTHS[code], 510)).map(([base, step, rest]) => {
      const values = [base, base + step];
      for (const size of rest) values.push(values.at(-1)! + (step < 0n ? -size : size));
      return {
        bytes: [...header(3, code, values.length), ...start(base, step), ...packed(rest, WIDTHS[code])],
        values,
      };
    }),
  );
  const patched = fc
    .tuple(fc.nat(30), fc.nat(30), fc.nat(7), fc.nat(7))
    .chain(([code, patchCode, baseSize, gapSize]) => {
      const [width, patchWidth] = [WIDTHS[code], WIDTHS[patchCode]];
      const patch = fc.tuple(fc.integer({ min: 1, max: 2 ** (gapSize + 1) - 1 }), bits(patchWidth));
      const parts = fc.tuple(
        someOf(width, 512),
        fc.array(patch, { maxLength: 31 }),
        bits(baseSize * 8 + 7),
        fc.boolean(),
      );
      return parts.map(([raws, patches, magnitude, negative]) => {
        const values = raws.map((raw) => raw + (negative ? -magnitude : magnitude));
        const entries: bigint[] = [];
        let at = -1;
        for (const [gap, value] of patches) {
          if ((at += gap) >= raws.length) break;
          values[at] += value << BigInt(width);
          entries.push((BigInt(entries.length === 0 ? at : gap) << BigInt(patchWidth)) | value);
        }
        const bytes = [
          ...header(2, code, raws.length),
          ...[(baseSize << 5) | patchCode, (gapSize << 5) | entries.length],
          ...packed([magnitude | (BigInt(negative) << BigInt(baseSize * 8 + 7))], baseSize * 8 + 8),
          ...packed(raws, width),
          ...packed(
            entries,
            WIDTHS.find((fixed) => fixed > patchWidth + gapSize)!,
          ),
        ];
        return { bytes, values };
      });
    });
  return fc.oneof(repeat, direct, fixedDelta, delta, patched);
}

test.each([
  [1, '61ff64', steps(100n, -1n, 100)],
  [1, 'fb020306070b', [2, 3, 6, 7, 11]],
  [2, '0a2710', steps(10_000n, 0n, 5)],
  [2, '5e035ca1ab1edeadbeef', [23713, 43806, 57005, 48879]],
  [2, '8e132b2107d01e00147028323c46505a646e78828c96a0aab4befce8', [2030, 2000, 2020, 1e6, ...steps(2040n, 10n, 16)]],
  [2, 'c609020222424246', [2, 3, 5, 7, 11, 13, 17, 19, 23, 29]],
] as const)("the specification's example for version %i, %s, decodes as it says", (version, hex, values) => {
  expect(decode(Buffer.from(hex, 'hex'), version, false)).toEqual(values.map(BigInt));
});

test.each([
  [1, true],
  [1, false],
  [2, true],
  [2, false],
] as const)('runs of every kind and width decode exactly in version %i (signed: %s)', (version, signed) => {
  const run = version === 1 ? firstVersion(signed) : secondVersion(signed);
  const property = fc.property(fc.array(run, { maxLength: 3 }), (runs) => {
    const bytes = runs.flatMap((one) => one.bytes);
    const expected = runs.flatMap(({ values }) => values.map((value) => BigInt.asIntN(64, value)));
    expect(decode(bytes, version, signed).join()).toBe(expected.join());
  });
  fc.assert(property, options);
});

test('byte runs and their bits decode exactly', () => {
  const literals = fc.array(fc.nat(255), { minLength: 1, maxLength: 128, size: 'max' });
  const run = fc.oneof(
    literals.map((values) => ({ bytes: [256 - values.length, ...values], values })),
    fc.tuple(fc.nat(127), fc.nat(255)).map((bytes) => ({ bytes, values: Array<number>(bytes[0] + 3).fill(bytes[1]) })),
  );
  const property = fc.property(fc.array(run, { maxLength: 4 }), (runs) => {
    const input = runs.flatMap(({ bytes }) => bytes);
    const values = runs.flatMap((one) => one.values);
    const [bytes, flags] = [new ByteRuns(inputOf(input)), new BooleanRuns(inputOf(input))];
    expect(values.map(() => bytes.next()).join()).toBe(values.join());
    expect(bytes.atEnd()).toBe(true);
    const read = Array.from({ length: values.length * 8 }, () => BigInt(flags.next()));
    expect(packed(read, 1).join()).toBe(values.join());
    expect(() => flags.next()).toThrow(CorruptFileError);
  });
  fc.assert(property, { ...options, numRuns: 100 });
});

test('any bytes give a bounded number of integers or are called damaged', () => {
  const property = fc.property(fc.uint8Array({ size: 'medium' }), fc.constantFrom(1, 2), (bytes, version) => {
    let values: bigint[];
    try {
      values = decode(bytes, version, true);
    } catch (error) {
      return error instanceof CorruptFileError;
    }
    return values.length <= bytes.length * 128;
  });
  fc.assert(property, { ...options, numRuns: 2000 });
});
