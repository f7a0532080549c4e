// Records that are not one row in their value: fields in the key, lists of rows, and MongoDB's documents.
import { describe, expect, it } from 'vitest';
import { enveloped, rig } from './rig.ts';

const record = (name: string, fields: Record<string, unknown>) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
});

describe('a field that only the key has', () => {
  it.each(['', 'fields: [name, region]', 'fields: [name, region], transforms: [{ type: Cast, spec: "name:string" }]'])(
    'is taken from a key in JSON, in an envelope or in Avro: %s',
    async (more) => {
      const { changes, avro } = rig(`vertex: id\n${more}`);
      const keys = [
        '{"id":9007199254740993,"region":"east"}',
        enveloped({ id: { type: 'int64' }, region: { type: 'string' } }, '{"id":9007199254740993,"region":"east"}'),
        avro(record('Key', { id: 'string', region: 'string' }), { id: '9007199254740993', region: 'east' }),
      ];
      const values = [{ name: 'Ann' }, avro(record('Value', { name: 'string' }), { name: 'Ann' })];
      const given = keys.flatMap((key) => values.map((value) => ({ key, value })));
      const written = [{ action: 'write', cells: { id: '9007199254740993', name: 'Ann', region: 'east' } }];
      expect(await changes(given)).toEqual(Array(6).fill(written));
    },
  );

  it("is overridden by the value's field, even by a null", async () => {
    const key = { id: 1, name: 'key' };
    const given = [{ id: 2, name: null }, { name: 'value' }, {}].map((value) => ({ key, value }));
    expect((await rig('vertex: id, fields: [name]').changes(given)).map(([{ cells }]) => cells)).toEqual([
      { id: '2', name: null },
      { id: '1', name: 'value' },
      { id: '1', name: 'key' },
    ]);
  });

  it('serves a filter, a nested id and a delete event', async () => {
    const { lines } = rig(`source: user.id, target: item, fields: [], filter: "shop = 1"`);
    const key = (shop: number) => ({ user: { id: 5 }, shop });
    const deleted = { op: 'd', before: { item: 8 }, after: null, source: { connector: 'mysql' } };
    const given = [
      { key: key(1), value: { item: 8 } },
      { key: key(2), value: { item: 8 } },
      { key: key(1), value: deleted },
    ];
    expect(await lines(given)).toEqual(['write 5 8', 'filtered', 'delete 5 8']);
  });

  it('is the whole of a bare key only under the name _key, which a tombstone then deletes', async () => {
    const given = [
      { key: 'u1', value: { name: 'Ann' } },
      { key: '"u 2"', value: { name: 'Bo' } },
      { key: 'u1', value: null },
    ];
    expect(await rig('vertex: _key').lines(given)).toEqual(['write u1', 'write u 2', 'tombstone u1']);
    expect((await rig('vertex: id, fields: [name]').lines(given)).slice(0, 2)).toEqual(['write null', 'write null']);
  });

  it('does not make a record bad whose key cannot be read', async () => {
    const given = ['{not JSON', Buffer.alloc(8)].map((key) => ({ key, value: { id: 1 } }));
    expect(await rig('vertex: id', { hasRegistry: false }).lines(given)).toEqual(['write 1', 'write 1']);
  });
});

describe('a list of rows', () => {
  const rows = [{ id: 1 }, { id: 2 }];

  it('is read in order from JSON, from an envelope and from Avro', async () => {
    const { lines, avro } = rig('vertex: id');
    const items = { type: 'struct', fields: [{ field: 'id', type: 'int32' }] };
    const values = [
      ' [ {"id":1} , {"id":2} ] ',
      JSON.stringify({ schema: { type: 'array', items }, payload: rows }),
      avro({ type: 'array', items: record('Row', { id: 'int' }) }, rows),
    ];
    expect(await lines(values.map((value) => ({ value })))).toEqual(Array(3).fill('write 1, write 2'));
  });

  it('has its good items written and is rejected once for its bad ones, but not at all if it is damaged', async () => {
    const values = ['[{"id":1},7,null,{"id":2}]', '[{"id":1},{"id"', '[]'];
    expect(await rig('vertex: id').lines(values.map((value) => ({ value })))).toEqual([
      'write 1, write 2, rejected: not a JSON object',
      'rejected: invalid JSON',
      'filtered',
    ]);
  });

  it('takes a field from the key for each item', async () => {
    const given = { key: { user: 5 }, value: [{ item: 1 }, { item: 2 }] };
    expect(await rig('source: user, target: item, fields: []').lines([given])).toEqual(['write 5 1, write 5 2']);
  });
});

describe("MongoDB's change events", () => {
  const OID = '000000000000000000000abc';
  const keyOf = (id: string) => ({ id });
  const event = (op: string, after: string | null, before: string | null = null) => ({
    before,
    after,
    source: { connector: 'mongodb' },
    op,
  });

  it('give the values that their Extended JSON stands for', async () => {
    const document = `{"_id": {"$oid": "${OID}"}, "n": {"$numberLong": "9007199254740993"}, "big": 9007199254740995,
      "price": {"$numberDecimal": "1.10"}, "odd": {"$numberDouble": "NaN"}, "at": {"$date": 1529476623500},
      "old": {"$date": {"$numberLong": "-1"}}, "iso": {"$date": "2018-06-20T06:37:03Z"}, "text": "\\u00e9{\\"$oid\\":1}",
      "uuid": {"$binary": "ABEiM0RVZneImaq7zN3u/w==", "$type": "04"}, "bytes": {"$binary": {"base64": "YWJj", "subType": "00"}},
      "inner": {"list": [{"$oid": "${OID}"}, {"$numberInt": "3"}]}}`;
    expect(await rig('vertex: _id').cells(event('c', document))).toEqual({
      _id: OID,
      n: '9007199254740993',
      big: '9007199254740995',
      price: '1.10',
      odd: 'NaN',
      at: '2018-06-20 06:37:03.5Z',
      old: '1969-12-31 23:59:59.999Z',
      iso: '2018-06-20T06:37:03Z',
      text: 'é{"$oid":1}',
      uuid: '00112233-4455-6677-8899-aabbccddeeff',
      bytes: 'YWJj',
      inner: `{"list":["${OID}",3]}`,
    });
  });

  it.each([
    [`{"$oid": "${OID}"}`, OID],
    ['"abc"', 'abc'],
    ['12', '12'],
    ['{"$numberLong": "9007199254740993"}', '9007199254740993'],
  ])('write and delete the document whose id is %s', async (id, plain) => {
    const { lines, warnings, avro } = rig('vertex: _id, fields: [name]');
    const document = `{"_id": ${id}, "name": "Ann"}`;
    const text = ['null', 'string'];
    const schema = record('Envelope', {
      before: text,
      after: text,
      source: record('Source', { connector: 'string' }),
      op: 'string',
    });
    const events = [event('r', document), event('u', document), event('d', null)];
    for (const values of [events, events.map((own) => avro(schema, own))]) {
      const given = [...values, null].map((value) => ({ key: keyOf(id), value }));
      expect(await lines(given)).toEqual([`write ${plain}`, `write ${plain}`, `delete ${plain}`, 'filtered']);
    }
    expect(warnings).toEqual([]);
  });

  it('delete by a tombstone whose event is gone, and reject what does not say enough', async () => {
    const key = keyOf(`{"$oid": "${OID}"}`);
    expect(
      await rig('vertex: _id').lines([
        { key, value: null },
        { key, value: event('u', null) },
        { key, value: event('c', '{"a": NaN}') },
      ]),
    ).toEqual([`delete ${OID}`, 'rejected: unsupported event', 'rejected: invalid JSON']);
    // The key's field `id` is not the document's field of that name.
    const deletes = [event('d', null), event('d', null, '{"id": 4}')].map((value) => ({ key, value }));
    expect(await rig('vertex: id').lines(deletes)).toEqual(['rejected: no old row', 'delete 4']);
  });
});
