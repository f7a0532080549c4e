import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { changeEvents, framed, SPELLINGS } from '../../harness/debezium.ts';
import { enveloped, rig } from './rig.ts';

const CONNECT = 'org.apache.kafka.connect.data';
const DEBEZIUM = 'io.debezium.time';
const decimal = (scale: string) => ({ type: 'bytes', name: `${CONNECT}.Decimal`, parameters: { scale } });
const record = (fields: Record<string, unknown>, name = 'R') => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
});

describe('plain JSON', () => {
  it('keeps every digit, follows paths, and has NULL for what is missing', async () => {
    const { cells } = rig('vertex: user.id, fields: [n, gone], nebula.fields: [n, gone]');
    expect(await cells('{"n":0.10000000000000000001,"user":{"id":9223372036854775807},"x":1}')).toEqual({
      'user.id': '9223372036854775807',
      n: '0.10000000000000000001',
      gone: null,
    });
  });

  it("gives each record's own fields where fields is left out, but not a path that only the filter reads", async () => {
    const { cells } = rig('vertex: id, filter: "u.age > 1 OR b = 2"');
    expect(await cells({ id: 1, u: { age: 2 } })).toEqual({ id: '1', u: '{"age":2}' });
    expect(await cells({ b: 2, id: 1 })).toEqual({ b: '2', id: '1' });
    expect(await cells({ id: 1, Name: 'a', NAME: 'b' })).toBe('rejected: unclear fields');
  });

  it('is not taken for an envelope or an event because of the names of its fields', async () => {
    const { cells } = rig('vertex: id');
    expect(await cells({ id: 1, schema: {}, payload: {} })).toEqual({ id: '1', schema: '{}', payload: '{}' });
    expect(await cells({ id: 1, op: 'd', before: 1, after: 2 })).toEqual({ id: '1', op: 'd', before: '1', after: '2' });
  });

  it.each([
    ['days', '19782', '2024-02-29'],
    ['time-millis', '1500', '00:00:01.5'],
    ['datetime-nanos', '-1', '1969-12-31 23:59:59.999999999'],
    ['instant-micros', '1529476623000001', '2018-06-20 06:37:03.000001Z'],
    ['"DECIMAL(10, 2)"', '"MDk="', '123.45'],
    ['base64', '"YWJj"', 'abc'],
    ['days', '"2024-02-29"', undefined],
    ['base64', '"YWJ"', undefined],
  ])('with the encoding %s reads %s as %s', async (encoding, json, v) => {
    const { cells } = rig(`vertex: id, encodings { V: ${encoding} }`);
    expect(await cells(`{"id":1,"v":${json}}`)).toEqual(v === undefined ? 'rejected: wrongly encoded' : { id: '1', v });
  });
});

describe("Connect's envelope", () => {
  it.each([
    [{ type: 'int64' }, '-9223372036854775808', '-9223372036854775808'],
    [{ type: 'double' }, '1e-5', '1.0E-5'],
    [{ type: 'float' }, '"NaN"', 'NaN'],
    [{ type: 'bytes' }, '"w6k="', 'é'],
    [decimal('2'), '"/w=="', '-0.01'],
    [decimal('0'), '"1234"', '-2658824'],
    [decimal('0'), '1234', '1234'],
    [{ type: 'int32', name: `${CONNECT}.Date` }, '19782', '2024-02-29'],
    [{ type: 'int32', name: `${CONNECT}.Time` }, '86399999', '23:59:59.999'],
    [{ type: 'int64', name: `${CONNECT}.Timestamp` }, '1529476623000', '2018-06-20 06:37:03Z'],
    [{ type: 'int32', name: `${DEBEZIUM}.Time` }, '1', '00:00:00.001'],
    [{ type: 'int64', name: `${DEBEZIUM}.NanoTime` }, '1', '00:00:00.000000001'],
    [{ type: 'int64', name: `${DEBEZIUM}.NanoTimestamp` }, '1529476623000000001', '2018-06-20 06:37:03.000000001'],
    [{ type: 'string', name: `${DEBEZIUM}.ZonedTime` }, '"10:15:30Z"', '10:15:30Z'],
    [{ type: 'array', items: { type: 'int64' } }, '[9007199254740993]', '[9007199254740993]'],
    [{ type: 'int32', name: `${CONNECT}.Date` }, 'null', null],
  ])('of %j reads %s as %s', async (type, json, v) => {
    expect(await rig('vertex: v').cells(enveloped({ v: type }, `{"v":${json}}`))).toEqual({ v });
  });

  it.each([
    [{ type: 'int32' }, '2147483648', 'wrongly encoded'],
    [{ type: 'boolean' }, '1', 'wrongly encoded'],
    [decimal('2'), '"1.5"', 'wrongly encoded'],
    [decimal('99999999'), '"AA=="', 'unusable schema'],
    [{ type: 'tape' }, '1', 'unusable schema'],
  ])('of %j rejects %s', async (type, json, reason) => {
    expect(await rig('vertex: v').cells(enveloped({ v: type }, `{"v":${json}}`))).toBe(`rejected: ${reason}`);
  });

  it('is read by its own schema when that changes from record to record, wherever the schema stands', async () => {
    const { cells } = rig('vertex: id, fields: [o.p], nebula.fields: [p]');
    const of = (scale: string) =>
      enveloped(
        { id: { type: 'int32' }, o: { type: 'struct', fields: [{ ...decimal(scale), field: 'p' }] } },
        '{"id":1,"o":{"p":"MDk="}}',
      );
    const { schema, payload } = JSON.parse(of('3'));
    const values = [of('1'), of('1'), of('2'), of('1'), { payload, schema }, { schema: null, payload }];
    const read = [];
    for (const value of values) read.push(await cells(value));
    expect(read).toEqual(
      ['1234.5', '1234.5', '123.45', '1234.5', '12.345', 'MDk='].map((p) => ({ id: '1', 'o.p': p })),
    );
  });
});

describe('Avro', () => {
  it('is read with paths, in any version of its schema, and from a union of records', async () => {
    const { cells, avro } = rig('vertex: u.id, fields: [a]');
    const u = record({ id: 'long' }, 'U');
    expect(await cells(avro(record({ u }), { u: { id: 1 } }))).toEqual({ 'u.id': '1' });
    expect(await cells(avro(record({ a: 'string', u }), { a: 'x', u: { id: 2 } }))).toEqual({ 'u.id': '2', a: 'x' });
    expect(await cells(avro([record({ z: 'int' }, 'Z'), record({ u })], { R: { u: { id: 3 } } }))).toEqual({
      'u.id': '3',
    });
  });

  it('is rejected if it is cut short, too long, not a record, or of a schema that is not known', async () => {
    const { lines, avro } = rig('vertex: id');
    const good = avro(record({ id: 'string' }), { id: 'abc' });
    const values = [
      good.subarray(0, -1),
      Buffer.concat([good, good]),
      avro('string', 'x'),
      framed(99, Buffer.of(0)),
      good,
    ];
    expect(await lines(values.map((value) => ({ value })))).toEqual([
      'rejected: not valid Avro',
      'rejected: not valid Avro',
      'rejected: not a row',
      'rejected: unknown schema',
      'write abc',
    ]);
  });

  it('does not block other records in a job that has no registry', async () => {
    const { lines } = rig('vertex: id', { hasRegistry: false });
    expect(await lines([{ value: framed(1, Buffer.of(2)) }, { value: { id: 1 } }])).toEqual([
      'rejected: no schema registry',
      'write 1',
    ]);
  });
});

describe('a record that is damaged anywhere', () => {
  it.each(SPELLINGS)('in %s changes nothing for the one after it', async (format) => {
    const { changes, register } = rig(
      'source: id, target: boss, filter: "pay != 5", encodings.pay: "decimal(9,2)", encodings.photo: base64',
    );
    const records = await changeEvents('maria.shop.staff', format, register);
    const [expected] = await changes([records[5]]);
    let rejected = 0;
    const damage = fc.tuple(
      fc.nat(records.length - 1),
      fc.boolean(),
      fc.nat(),
      fc.nat(2),
      fc.uint8Array({ maxLength: 2 }),
    );
    await fc.assert(
      fc.asyncProperty(damage, async ([index, inKey, place, cut, added]) => {
        const whole = (inKey ? records[index].key : records[index].value) ?? Buffer.of();
        const at = Math.imul(place, 2654435761) >>> 0;
        const [head, tail] = [
          whole.subarray(0, at % (whole.length + 1)),
          whole.subarray((at % (whole.length + 1)) + cut),
        ];
        const damaged = Buffer.concat([head, added, tail]);
        const [first, second] = await changes([
          inKey ? { key: damaged, value: null } : { ...records[index], value: damaged },
          records[5],
        ]);
        if (first[0]?.action.startsWith('rejected')) rejected++;
        expect(second).toEqual(expected);
      }),
      { seed: 5, numRuns: 600 },
    );
    expect(expected).toHaveLength(2);
    expect(rejected).toBeGreaterThan(200);
  });
});
