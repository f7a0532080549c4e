import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readHybrid } from '../../../../connectors/file-source/parquet/packed-integers.ts';

test('bit-packed integers of every width are unpacked', () => {
  for (let width = 0; width <= 32; width++) {
    const max = 2 ** Math.min(width, 31) - 1;
    const values = fc.sample(fc.nat(max), { seed: width, numRuns: 16 });
    const bits = values.reduceRight((all, value) => (all << BigInt(width)) | BigInt(value), 0n);
    const bytes = Array.from({ length: 2 * width }, (_, i) => Number((bits >> BigInt(8 * i)) & 255n));
    expect([...readHybrid(Buffer.from([5, ...bytes]), width, max, new Int32Array(16))]).toEqual(values);
  }
});
