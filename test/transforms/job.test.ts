import { describe, expect, it } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { type Problems, type SourceBatch, type SourceConnector } from '../../src/api/index.ts';
import { compileJob } from '../../src/job/compile.ts';
import { parseHocon } from '../../src/job/hocon/index.ts';
import { isPublished, isSubscribed, type PublishedEntry } from '../../src/runtime/plan.ts';
import {
  type FlatKeyError,
  routedTopic,
  transformBlocks,
  transformCatalogue,
  transformList,
} from '../../src/transforms/index.ts';
import { scratch } from '../harness/job.ts';
import { never, quiet } from '../harness/kafka.ts';

const NEBULA = 'name: j, nebula { address.graph: ["127.0.0.1:1"], user: root, pswd: secret, space: s }';
const CSV = 'type.source: csv, path: a.csv, header: true, fields: [a]';
const JSON_LINES = 'type.source: json, path: a.json';
const KAFKA = 'type.source: kafka, topic: t, fields: [a]';

function entryOf(input: string, more = '', own = connectors) {
  const text = `${NEBULA}\ntags: [{ name: p, vertex: id\n${input}\n${more} }]`;
  return compileJob(parseHocon(text, 'j.conf', { env: {} }), 'j.conf', own, {}).plan.entries[0];
}
const published = (more: string, input = CSV) => entryOf(input, more) as PublishedEntry;

async function read(input: string, transforms: string, content: string) {
  const { input: own, columns } = published(`transforms: [${transforms}]`, input);
  const { folder } = scratch({ 'a.csv': content, 'a.json': content });
  const source = own.connector.open(own.config, { directory: folder, log: quiet });
  const batches: SourceBatch[] = [];
  for await (const batch of source.read((await source.splits(never))[0], { columns }, never)) batches.push(batch);
  return {
    rows: batches.flatMap(({ rows, lines }) =>
      Array.from({ length: rows.length }, (_, row) => ({
        line: lines[row],
        ...Object.fromEntries(rows.schema.map(({ name }, column) => [name, rows.text(row, column)])),
      })),
    ),
    bad: batches.flatMap(({ unreadable }) =>
      unreadable.map(({ line, raw, error }) => `${line} ${error.message} ${error.value} ${raw}`),
    ),
  };
}

describe('in a source', () => {
  it('transforms run in their order, on the columns that lead to those of the entry', async () => {
    const transforms = `{ type: ReplaceField, renames: "uid:id, years:b" }, { type: Cast, spec: "id:int64, b:float64" }
      { type: InsertField, topic.field: a }, { type: RegexRouter, regex: "j[.](.*)", replacement: "$1" }
      { type: InsertField, static { field: c, value: x }, topic.field: d }`;
    const { rows, bad } = await read(
      `${CSV}, fields: [a, b, c, d]`,
      transforms,
      'uid,other,years\n007,z,1\n8,z,old\n9,z,',
    );
    expect(rows).toEqual([
      { line: 2, id: '7', a: 'j.p', b: '1.0', c: 'x', d: 'p' },
      { line: 4, id: '9', a: 'j.p', b: null, c: 'x', d: 'p' },
    ]);
    expect(bad).toEqual([expect.stringMatching(/^3 column b is "old", of which Cast cannot make float64.*"id":"8"/)]);
  });

  it('nested values are extracted and flattened, whichever way a name is split', async () => {
    const transforms = '{ type: ExtractField, field: body }, { type: Flatten, delimiter: _ }';
    const lines = ['{"id":1,"home":{"zip_code":"0150"}}', '{"id":2,"home_zip":{"code":7}}', '{"id":3}', 'null', '"x"'];
    const content = lines.map((body) => `{"body":${body}}\n`).join('');
    const { rows, bad } = await read(`${JSON_LINES}, fields: [home_zip_code]`, transforms, content);
    expect(rows.map(Object.values)).toEqual([
      [1, '1', '0150'],
      [2, '2', '7'],
      [3, '3', null],
    ]);
    expect(bad).toEqual([
      expect.stringMatching(/^4 column body is NULL/),
      expect.stringMatching(/^5 .* not an object/),
    ]);
  });

  const mask = (field: string) => `{ type: MaskField, fields: "${field}" }`;
  const nested = '{"id":1,"u":{"card":{"no":"4111"},"n":2}}';
  it.each([
    [
      'in a row that another cast rejects',
      `${CSV}, fields: [a, b]`,
      `{ type: Cast, spec: "b:int8" }, ${mask('a')}`,
      'id,a,b\n1,4111,x',
    ],
    ['by its own failed cast', CSV, `{ type: Cast, spec: "a:int8" }, ${mask('a')}`, 'id,a\n1,4111'],
    ['in a row that cannot be read', CSV, mask('a'), 'id,a\n1,0\n2,4111,4111,"4111'.concat('"\n')],
    ['under a later name', CSV, `${mask('b')}, { type: ReplaceField, renames: "b:a" }`, 'id,b\n1,4111'],
    ['by a path into it', `${JSON_LINES}, fields: [u.card.no], nebula.fields: [a]`, mask('u'), nested],
    [
      'by the column that holds it',
      `${JSON_LINES}, fields: [u, u.card], nebula.fields: [a, b]`,
      mask('u.card.no'),
      nested,
    ],
    ['by that column where all are read', JSON_LINES, mask('u.card.no'), nested],
    [
      'by an object that was flattened',
      `${JSON_LINES}, fields: [u, u_card, u_n]`,
      `{ type: Flatten, delimiter: _ }, ${mask('u_card_no')}`,
      nested,
    ],
  ])('a masked value is not given away %s', async (_, input, transforms, content) => {
    const outcome = await read(input, transforms, content);
    expect(outcome.rows.length + outcome.bad.length).toBeGreaterThan(0);
    expect(JSON.stringify(outcome)).not.toContain('4111');
  });

  it.each([CSV, 'type.source: csv, path: a.csv, header: true'])('a misspelled mask is an error (%#)', async (input) => {
    await expect(read(input, mask('crad'), 'id,a,card\n1,2,3')).rejects.toThrow(/no column "crad".*"card"/);
  });

  it('the source is not told to skip rows by a column that is transformed', async () => {
    const hints: unknown[] = [];
    const spy: SourceConnector = {
      ...connectors.sources[0],
      open: ({ selection }) => ({
        splits: async () => [],
        close: async () => {},
        async *read(_, { since }) {
          hints.push([selection?.typePartition?.column, since?.column]);
          yield* [];
        },
      }),
    };
    for (const field of ['kind', 'at', 'a']) {
      const more = `typePartition: kind, transforms: [{ type: Cast, spec: "${field}:int32" }]`;
      const { input } = entryOf(CSV, more, { ...connectors, sources: [spy] }) as PublishedEntry;
      const since = { column: 'at', kind: 'number', value: '1' } as const;
      const source = input.connector.open(input.config, { directory: '/', log: quiet });
      await source.read({ id: '', name: '', version: '' }, { since }, never)[Symbol.asyncIterator]().next();
    }
    expect(hints).toEqual([
      [undefined, 'at'],
      ['kind', undefined],
      ['kind', 'at'],
    ]);
  });
});

describe('an entry', () => {
  it('that has no transforms is what it was', () => {
    const { transforms, input } = published('');
    expect([transforms, input.connector]).toEqual([undefined, connectors.sources[0]]);
  });

  it('has another identity with other transforms, and another destination with other sinkTransforms', () => {
    const cast = (type: string) => `[{ type: Cast, spec: "a:${type}" }]`;
    const inputs = [
      '',
      `transforms: ${cast('int8')}`,
      `transforms: ${cast('int16')}`,
      `sinkTransforms: ${cast('int8')}`,
    ].map((more) => published(more).input);
    expect(new Set(inputs.map(({ identity }) => identity)).size).toBe(4);
    expect(inputs.map(({ destination }) => destination === inputs[0].destination)).toEqual([true, true, true, false]);
  });

  it('publishes to the topic that RegexRouter gives, what its sinkTransforms need', () => {
    const entry = published(`transforms: [{ type: RegexRouter, regex: "j[.](.*)", replacement: "graph-$1" }]
      sinkTransforms: [{ type: ReplaceField, renames: "b:a" }]`);
    expect([isPublished(entry), entry.input.topic, entry.columns]).toEqual([true, 'graph-p', ['id', 'b']]);
  });

  const when = (type: string) => `predicate { type: ${type} }`;
  it.each([
    [CSV, 'transforms: [{ type: Csat }]', /j.conf:4: transforms item 1: type must be one of .* Did you mean "Cast"/],
    [
      CSV,
      'transforms: [{ type: Cast, spek: x }]',
      /spec is missing.*spek is not a setting of Cast. Did you mean "spec"/,
    ],
    [CSV, 'transforms: [{ type: Cast, spec: "a:int" }]', /spec has a type that must be one of int8/],
    [CSV, 'transforms: [{ type: Cast, spec: int8 }]', /whole of a row.*field:type/],
    [CSV, 'transforms: Cast', /must be a list/],
    [CSV, 'transforms: [{ type: Filter, negate: true }]', /negate needs a predicate/],
    [CSV, 'transforms: [{ type: Filter, predicate: p }]', /predicate must be a block/],
    [CSV, 'transforms: [{ type: TimestampConverter, field: a, target.type: string, format: "YYYY" }]', /has YYYY/],
    [CSV, 'transforms: [{ type: RegexRouter, regex: "(?!a).*", replacement: x }]', /no look-around/],
    [CSV, 'transforms: [{ type: RegexRouter, regex: "(.*)", replacement: "$2" }]', /no such group/],
    [CSV, 'transforms: [{ type: RegexRouter, regex: ".*", replacement: "a b" }]', /cannot be the name of a topic/],
    [
      CSV,
      'transforms: [{ type: "Cast$Key", spec: int8 }]',
      /tag p: Cast\$Key cannot be used here: .*made from its ids/,
    ],
    [CSV, 'transforms: [{ type: MaskField, fields: id }]', /MaskField cannot be used here: "id" is an id/],
    [CSV, 'mode: incremental, cursor: c, transforms: [{ type: MaskField, fields: c }]', /"c" is the cursor/],
    [CSV, 'transforms: [{ type: ReplaceField, exclude: a }]', /leaves no field "a"/],
    [CSV, 'transforms: [{ type: InsertField, timestamp.field: a }]', /Move it to sinkTransforms/],
    [CSV, `transforms: [{ type: Filter, ${when('RecordIsTombstone')} }]`, /reads no tombstones/],
    [CSV, `sinkTransforms: [{ type: Filter, ${when('HasHeaderKey, name: h')} }]`, /no headers/],
    [CSV, 'sinkTransforms: [{ type: Cast, spec: "id:int8" }]', /already keyed and kept in order/],
    [JSON_LINES, 'transforms: [{ type: Flatten }]', /Name the wanted ones/],
    [KAFKA, 'transforms: [{ type: InsertField, offset.field: id }]', /row's own data/],
    [
      KAFKA,
      'transforms: [{ type: MaskField, fields: b }, { type: ReplaceField, renames: "b:id" }]',
      /MaskField cannot/,
    ],
    [KAFKA, `transforms: [{ type: Cast, spec: "id:int8", ${when('HasHeaderKey, name: h')} }]`, /depend on a header/],
    [KAFKA, 'transforms: [{ type: "Cast$Key", spec: int8 }]', /a tombstone would miss its row/],
    [
      KAFKA,
      `transforms: [{ type: RegexRouter, regex: a, replacement: b, ${when('RecordIsTombstone')} }]`,
      /different ways/,
    ],
  ])('is refused with %s and %s', (input, more, message) => {
    expect(() => entryOf(input, more)).toThrow(message);
  });
});

describe('a pattern that would backtrack for years', () => {
  const [pattern, topic] = ['(a+)+b', 'a'.repeat(249)];

  it('is answered in a transform', () => {
    expect(routedTopic(transformList.parse([{ type: 'RegexRouter', regex: pattern, replacement: 'x' }]), topic)).toBe(
      topic,
    );
  });

  it('is given up as topicPattern', () => {
    const [{ input }] = [entryOf(`type.source: kafka, topicPattern: "${pattern}"`)].filter(isSubscribed);
    expect(() => input.pattern?.test(topic)).toThrow('topicPattern takes too long');
    expect(input.pattern?.test('aab')).toBe(true);
  });
});

describe("Connect's flat keys", () => {
  const PACKAGE = 'org.apache.kafka.connect.transforms';
  const config = {
    name: 'c',
    transforms: 'a, a.b',
    'transforms.a.type': `${PACKAGE}.InsertField$Value`,
    'transforms.a.static.field': 'f',
    'transforms.a.static.value': 'v',
    'transforms.a.b.type': `${PACKAGE}.Filter`,
    'transforms.a.b.predicate': 'p',
    'transforms.a.b.negate': 'true',
    'transforms.unlisted.type': 'anything',
    predicates: 'p',
    'predicates.p.type': `${PACKAGE}.predicates.TopicNameMatches`,
    'predicates.p.pattern': 'keep.*',
  };

  it('become blocks that a job takes', () => {
    const blocks = transformBlocks(config);
    expect(entryOf(KAFKA, `transforms: ${JSON.stringify(blocks)}`).transforms?.entering.transforms).toHaveLength(2);
    expect(['keep1', 'other'].map((topic) => routedTopic(transformList.parse(blocks), topic))).toEqual([
      'keep1',
      undefined,
    ]);
    expect(transformBlocks({ name: 'c' })).toEqual([]);
  });

  it.each([
    [{ transforms: 'a,a,a.b' }, 'transforms'],
    [{ transforms: 'a,a.b,c' }, 'transforms.c.type'],
    [{ 'transforms.a.statik': 'x' }, 'transforms.a.statik'],
    [{ 'transforms.a.topic.field': 'f' }, 'transforms.a.type'],
    [{ 'transforms.a.b.predicate': 'q' }, 'transforms.a.b.predicate'],
    [{ 'predicates.p.pattern': '(' }, 'predicates.p.pattern'],
    [{ 'predicates.p.type': 'Nope' }, 'predicates.p.type'],
  ])('with %j are refused under the key at fault', (change, key) => {
    let errors: readonly Error[] = [];
    try {
      transformBlocks({ ...config, ...change });
    } catch (error) {
      errors = (error as Problems).errors;
    }
    expect(errors.map((error) => [(error as FlatKeyError).key, error.message.split(' ')[0]])).toEqual([[key, key]]);
  });

  it('are all in the catalogue, under the names of its classes', () => {
    const keysOf = (name: string) => Object.keys(transformCatalogue.find((own) => own.class === name)?.settings ?? {});
    expect(keysOf(`${PACKAGE}.Cast$Key`)).toContain('spec');
    expect(keysOf(`${PACKAGE}.predicates.HasHeaderKey`)).toEqual(['name']);
    expect(keysOf('io.debezium.transforms.ExtractNewRecordState')).toContain('delete.tombstone.handling.mode');
    expect(transformCatalogue).toHaveLength(21);
  });
});
