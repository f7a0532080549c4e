import { describe, expect, it } from 'vitest';
import { rig } from '../converters/foreign/rig.ts';

const entry = (transforms: string, more = 'fields: [a]') => rig(`vertex: id\n${more}\ntransforms: [${transforms}]`);
const event = (op: string, before: object | null, after: object | null, connector = 'mysql') => ({
  op,
  before,
  after,
  source: { connector },
});
const RENAME_AND_CAST = '{ type: ReplaceField, renames: "uid:id" }, { type: Cast, spec: "id:int64, a:int8" }';

describe("on another producer's topic", () => {
  it('transforms come before the filter, and a row that they cannot handle is rejected alone', async () => {
    const { lines } = entry(RENAME_AND_CAST, 'fields: [a], filter: "id > 1"');
    const values = [{ uid: '007', a: 1 }, { uid: 1, a: 1 }, { uid: 2, a: 300 }, { id: 3 }];
    expect(await lines(values.map((value) => ({ value })))).toEqual([
      'write 7',
      'filtered',
      'rejected: cannot be cast to int8',
      'write 3',
    ]);
  });

  it('a tombstone deletes the id that its row was given, in every format of its key', async () => {
    const { lines } = entry(RENAME_AND_CAST);
    const keys = [{ uid: '007' }, '008', '"009"', { id: 1 }, '["007"]', { uid: 'x' }];
    expect(await lines(keys.map((key) => ({ key, value: null })))).toEqual([
      'delete 7',
      'tombstone 8',
      'tombstone 9',
      'rejected: wrong key',
      'rejected: wrong key',
      'rejected: cannot be cast to int64',
    ]);
  });

  it('keys that have transforms of their own use those', async () => {
    const { lines } = entry(
      `${RENAME_AND_CAST}, { type: "ExtractField$Key", field: pk }, { type: "Cast$Key", spec: int64 }`,
    );
    const keys = [{ pk: '007', other: 1 }, { pk: { id: '08' } }, '09'];
    expect(await lines(keys.map((key) => ({ key, value: null })))).toEqual(['delete 7', 'delete 8', 'tombstone 9']);
  });

  it('both rows of a change event are transformed, and a fault in the old one does not block its repair', async () => {
    const values = [
      event('u', { uid: '01', a: 1 }, { uid: '1', a: 2 }),
      event('u', { uid: 1, a: 'bad' }, { uid: 2, a: 2 }),
      event('d', { uid: '02', a: 'bad' }, null),
    ];
    expect(await entry(RENAME_AND_CAST).lines(values.map((value) => ({ value })))).toEqual([
      'write 1',
      'delete 1, write 2',
      'delete 2',
    ]);
  });

  it("PostgreSQL's fillers and placeholders are still recognized", async () => {
    const withFillers = { key: { pk: 5 }, value: event('d', { pk: 5, id: 0 }, null, 'postgresql') };
    expect(await entry('{ type: ReplaceField, renames: "pk:a" }').lines([withFillers])).toEqual([
      'rejected: no old row',
    ]);
    const value = event('u', null, { id: 1, doc: '__debezium_unavailable_value' });
    expect(await entry('{ type: Flatten }', 'fields: [doc.a], nebula.fields: [a]').cells(value)).toBe(
      'rejected: value left out',
    );
  });

  it('predicates choose records by topic, header and tombstone, and later ones see the routed name', async () => {
    const { changes } = entry(
      `{ type: Filter, predicate { type: RecordIsTombstone } }
      { type: Filter, predicate { type: HasHeaderKey, name: keep }, negate: true }
      { type: RegexRouter, regex: t, replacement: routed }
      { type: Filter, predicate { type: TopicNameMatches, pattern: t } }
      { type: InsertField, topic.field: a, partition.field: p, offset.field: o, predicate { type: TopicNameMatches, pattern: "r.*" } }`,
      '',
    );
    const value = { id: 1 };
    expect(
      await changes([
        { key: '1', value: null, header: 'keep' },
        { value, header: 'other' },
        { value, header: 'keep' },
      ]),
    ).toEqual([[], [], [{ action: 'write', cells: { id: '1', a: 'routed', p: '3', o: '2' } }]]);
  });

  it('without fields, each record gives its own nested fields, and none that it lacks', async () => {
    const { cells } = entry(
      '{ type: ExtractField, field: body }, { type: Flatten, delimiter: _ }, { type: Cast, spec: "u_n:int8" }',
      '',
    );
    expect(await cells({ id: 9, body: { id: 1, u: { n: '02', tags: [1] } } })).toEqual({
      id: '1',
      u_n: '2',
      u_tags: '[1]',
    });
    expect(await cells({ body: { id: 2, v: { w: { x: null } } } })).toEqual({ id: '2', v_w_x: null });
    const wide = Object.fromEntries(Array.from({ length: 5000 }, (_, at) => [`k${at}`, at]));
    expect(await cells({ body: { id: 3, wide } })).toBe('rejected: too large');
  });

  it('a schema that a transform does not fit rejects only its own records', async () => {
    const { cells, avro } = entry('{ type: Cast, spec: "a:int8" }');
    const record = (type: string) => ({
      type: 'record',
      name: 'r',
      fields: [
        { name: 'id', type: 'int' },
        { name: 'a', type },
      ],
    });
    expect(await cells(avro(record('bytes'), { id: 1, a: Buffer.of(1) }))).toBe(
      'rejected: does not fit the transforms',
    );
    expect(await cells(avro(record('double'), { id: 1, a: 2.9 }))).toEqual({ id: '1', a: '2' });
  });
});
