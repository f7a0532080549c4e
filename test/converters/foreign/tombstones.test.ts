import { describe, expect, it } from 'vitest';
import { enveloped, type Part, rig } from './rig.ts';

const tombstones = (...keys: Part[]) => keys.map((key) => ({ key, value: null }));

describe('a tombstone', () => {
  it('deletes by a key in any form', async () => {
    const { lines, avro } = rig('vertex { field: id, prefix: p }');
    const keys = [
      '{"id":9007199254740993,"other":1}',
      enveloped({ id: { type: 'int32', name: 'io.debezium.time.Date' } }, '{"id":1}'),
      avro({ type: 'record', name: 'Key', fields: [{ name: 'id', type: 'long' }] }, { id: 3 }),
      '["p_4"]',
      ' 5 ',
      '"six"',
      '{"schema":{"type":"string"},"payload":"七"}',
      avro('string', 'eight'),
      avro('long', 9),
    ];
    expect(await lines(tombstones(...keys))).toEqual([
      ...['9007199254740993', '1970-01-02', '3'].map((id) => `delete ${id}`),
      ...['4', '5', 'six', '七', 'eight', '9'].map((id) => `tombstone p_${id}`),
    ]);
  });

  it('is rejected if its key is damaged', async () => {
    expect(await rig('vertex: id').lines(tombstones('"\\ud800"', '"5', '{"id":5'))).toEqual([
      'rejected: wrong key',
      'rejected: wrong key',
      'rejected: invalid JSON',
    ]);
  });

  it('may be an envelope with no payload', async () => {
    expect(await rig('vertex: id').lines([{ key: '1', value: { schema: null, payload: null } }])).toEqual([
      'tombstone 1',
    ]);
  });

  it('is rejected if its key does not give the whole identity', async () => {
    const keys = [null, '', '5', '{"a":1}', '["1"]', Buffer.of(1, 2, 3)];
    expect(await rig('source: a, target: b').lines(tombstones(...keys))).toEqual(keys.map(() => 'rejected: wrong key'));
    const joined = rig('vertex { field: j, udf { separator: "-", oldColNames: [a, b], newColName: j } }');
    expect(await joined.lines(tombstones('{"a":1}', ' ', '{"a":1,"b":2}'))).toEqual([
      'rejected: wrong key',
      'rejected: wrong key',
      'delete 1 2',
    ]);
  });

  it('is filtered only if its key shows that the row did not pass', async () => {
    const { lines } = rig('vertex: id, typePartition: kind, filter: "age > 5"');
    const keys = [{ id: 1, kind: 'other' }, { id: 2, kind: 'person' }, { id: 3 }];
    expect(await lines(tombstones(...keys))).toEqual(['filtered', 'delete 2', 'delete 3']);
  });

  it('adds nothing to a delete event, even one in an earlier batch', async () => {
    const { lines } = rig('source: a, target: b');
    const deletion = { key: { pk: 1 }, value: { op: 'd', before: { pk: 1, a: 1, b: 2 }, after: null } };
    const other = { key: { pk: 2 }, value: { a: 3, b: 4 } };
    expect(await lines(tombstones({ pk: 1 }, { pk: 2 }), [deletion, other])).toEqual([
      'filtered',
      'rejected: wrong key',
    ]);
  });

  it("does not take a bare key for this entry's id where the records before it show that it is another's", async () => {
    const users = [1, 2, 3].map((id) => ({ key: String(id), value: { id, city: 1 } }));
    expect(await rig('vertex: id').lines(tombstones('2'), users)).toEqual(['tombstone 2']);
    expect(await rig('vertex: city').lines(tombstones('2'), users)).toEqual(['rejected: wrong key']);
  });
});
