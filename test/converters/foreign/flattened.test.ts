import { describe, expect, it } from 'vitest';
import { enveloped, rig } from './rig.ts';

const EDGE = 'source: a, target: b, fields: []';
const event = (op: string, before: object | null, after: object | null) => ({
  op,
  before,
  after,
  source: { connector: 'mysql' },
});

describe('a flattened change event', () => {
  const row = (id: number, name: string | null, deleted: unknown) => ({
    key: { id },
    value: { id, name, __deleted: deleted },
  });

  it.each(['', 'fields: [name]', 'fields: [name], transforms: [{ type: ReplaceField, "include": "id,name" }]'])(
    'deletes where it is marked so, and the tombstone after it is filtered: %s',
    async (more) => {
      const records = [
        row(1, 'a', 'false'),
        row(1, null, 'true'),
        { key: { id: 1 }, value: null },
        row(2, null, true),
        row(3, 'c', null),
      ];
      expect(await rig(`vertex: id\n${more}`).lines(records)).toEqual([
        'write 1',
        'delete 1',
        'filtered',
        'delete 2',
        'write 3',
      ]);
    },
  );

  it('is known in an envelope and in Avro, and its mark is not written', async () => {
    const { lines, avro, cells } = rig('vertex: id, fields: [name]');
    const fields = { id: { type: 'int32' }, name: { type: 'string' }, __deleted: { type: 'string' } };
    const schema = {
      type: 'record',
      name: 'Value',
      fields: Object.keys(fields).map((name) => ({ name, type: 'string' })),
    };
    const values = [
      enveloped(fields, '{"id":1,"name":"","__deleted":"true"}'),
      avro(schema, { id: '2', name: '', __deleted: 'true' }),
    ];
    expect(await lines(values.map((value) => ({ value })))).toEqual(['delete 1', 'delete 2']);
    expect(await cells(row(1, 'a', 'false').value)).toEqual({ id: '1', name: 'a' });
  });

  it('is written, and stays, for an entry that stores the mark', async () => {
    expect(await rig('vertex: id, fields: [name, __deleted]').lines([row(1, null, 'true')])).toEqual(['write 1']);
  });

  it('deletes an edge by its old row, but not by the fillers of a table that logs only its key', async () => {
    const deleted = (a: number, b: number) => ({
      key: { id: 7 },
      value: { id: 7, a, b, __deleted: 'true', __table: 't' },
    });
    for (const filter of ['', `filter: "__deleted = 'false'"`]) {
      expect(await rig(`${EDGE}\n${filter}`).lines([deleted(1, 2), deleted(0, 0)])).toEqual([
        'delete 1 2',
        'rejected: no old row',
      ]);
    }
  });

  it('takes a row out that no longer passes the filter, unless it is known to be new', async () => {
    const given = (more: object) => ({ key: { id: 1 }, value: { id: 1, name: 'gone', __deleted: 'false', ...more } });
    const { lines } = rig(`vertex: id, fields: [], filter: "name = 'here'"`);
    expect(await lines([given({}), given({ __op: 'u' }), given({ __op: 'c' })])).toEqual([
      'delete 1',
      'delete 1',
      'filtered',
    ]);
  });
});

describe("Debezium's placeholder for a large value", () => {
  const MARKER = '__debezium_unavailable_value';
  const bytes = [...Buffer.from(MARKER)];
  const forms = {
    text: MARKER,
    bytea: btoa(MARKER),
    'bytea in hexadecimal': Buffer.from(MARKER).toString('hex'),
    'text[]': [MARKER],
    'bytea[]': [btoa(MARKER)],
    'int[]': bytes,
    'uuid[]': ['b68a35a7-17ad-35b3-af2a-ae46edb4545a'],
    'numeric[]': bytes.map((byte) => ({ scale: 0, value: btoa(String.fromCharCode(byte)) })),
    hstore: { [MARKER]: MARKER },
    'hstore as JSON': JSON.stringify({ [MARKER]: MARKER }),
  };

  it.each(Object.entries(forms))('is never stored: %s', async (_, doc) => {
    const row = { id: 1, doc };
    const values = [row, { ...row, __deleted: 'false' }, event('u', null, row), event('c', null, row)];
    const given = values.map((value) => ({ key: { id: 1 }, value }));
    expect(await rig('vertex: id, encodings { doc: plain }').lines(given)).toEqual(
      Array(4).fill('rejected: value left out'),
    );
    expect(await rig('vertex: id, fields: []').lines(given)).toEqual(Array(4).fill('write 1'));
  });

  it('is known in an Avro array, and as the source of a transform', async () => {
    const { cells, avro } = rig('vertex: id');
    const fields = [
      { name: 'id', type: 'int' },
      { name: 'doc', type: { type: 'array', items: 'double' } },
    ];
    expect(await cells(avro({ type: 'record', name: 'V', fields }, { id: 1, doc: bytes }))).toBe(
      'rejected: value left out',
    );
    const flattening = rig(
      'vertex: id, fields: [doc_a], transforms: [{ type: Flatten, delimiter: _ }], optionalFields: [doc_a]',
    );
    expect(await flattening.cells({ id: 1, doc: { a: MARKER } })).toBe('rejected: value left out');
  });

  it.each([[`the text ${MARKER} is a placeholder`], [bytes.slice(1)], [Array(28).fill(95)], [bytes.with(27, 95)]])(
    'is not taken for a value that only resembles it: %j',
    async (doc) => expect(await rig('vertex: id').lines([{ value: { id: 1, doc } }])).toEqual(['write 1']),
  );
});

describe('change events whose key is not made of the ids', () => {
  const row = { id: 7, a: 1, b: 2 };
  const warningsFor = async (key: object | string | null, value: object = event('c', null, row), settings = EDGE) => {
    const { lines, warnings } = rig(settings);
    for (let batch = 0; batch < 2; batch++) await lines([{ key, value }]);
    return warnings;
  };

  it('give one warning that names message.key.columns', async () => {
    const warning = expect.stringMatching(/topic t are keyed .* wrong order\. .*message\.key\.columns to TABLE:a,b\.$/);
    for (const key of [{ id: 7 }, { id: 7, a: 1, b: 2 }, '7', null]) expect(await warningsFor(key)).toEqual([warning]);
    expect(await warningsFor({ id: 7 }, { ...row, __deleted: 'false' })).toEqual([warning]);
  });

  it('give none where one edge always has one key, or the records are no change events', async () => {
    for (const key of [{ a: 1, b: 2 }, { a: 1 }]) expect(await warningsFor(key)).toEqual([]);
    expect(await warningsFor('7', undefined, 'vertex: id')).toEqual([]);
    expect(await warningsFor({ id: 7 }, row)).toEqual([]);
  });
});

describe('ExtractNewRecordState in a config', () => {
  const entry = (more: string) =>
    rig(`vertex: id, fields: [name], transforms: [{ type: "io.debezium.transforms.ExtractNewRecordState", ${more} }]`);
  const events = [event('c', null, { id: 1, name: 'a' }), event('d', { id: 1, name: 'a' }, null)].map((value) => ({
    key: { id: 1 },
    value,
  }));

  it('changes nothing', async () => {
    const { lines, warnings } = entry('drop.tombstones: false, delete.handling.mode: rewrite, add.headers: "op,db"');
    expect([await lines(events), warnings]).toEqual([['write 1', 'delete 1'], []]);
  });

  it('warns of the settings that are not followed', async () => {
    const { lines, warnings } = entry('add.fields: "op,source.ts_ms", delete.tombstone.handling.mode: drop');
    expect(await lines(events)).toEqual(['write 1', 'delete 1']);
    expect(warnings).toEqual([expect.stringContaining('leaves out add.fields, delete.tombstone.handling.mode')]);
  });
});
