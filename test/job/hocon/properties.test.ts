import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { JobError } from '../../../src/api/errors.ts';
import { decodeJobText } from '../../../src/job/hocon/index.ts';
import { files, parse, read } from './reading.ts';

const RUNS = { seed: 9669, numRuns: 1000 };
const JOB = `base { batch: 256, fields: [a, "b\\t"] } # defaults
include required(file("b"))
nebula { address.graph = ["h:9669"], pswd: \${?PSWD}, space: x y }
tags: [ \${base} { exec: """select
1""" } ]
tags += { n: \${nebula.space}z }`;
const PIECES = [...'{}[]:=,."\\#$ \n\r0a“\ud800', '"""', '${', '${?', '+=', '//', 'include ', '${tags}', '${base}'];
const piece = fc.constantFrom(...PIECES);

function givesValueOrJobError(action: () => unknown): void {
  try {
    action();
  } catch (error) {
    if (!(error instanceof JobError)) throw error;
    expect(error.message).toMatch(/^(job\.conf:\d+|b:\d+|--set): [^\n]+\.$/);
  }
}

describe('the HOCON parser', () => {
  it('reads any JSON object as JSON.parse does', () => {
    const objects = fc.dictionary(fc.string(), fc.jsonValue({ stringUnit: 'binary', maxDepth: 4 }), { maxKeys: 4 });
    fc.assert(
      fc.property(objects, fc.nat(2), (object, indent) => {
        const json = JSON.stringify(object, null, indent);
        expect(read(json)).toEqual(JSON.parse(json));
      }),
      { ...RUNS, numRuns: 500 },
    );
  });

  it('gives a value or a JobError for a damaged job', () => {
    const options = files({ b: 'c: ${base.batch}' });
    expect(read(JOB, options)).toHaveProperty('tags.1.n', 'x yz');
    const edits = fc.array(fc.tuple(fc.nat(JOB.length), fc.nat(4), piece), { minLength: 1, maxLength: 3 });
    fc.assert(
      fc.property(edits, (list) => {
        const text = list.reduce((job, [at, cut, added]) => job.slice(0, at) + added + job.slice(at + cut), JOB);
        givesValueOrJobError(() => parse(text, options));
      }),
      RUNS,
    );
  });

  it('gives a value or a JobError for any tangle of substitutions and overrides', () => {
    const path = fc.constantFrom('a', 'b', 'a.a', 'a.b', 'b.a');
    const reference = fc.tuple(fc.constantFrom('', '?'), path).map(([mark, name]) => `\${${mark}${name}}`);
    const value = fc
      .tuple(fc.constantFrom('1', '[1]', '{}', '@', '@x', '[@]', '{a: @}', '@ {b: 1}', '@ [1]', '@@'), reference)
      .map(([form, text]) => form.split('@').join(text));
    const field = fc.tuple(path, fc.constantFrom('=', '=', '+='), value).map((parts) => parts.join(' '));
    const override = fc.tuple(path, fc.constantFrom('=', '.0=', '.0.a='), value).map((parts) => parts.join(''));
    fc.assert(
      fc.property(fc.array(field, { maxLength: 6 }), fc.array(override, { maxLength: 2 }), (fields, overrides) =>
        givesValueOrJobError(() => parse(fields.join('\n'), { overrides })),
      ),
      RUNS,
    );
  });

  it('gives a value or a JobError for any override', () => {
    fc.assert(
      fc.property(fc.constantFrom('', 'a=', 'a=[', 'a={'), fc.array(piece), (start, pieces) =>
        givesValueOrJobError(() => parse('a: [1]', { overrides: [start + pieces.join('')] })),
      ),
      RUNS,
    );
  });

  it('gives a value or a JobError for any bytes', () => {
    fc.assert(
      fc.property(fc.uint8Array(), (bytes) => givesValueOrJobError(() => parse(decodeJobText(bytes, 'job.conf')))),
      RUNS,
    );
  });
});
