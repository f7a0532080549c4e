import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Binding } from '../../../../connectors/shared/nebula/binding.ts';
import { rowProgram, type Step } from '../../../../connectors/shared/nebula/row-program.ts';
import { parsePropertyType, parseVidType } from '../../../../connectors/shared/nebula/values/index.ts';
import { BadRecordError, columnField, RowBatch, textSchema } from '../../../../src/api/index.ts';
import { ByteWriter } from '../../../../src/bytes/index.ts';
import { damaged, hostileBytes, hostileText, SEEDED, textOf } from './values/cells.ts';

const schema = textSchema(['cell', 'after']);

function stepFor(target: string, decimal?: string): Step {
  const [kind, name = 'INT64'] = target.split(' ');
  const isKey = ['id', 'hash', 'rank'].includes(kind);
  const key = [{ ...columnField('cell'), role: 'id', prefix: '', as: isKey ? kind : 'id' }];
  const fields = [{ ...columnField('cell'), property: 'p' }];
  const properties = [{ name: 'p', type: parsePropertyType(isKey ? 'string' : kind), nullable: true }];
  const binding = new Binding(
    { name: 't', place: 'tag t', settings: { writeMode: 'insert', decimal, nullValues: [] } } as never,
    { kind: 'tag', key, fields } as never,
    { vid: parseVidType(name), properties, serverOffsetSeconds: 0 } as never,
  );
  return { ...(isKey ? binding.keySteps(schema, false) : binding.properties(fields, schema))[0], lead: ':(' };
}

function outcome(step: Step, cell: string | Buffer | null, after: string) {
  const out = new ByteWriter(1);
  try {
    rowProgram([step, step])(RowBatch.of(schema, [[cell, after]]), 0, out);
    return out.view().toString('latin1');
  } catch (error) {
    if (error instanceof BadRecordError) return error.message;
    throw error;
  }
}

const numbers = fc.oneof(
  damaged(fc.stringMatching(/^-?\d{1,21}(\.\d{1,22})?$/)),
  damaged(fc.stringMatching(/^-?[1-9]\d{0,5}(\.\d{1,6})?$/)),
  textOf([...'-.019/:,eé '], 6),
);
const words = fc.oneof(hostileText, hostileBytes, fc.string({ maxLength: 40, size: 'max' }));
const booleans = damaged(fc.constantFrom('true', 'false', 'TRUE', '1', 'falsey', 'truer', 'fals', 'truee'));
/** The bytes after a cell must not leak into its literal, and must not prevent the fast path. */
const following = textOf([...'09.e"\\\0é'], 6).map((text) => text.padEnd(16, 'e'));

test.each([
  ...['int8', 'int16', 'int32', 'int64', 'float', 'double', 'id', 'rank'].map((target) => [target, numbers] as const),
  ...['string', 'fixed_string(9)', 'hash', 'id FIXED_STRING(9)'].map((target) => [target, words] as const),
  ['bool', booleans] as const,
])('the quick way to write %s gives what the general way gives, and is taken', (target, cells) => {
  const step = stepFor(target);
  let [general, all] = [0, 0];
  const counted: Step = { ...step, write: (...given) => (general++, step.write(...given)) };
  fc.assert(
    fc.property(fc.option(cells, { freq: 50 }), following, (cell, after) => {
      all += 2;
      expect(outcome(counted, cell, after)).toBe(outcome({ ...step, quick: undefined }, cell, after));
    }),
    SEEDED,
  );
  const alwaysGeneral = { ...counted, quick: undefined };
  const taken = general;
  general = 0;
  fc.assert(
    fc.property(fc.option(cells, { freq: 50 }), following, (cell, after) => void outcome(alwaysGeneral, cell, after)),
    SEEDED,
  );
  expect(general - taken).toBeGreaterThan(all / 100);
});

test('with a comma for the decimal mark, a point is not copied', () => {
  expect(outcome(stepFor('double', ','), '1.500', '0'.repeat(16))).toBe(':(1500.0:(1500.0');
});

test('a cell at the very end of its batch is written too', () => {
  expect(outcome(stepFor('hash'), 'Tim Duncan', '')).toBe(':(5662213458193308137:(5662213458193308137');
});
