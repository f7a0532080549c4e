import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BadRecordError } from '../../../src/api/index.ts';
import { avscType } from './avsc.ts';
import { decodeRow } from '../cells.ts';

const record = (fields: Record<string, unknown>, name = 'Row') => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
});
const decodeValue = (schema: unknown, value: unknown, wanted?: string[]) =>
  decodeRow(schema, avscType(schema).toBuffer(value), wanted);

/** A value as avsc takes it, as JSON text, and as a cell. */
interface Sample {
  value: unknown;
  json: string;
  cell: string | null;
}
interface Typed {
  schema: unknown;
  /** Its name as a union's branch. */
  name: string;
  samples: fc.Arbitrary<Sample>;
}

const bare = (value: unknown, text = String(value)): Sample => ({ value, json: text, cell: text });
const textual = (value: string): Sample => ({ value, json: JSON.stringify(value), cell: value });
const binary = (bytes: Uint8Array): Sample => {
  const value = Buffer.from(bytes);
  return { value, json: `"${value.toString('base64')}"`, cell: value.toString('hex') };
};
const quarters = fc.integer({ min: -4000, max: 4000 }).map((n) => bare(n / 4, n % 4 ? String(n / 4) : `${n / 4}.0`));
const primitives: Record<string, fc.Arbitrary<Sample>> = {
  null: fc.constant({ value: null, json: 'null', cell: null }),
  boolean: fc.boolean().map((value) => bare(value)),
  int: fc.integer().map((value) => bare(value)),
  long: fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(-(2n ** 50n), 2n ** 50n)).map((n) => bare(n)),
  float: quarters,
  double: quarters,
  string: fc.string({ unit: 'binary', maxLength: 50 }).map(textual),
  bytes: fc.uint8Array().map(binary),
};

let names = 0;

function randomType(pick: (choices: number) => number, depth: number): Typed {
  const name = `T${names++}`;
  const inner = () => randomType(pick, depth - 1);
  switch (pick(depth > 0 ? 8 : 4)) {
    case 0: {
      const symbols = ['A', 'B', 'E1'];
      return { name, schema: { type: 'enum', name, symbols }, samples: fc.constantFrom(...symbols).map(textual) };
    }
    case 1: {
      const samples = fc.uint8Array({ minLength: 3, maxLength: 3 }).map(binary);
      return { name, schema: { type: 'fixed', name, size: 3 }, samples };
    }
    case 4: {
      const { schema, samples } = inner();
      const list = (all: Sample[]) =>
        bare(
          all.map(({ value }) => value),
          `[${all.map(({ json }) => json)}]`,
        );
      return {
        name: 'array',
        schema: { type: 'array', items: schema },
        samples: fc.array(samples, { maxLength: 3 }).map(list),
      };
    }
    case 5: {
      const { schema, samples } = inner();
      const keyed = fc.array(samples, { maxLength: 3 }).map((all) => objectOf(all, 'é"'));
      return { name: 'map', schema: { type: 'map', values: schema }, samples: keyed };
    }
    case 6:
      return recordOf(Array.from({ length: pick(4) }, inner), name);
    case 7: {
      // Bytes among other branches make a binary column, which has a test of its own.
      const fit = ({ name, schema }: Typed) => !['union', 'bytes'].includes(name) && Object(schema).type !== 'fixed';
      const drawn = [{ name: 'null', schema: 'null', samples: primitives.null }, inner(), inner()].filter(fit);
      const branches = [...new Map(drawn.map((branch) => [branch.name, branch])).values()];
      if (pick(2) === 0) branches.reverse();
      const wrapped = branches.map(({ name, samples }) =>
        samples.map((sample) => (name === 'null' ? sample : { ...sample, value: { [name]: sample.value } })),
      );
      return { name: 'union', schema: branches.map(({ schema }) => schema), samples: fc.oneof(...wrapped) };
    }
    default: {
      const [primitive, samples] = Object.entries(primitives)[pick(8)];
      return { name: primitive, schema: primitive, samples };
    }
  }
}

function objectOf(samples: Sample[], prefix: string): Sample {
  const members = samples.map(({ json }, n) => `${JSON.stringify(prefix + n)}:${json}`);
  return bare(Object.fromEntries(samples.map(({ value }, n) => [prefix + n, value])), `{${members}}`);
}

function recordOf(fields: Typed[], name: string): Typed {
  const schema = record(Object.fromEntries(fields.map((field, n) => [`f${n}`, field.schema])), name);
  return { name, schema, samples: fc.tuple(...fields.map(({ samples }) => samples)).map((all) => objectOf(all, 'f')) };
}

const randomRecords = fc.gen().map((draw) => {
  const fields = Array.from({ length: 5 }, () => randomType((choices) => draw(fc.nat, choices - 1), 3));
  const samples = draw(() => fc.tuple(...fields.map((field) => field.samples)));
  const { schema } = recordOf(fields, 'Row');
  return {
    schema,
    cells: samples.map(({ cell }) => cell),
    bytes: avscType(schema).toBuffer(objectOf(samples, 'f').value),
  };
});

test('what avsc writes by a random schema is read exactly, whichever fields are wanted', () => {
  const property = fc.property(
    randomRecords,
    fc.shuffledSubarray([0, 1, 2, 3, 4]),
    ({ schema, cells, bytes }, some) => {
      expect(decodeRow(schema, bytes)).toMatchObject({ cells, length: bytes.length });
      const wanted = some.map((n) => `f${n}`);
      expect(decodeRow(schema, bytes, wanted)).toMatchObject({
        cells: some.map((n) => cells[n]),
        length: bytes.length,
      });
    },
  );
  fc.assert(property, { seed: 11, numRuns: 500, unbiased: true, endOnFailure: true });
});

test('the limits of 64 bits, and the longs that a double cannot hold, keep every digit', () => {
  for (const value of [
    -(2n ** 63n),
    2n ** 63n - 1n,
    -4503599627370498n,
    2n ** 53n + 1n,
    2n ** 48n,
    -(2n ** 48n) - 1n,
  ]) {
    const schema = record({ n: 'long', list: { type: 'array', items: 'long' } });
    expect(decodeValue(schema, { n: value, list: [value] }).cells).toEqual([`${value}`, `[${value}]`]);
  }
});

test.each([
  ['int', 'date', -1, 'date', '1969-12-31'],
  ['int', 'time-millis', 45_296_500, 'time', '12:34:56.5'],
  ['long', 'time-micros', 1n, 'time', '00:00:00.000001'],
  ['long', 'timestamp-millis', -1n, 'instant', '1969-12-31 23:59:59.999Z'],
  ['long', 'timestamp-micros', 1_709_210_096_000_000n, 'instant', '2024-02-29 12:34:56Z'],
  ['long', 'timestamp-nanos', 2n ** 63n - 1n, 'instant', '2262-04-11 23:47:16.854775807Z'],
  ['long', 'local-timestamp-millis', 0n, 'datetime', '1970-01-01 00:00:00'],
  ['long', 'local-timestamp-nanos', -(2n ** 63n), 'datetime', '1677-09-21 00:12:43.145224192'],
  ['long', 'unheard-of', 5n, 'long', '5'],
])('a %s that is a %s is read as one', (type, logicalType, value, kind, cell) => {
  const { columns, cells } = decodeValue(record({ a: { type, logicalType } }), { a: value });
  expect([columns[0].type.kind, cells[0]]).toEqual([kind, cell]);
});

test.each([
  [{ precision: 5, scale: 2 }, 'cfc7', '-123.45', { precision: 5, scale: 2 }],
  [{ precision: 5 }, '0080', '128', { precision: 5, scale: 0 }],
  [{ precision: 5, scale: -2 }, '0007', '700', { precision: 7, scale: 0 }],
  [{ precision: 1, scale: 3 }, 'ffff', '-0.001', { precision: 3, scale: 3 }],
])('a decimal of %j becomes a column that Avro can hold again', (digits, hex, cell, column) => {
  const decimal = { logicalType: 'decimal', ...digits };
  const schema = record({ a: { type: 'bytes', ...decimal }, b: { type: 'fixed', name: 'F', size: 2, ...decimal } });
  const { columns, cells } = decodeValue(schema, { a: Buffer.from(hex, 'hex'), b: Buffer.from(hex, 'hex') });
  expect([cells, columns[0].type]).toEqual([[cell, cell], { kind: 'decimal', ...column }]);
});

test('a union of several types is text, or binary if bytes are among them', () => {
  const schema = record({ a: ['null', 'int', 'string'], b: ['string', 'bytes'] });
  const { columns, cells } = decodeValue(schema, { a: { int: 7 }, b: { bytes: Buffer.of(0xff) } });
  expect([columns.map(({ type }) => type.kind), cells]).toEqual([
    ['text', 'binary'],
    ['7', 'ff'],
  ]);
});

test('a list written in blocks that state their size is read and skipped', () => {
  const schema = record({ list: { type: 'array', items: 'int' }, after: 'int' });
  const bytes = Buffer.of(3, 4, 2, 4, 2, 6, 0, 14);
  expect(decodeRow(schema, bytes).cells).toEqual(['[1,2,3]', '7']);
  expect(decodeRow(schema, bytes, ['after']).cells).toEqual(['7']);
});

describe('a dotted path', () => {
  const city = record({ name: 'string', zip: 'int' }, 'City');
  const schema = record({ home: ['null', record({ city, street: 'string' }, 'Home')], id: 'int' });
  const wanted = ['id', 'home.city.zip', 'HOME.City.name', 'home.city', 'home.nothing', 'id.x'];

  test('leads into nested records, also beside the whole of one, and is left out if it leads nowhere', () => {
    const value = { home: { Home: { city: { name: 'Oslo', zip: 150 }, street: 's' } }, id: 1 };
    const { columns, cells } = decodeValue(schema, value, wanted);
    expect(columns.map(({ name }) => name)).toEqual(wanted.slice(0, 4));
    expect(cells).toEqual(['1', '150', 'Oslo', '{"name":"Oslo","zip":150}']);
  });

  test('gives NULL where a record on the way is null', () => {
    expect(decodeValue(schema, { home: null, id: 1 }, wanted).cells).toEqual(['1', null, null, null]);
  });
});

describe('damaged input', () => {
  test('is a bad record wherever it is cut short', () => {
    const property = fc.property(randomRecords, fc.nat(), ({ schema, bytes }, cut) => {
      fc.pre(bytes.length > 0);
      expect(() => decodeRow(schema, bytes.subarray(0, cut % bytes.length))).toThrow('it ends too soon');
    });
    fc.assert(property, { seed: 12, numRuns: 300, unbiased: true, endOnFailure: true });
  });

  test('is a bad record, or else something that avsc reads to the same length, whatever byte is changed', () => {
    const outcomes = new Set<string>();
    const property = fc.property(randomRecords, fc.nat(), fc.nat(255), ({ schema, bytes }, at, byte) => {
      fc.pre(bytes.length > 0);
      bytes[at % bytes.length] = byte;
      let length: number;
      try {
        ({ length } = decodeRow(schema, bytes));
      } catch (error) {
        outcomes.add('refused');
        return void expect(error).toBeInstanceOf(BadRecordError);
      }
      outcomes.add('read');
      expect(avscType(schema).decode(bytes).offset).toBe(length);
    });
    fc.assert(property, { seed: 13, numRuns: 500, unbiased: true, endOnFailure: true });
    expect(outcomes.size).toBe(2);
  });

  const long = (value: number) => avscType('long').toBuffer(BigInt(value)).toString('hex');
  const list = (items: unknown) => ({ type: 'array', items });
  test.each([
    ['a number exceeds 64 bits', 'long', `${'ff'.repeat(9)}02`],
    ['a number exceeds 64 bits', 'long', `${'80'.repeat(400)}00`],
    ['an int exceeds 32 bits', 'int', long(2 ** 31)],
    ['a boolean is neither 0 nor 1', 'boolean', '02'],
    ['it ends too soon', 'string', '01'],
    ['it ends too soon', 'bytes', long(2 ** 52)],
    ['not valid UTF-8', 'string', '02ff'],
    ['not valid UTF-8', 'string', long(200) + 'c3'.repeat(200)],
    ['not valid UTF-8', list('string'), '0202ff00'],
    ['does not exist', ['null', 'int'], '04'],
    ['does not exist', { type: 'enum', name: 'E', symbols: ['A'] }, '01'],
    ['a decimal is too long', { type: 'bytes', logicalType: 'decimal', precision: 9 }, long(600) + '01'.repeat(600)],
    ['nested more than 200 deep', ['null', 'Row'], `${'02'.repeat(5000)}00`],
    ['more than 4000000 values', list('null'), `${long(2 ** 50)}00`],
    ['characters as JSON', list(record({ ['n'.repeat(1000)]: 'null' }, 'Wide')), `${long(1_000_000)}00`],
  ])('is refused because %s', (cause, type, hex) => {
    const refusal = expect.objectContaining({ name: 'BadRecordError', message: expect.stringContaining(cause) });
    expect(() => decodeRow(record({ a: type }), Buffer.from(hex, 'hex'))).toThrow(refusal);
  });
});
