import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { writeNested } from '../../../connectors/hive-source/nested-json.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';

function written(write: (out: ByteWriter) => unknown): string {
  const out = new ByteWriter(1);
  write(out);
  return out.view().toString();
}

describe('nested values', () => {
  const json = (text: string) => {
    const bytes = Buffer.from(`[[${text}]]`);
    return written((out) => writeNested(bytes, 2, bytes.length - 2, out)) || undefined;
  };

  test.each([
    ['{1:{-2.5E10:[]},null:{}}', '{"1":{"-2.5E10":[]},"null":{}}'],
    ['{[1,2]:"x",{"é":"\\""}:null}', '{"[1,2]":"x","{\\"é\\":\\"\\\\\\"\\"}":null}'],
    ['{1 02:03:04.000000000:-1-2,NaN:Infinity}', '{"1 02:03:04.000000000":"-1-2","NaN":"Infinity"}'],
    [
      '[123456789012345678901234567890.10,1.0E-5,"\\u0001{1:2}"]',
      '[123456789012345678901234567890.10,1.0E-5,"\\u0001{1:2}"]',
    ],
  ])('%s becomes JSON with every digit', (text, expected) => {
    expect(json(text)).toBe(expected);
  });

  test.each([
    '[abc]',
    '[1,]',
    '["a]',
    '[1]]',
    '{"a"b":1}',
    '[007]',
    '['.repeat(5000),
    '{'.repeat(9) + '1' + ':1}'.repeat(9),
  ])('what is not a value is refused (%#)', (text) => expect(json(text)).toBeUndefined());

  test('whatever is accepted is JSON', () => {
    const unit = fc.constantFrom(...'[]{},:"\\1-.Eu \n', '"a"', 'null', 'NaN', '{1:', '[1');
    const texts = fc.sample(fc.string({ unit, maxLength: 6 }), { seed: 3, numRuns: 20_000 });
    const accepted = texts.flatMap((text) => json(text) ?? []);
    expect(accepted.length).toBeGreaterThan(100);
    expect(() => accepted.map((text) => JSON.parse(text))).not.toThrow();
  });
});
