import { crc32c as native } from '@node-rs/crc32';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { portableCrc32c } from '../../src/formats/crc32c.ts';

test('the portable checksum equals the native one', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 200, size: 'max' }), fc.nat(9), (bytes, skipped) => {
      const start = Math.min(skipped, bytes.length);
      expect(portableCrc32c(bytes, start, bytes.length)).toBe(native(Buffer.from(bytes.subarray(start))));
    }),
    { seed: 6 },
  );
});
