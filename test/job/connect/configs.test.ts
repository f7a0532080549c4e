import fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { connectors } from '../../../connectors/index.ts';
import { localFolder } from '../../../connectors/nebula-sst-sink/settings.ts';
import { Access } from '../../../src/job/access.ts';
import { compileConnector } from '../../../src/job/connect/compile-connector.ts';
import { flatten, unflatten } from '../../../src/job/connect/flat.ts';
import { Plugins } from '../../../src/job/connect/plugins.ts';
import { masked } from '../../../src/job/connect/secrets.ts';
import { splitJob } from '../../../src/job/connect/submit.ts';
import { type HoconValue, parseHocon } from '../../../src/job/hocon/index.ts';
import { jobText, loadJob } from '../../../src/job/load.ts';
import { type EntryPlan, isPublished } from '../../../src/runtime/plan.ts';
import { scratch } from '../../harness/job.ts';

const plugins = new Plugins(connectors);
const env = { NEBULA_PASSWORD: 'secret', HIVE_SERVER: 'hive:10000', HBASE_REST_URL: 'http://hbase:8080' };
const full = Access.full(env);

const plain = (value: HoconValue): unknown =>
  value.kind === 'object'
    ? Object.fromEntries([...value.fields].map(([key, own]) => [key, plain(own)]))
    : value.kind === 'list'
      ? value.items.map(plain)
      : value.text;

test('a job comes back whole from its flat keys', () => {
  const text = fc.oneof(fc.string(), fc.constantFrom('[]', '["a"]', '"[]"', '"\\"[]\\""', '"a"', 'a,b', '[1]'));
  const key = fc.stringMatching(/^[a-c]{1,2}$/);
  const { block } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      text,
      fc.array(text),
      tie('block'),
      fc.array(tie('block'), { minLength: 1, maxLength: 12 }),
    ),
    block: fc.dictionary(key, tie('value'), { minKeys: 1, maxKeys: 3, noNullPrototype: true }),
  }));
  fc.assert(
    fc.property(block, (job) => {
      expect(plain(unflatten(flatten(parseHocon(JSON.stringify(job), 'job', { env: {} })), 'job'))).toEqual(job);
    }),
    { seed: 7, numRuns: 200 },
  );
});

const MIXED = `name: mixed, allowUnknownKeys: true, hive { server: "hive:10000", password: hunter2 }, spark.cores: 1, kafka.brokers: ["k:1"]
  nebula { address.graph: ["g:9669"], user: root, pswd: \${NEBULA_PASSWORD}, space: s }
  tags: [
    { name: t, type.source: csv, path: "a,b.csv", vertex: id, nullValues: [",", " "], filter: "n > 1"
      operation { field: op, delete: [D] }, defaults { a: 0, b.column: c }, colour: red }
    { name: t, type.source: hive, exec: "select * from t", mode: mirror, vertex { field: id, policy: hash } }
    { name: "名", type.source: kafka, topic: [x, y], vertex: id, encodings { "2020": days } }
  ]
  edges: [{ name: e, type.source: json, path: e, source: a, target: b, tasks: 2, transforms: [{ type: Cast, spec: "a:int64" }] }]`;

describe("a job's connectors", () => {
  const traits = (entry: EntryPlan) => {
    const own = isPublished(entry) ? [entry.input.topic, entry.input.identity, entry.input.destination] : entry.input;
    return [entry.id, entry.digest, entry.columns, own];
  };
  const examples = fs.readdirSync('config').filter((name) => name.endsWith('.conf'));

  test.each(['mixed', ...examples])('have the topics, identities and groups that run gives it: %s', (name) => {
    const file = name === 'mixed' ? scratch().write('job.conf', MIXED) : `config/${name}`;
    const { plan } = loadJob(file, connectors, { env, overrides: [] });
    const compiled = splitJob(jobText(file), plugins, full).connectors.map((own) =>
      compileConnector(own.name, own.config, plugins, full),
    );
    const side = (type: string) =>
      compiled.filter(({ plugin }) => plugin.type === type).flatMap((own) => own.plan.entries);
    expect(side('source').map(traits)).toEqual(plan.entries.filter(isPublished).map(traits));
    expect(side('sink').map((entry) => [entry.sink.group, traits(entry)])).toEqual(
      plan.entries.map((entry) => [entry.sink.group, traits(entry)]),
    );
    expect(compiled.map((own) => own.plan.directory)).toEqual(compiled.map(() => plan.directory));
  });

  test("give a mirror its siblings' settings, so that it can read their sources, and make it publish only its own", () => {
    const text = `name: j, hive.server: "hive:10000", nebula { address.graph: ["g:1"], user: u, pswd: p, space: s }
      tags: [
        { name: t, type.source: csv, path: a.csv, vertex: id, mode: mirror }
        { name: other, type.source: csv, path: b.csv, vertex: id, mode: mirror }
        { name: t, type.source: hive, table: db.t, vertex: id, mode: incremental }
      ]`;
    const { plan } = loadJob(scratch().write('job.conf', text), connectors, { env: {}, overrides: [] });
    const sources = splitJob({ text, file: 'job' }, plugins, full).connectors.slice(0, 3);
    const entries = sources.flatMap(({ name, config }) => compileConnector(name, config, plugins, full).plan.entries);
    expect(entries.map(traits)).toEqual(plan.entries.map(traits));
    expect(entries.map(({ siblings }) => siblings?.map(traits))).toEqual([
      [traits(plan.entries[2])],
      undefined,
      undefined,
    ]);
    expect(sources.map(({ config }) => config['hive.server'])).toEqual(['hive:10000', undefined, 'hive:10000']);
  });

  test('each hold only the secrets that they need, and show none', () => {
    const split = splitJob({ text: MIXED, file: 'job' }, plugins, full).connectors;
    const secrets = (config: Record<string, string>) => [config['hive.password'], config['nebula.pswd']].join('|');
    expect(split.map(({ config }) => secrets(config))).toEqual(['|', 'hunter2|', '|', '|${env:NEBULA_PASSWORD}']);
    expect(secrets(masked(split[1].config, plugins))).toBe('[hidden]|');
    expect(split.map(({ config }) => config['tasks.max'])).toEqual(['1', '1', '2', '88']);
  });
});

describe('a flat config', () => {
  const sink = {
    'connector.class': 'NebulaSink',
    'nebula.space': 's',
    'nebula.address.graph': 'g:1',
    'nebula.user': 'u',
    'nebula.pswd': 'p',
    'tags.0.name': 't',
    'tags.0.vertex': 'id',
  };
  const source = {
    'connector.class': 'nebula.connect.FileSourceConnector',
    'tags.0.name': 't',
    'tags.0.vertex': 'id',
    'tags.0.path': 'a.csv',
  };
  const compile = (config: Record<string, string>, access = full) =>
    compileConnector('my sink', config, plugins, access).plan;

  test("has Connect's defaults and names", () => {
    const plan = compile({
      ...sink,
      topics: 'a, b',
      'tags.0.fields': 'x,y',
      'value.converter.schema.registry.url': 'http://r',
    });
    expect(plan.entries[0]).toMatchObject({
      input: { topics: ['a', 'b'] },
      needs: ['id', 'x', 'y'],
      sink: { group: 'connect-my sink' },
    });
    expect(plan.config).toMatchObject({ 'errors.tolerance': 'none', 'kafka.schemaRegistry.url': 'http://r' });
    expect(compile({ ...source, job: 'j' }).entries[0].input).toMatchObject({ topic: 'j.t', config: { type: 'csv' } });
  });

  test.each([
    [{ ...sink }, /^tags\.0: this entry has neither topic nor topicPattern/],
    [{ ...sink, topics: 'a', 'tags.0.topic': 'b' }, /^topics: no entry reads it/],
    [{ ...sink, topics: 'a', 'tags.0.feilds': 'b' }, /^tags\.0\.feilds: .* Did you mean "fields"\?/],
    [{ ...sink, topics: 'a', 'value.converter': 'LongConverter' }, /^value\.converter: .* JSON, Avro/],
    [{ ...sink, topics: 'a', 'consumer.override.group.id': 'x' }, /^consumer\.override\.group\.id: /],
    [
      { ...source, 'tags.0.type.source': 'kafka', 'tags.0.topic': 'a', 'tags.0.path': undefined },
      /FileSourceConnector does not run it/,
    ],
    [
      { ...source, 'tags.1.name': 'u', 'tags.1.vertex': 'id', 'tags.1.path': 'b' },
      /^tags\.1: tag u: a source has one entry/,
    ],
  ])('is refused with its key and a remedy: %#', (config, message) => {
    expect(() => compile(JSON.parse(JSON.stringify(config)))).toThrow(message);
  });

  test('from the API cannot choose a program', () => {
    const config = {
      'connector.class': 'HbaseSink',
      'hbase.path': 'hdfs://n/x',
      'hbase.command': 'sh,-c,id',
      topics: 'a',
    };
    expect(() => compile(config, Access.limited({}, [], []))).toThrow(
      /^hbase\.command: a config from the API cannot choose a program/,
    );
  });
});

test('every setting that names something local is marked, so that a config from the API is limited to its folders', () => {
  const keys = plugins.all.flatMap((plugin) => Object.entries(plugins.settingsOf(plugin)));
  const unmarked = keys.filter(
    ([key, { file, program }]) =>
      /(\.path|file|folder|local|output|directory|command)$/i.test(key) && !file && !program,
  );
  expect(unmarked.map(([key]) => key)).toEqual([]);
});

test("a variable in one of Exchange's settings that is translated by its value is refused, not misread", () => {
  const text = `nebula { address.graph: ["g:1"], user: u, pswd: p, space: s, ssl.enable.graph: \${SSL} }
    tags: [{ name: t, type.source: csv, path: a, vertex: _c0 }]`;
  expect(() => splitJob({ text, file: 'job' }, plugins, Access.full({ SSL: 'true' }))).toThrow(
    /cannot take from a variable/,
  );
});

test("the SST sink's folder is the one that was checked, whatever a URL's parser would make of it", () => {
  const folders = ['file:///data/.\t./other', 'file:///data/..#x'].map((given) =>
    localFolder({ 'nebula.path.local': given } as never, '/'),
  );
  expect(folders).toEqual(['/data/.\t./other', '/data/..#x']);
});
