import { constants, generateKeyPairSync, publicEncrypt } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { loadJob, type LoadOptions } from '../../src/job/load.ts';
import { isPublished } from '../../src/runtime/plan.ts';
import { scratch } from '../harness/job.ts';
import { needs, SHARED } from '../harness/requirements.ts';

const NEBULA = 'nebula { addresses: ["old:3699"], user: u, pswd: p, space: s }';
const env = { HIVE_SERVER: 'h:1', NEBULA_ADDRESS: 'g:1', NEBULA_USER: 'me', NEBULA_PASSWORD: 'pw' };

function load(text: string, overrides: string[] = [], more: Partial<LoadOptions> = {}) {
  const loaded = loadJob(scratch().write('j.conf', text), connectors, { overrides, env, ...more });
  const { entries, sinks } = loaded.plan;
  return {
    ...loaded,
    entries,
    graph: sinks[0].config,
    sources: entries.filter(isPublished).map(({ input }) => input.config),
  };
}

const tag = (body: string) => `${NEBULA}\ntags: [{ name: t\n${body} }]`;
const plain = tag('type: csv, path: a, vertex: _c0');
const field = (name: string, property: string) => ({ name, property });

describe('a job of Spark Writer', () => {
  const job = tag('type: JSON, path: a, vertex: id, fields { z: last, user.id: first }');

  it('has a plain type, and a map from column to property', () => {
    const { entries, sources, graph } = load(job);
    expect(entries[0].mapping.fields).toMatchObject([field('z', 'last'), field('user.id', 'first')]);
    expect([sources[0].type, graph['nebula.address.graph']]).toEqual(['json', [{ host: 'old', port: 3699 }]]);
    expect(load(tag('type: csv, path: a, vertex: _c0, fields {}')).entries[0].mapping.fields).toEqual([]);
  });

  it.each([
    ['nebula.addresses=new:1', 'tags.0.type=orc'],
    ['nebula.address.graph=new:1', 'tags.0.type.source=orc'],
  ])('takes --set %s and %s', (...overrides) => {
    const { sources, graph } = load(job, overrides);
    expect([sources[0].type, graph['nebula.address.graph']]).toEqual(['orc', [{ host: 'new', port: 1 }]]);
  });

  it('takes --set in place of a variable that is not set', () => {
    expect(load(tag('type: csv, path: ${P}, vertex: _c0'), ['tags.0.path=x']).sources[0].entry.path).toBe('x');
  });

  it("has its errors on the user's line", () => {
    expect(() => load(tag('path: a, vertex: id\ntype: jsn'))).toThrow(/j\.conf:4: .*Did you mean "json"/);
  });

  it('names its brokers as servers, and is warned that key and value are fields now', () => {
    const { plan, warnings } = load(tag('type: kafka, servers: "k:1", topic: x, vertex: key, fields { value: v }'));
    expect(plan.config['kafka.brokers']).toEqual([{ host: 'k', port: 1 }]);
    expect(warnings).toEqual([expect.stringMatching(/j\.conf:2: key and value are read as fields/)]);
  });
});

describe("Exchange 1's csv.fields", () => {
  const edge = (more: string) =>
    `${NEBULA}\nedges: [{ name: e, type.source: csv, path: a, fields: [w], source: b, target.field: A, ranking: r\n${more} }]`;

  it('names columns by position, and the properties keep those names', () => {
    expect(load(edge('csv.fields: [a, b, r, w]')).entries[0].mapping).toMatchObject({
      key: [{ name: '_c1' }, { name: '_c0' }, { name: '_c2' }],
      fields: [field('_c3', 'w')],
    });
  });

  it.each([
    ['csv.fields: [a, b, A]', /:3: csv.fields has "a" twice/],
    ['csv.fields: [a, b], header: true', /:3: csv.fields cannot rename/],
    ['csv.fields: [a, [b]]', /:3: csv.fields must be a list of names/],
  ])('is refused as %s', (more, message) => expect(() => load(edge(more))).toThrow(message));
});

describe("the SST generator's mapping", () => {
  const mapping = (more = '') => `{ "db": { "partitions": 3, // a comment
    "tags": [{ "table_name": "n", "tag_name": "t", "primary_key": "k", "date_partition_key": "dt", "type_partition_key": "f"
      ${more} }] } }`;
  const renamed = mapping('"mappings": [{ "p": { "name": "c", "type": "string" } }]');

  it('reads a Hive table into hashed ids, leaving the keys out of the default mapping', () => {
    const { entries, sources, graph } = load(mapping(), ['latest_date_input=2024-01-31', 'limit_input=5']);
    expect(graph).toMatchObject({ 'nebula.space': 'db', 'nebula.user': 'me', 'nebula.pswd': 'pw' });
    expect(sources[0].entry).toMatchObject({
      table: ['db', 'n'],
      'datePartition.field': 'dt',
      'datePartition.value': '2024-01-31',
      limit: 5,
    });
    expect(entries[0]).toMatchObject({
      mapping: { key: [{ name: 'k', as: 'hash' }], fields: 'all' },
      typePartition: { column: 'f', value: 't' },
      target: { settings: { excludeFields: ['k', 'dt', 'f'] } },
    });
  });

  it('takes --set with its own keys and with ours', () => {
    const { sources, graph, entries } = load(mapping(), [
      'tags.0.limit=7',
      'db.tags.0.table_name=o.m',
      'nebula.space=s',
      'db.key_policy=none',
    ]);
    expect([sources[0].entry, graph, entries[0].mapping.key[0]]).toMatchObject([
      { table: ['o', 'm'], limit: 7 },
      { 'nebula.space': 's' },
      { as: 'id' },
    ]);
  });

  it('follows the manual on which name is the column, and warns until mapping_key settles it', () => {
    const [manual, code] = [load(renamed), load(renamed, ['mapping_key=column'])];
    expect([manual.entries[0].mapping.fields, manual.warnings]).toMatchObject([
      [field('c', 'p')],
      [expect.stringMatching(/:3: taking "p"/)],
    ]);
    expect([code.entries[0].mapping.fields, code.warnings]).toMatchObject([[field('p', 'c')], []]);
  });

  it.each([
    [mapping().replace('primary_key', 'primary'), [], /:2: this entry of tags needs primary_key/],
    [mapping('"mapings": []'), [], /:3: "mapings" is not a setting/],
    [mapping('"mappings": [{ "p": "c" }]'), [], /:3: mappings must be a list such as/],
    [mapping(), ['string_value_charset_input=GBK'], /"gbk" is not supported\. Strings are stored as UTF-8/],
    [mapping(), ['db.key_policy=uuid'], /key_policy "uuid" is not supported/],
    [mapping(), ['other.tags=[{ table_name: x }]'], /Move "other" to a file of its own/],
  ])('is refused for fault %#', (text, overrides, message) => expect(() => load(text, overrides)).toThrow(message));
});

describe('nebula.enableRSA', () => {
  const pair = () => generateKeyPairSync('rsa', { modulusLength: 1024 });
  const { publicKey, privateKey } = pair();
  const secret = publicEncrypt(
    { key: publicKey, padding: constants.RSA_PKCS1_PADDING },
    Buffer.from('密码 x'),
  ).toString('base64');
  const withKey = (key = privateKey) => [
    'nebula.enableRSA=true',
    `nebula.pswd=${secret}`,
    `nebula.privateKey=${key.export({ format: 'der', type: 'pkcs8' }).toString('base64')}`,
  ];

  it('decrypts the password, and leaves it alone when it is false', () => {
    expect(load(plain, withKey()).graph['nebula.pswd']).toBe('密码 x');
    expect(load(plain, ['nebula.enableRSA=false']).graph['nebula.pswd']).toBe('p');
  });

  it('refuses another key, a damaged one and a plain password, and repeats none of them', () => {
    const undecryptable =
      /^--set: nebula.pswd cannot be decrypted with nebula.privateKey\. Give the pair [a-z ,]+nebula.enableRSA: false\.$/;
    expect(() => load(plain, withKey(pair().privateKey))).toThrow(undecryptable);
    expect(() => load(plain, [...withKey(), 'nebula.pswd=sesame'])).toThrow(undecryptable);
    expect(() => load(plain, [...withKey(), 'nebula.privateKey=AAAA'])).toThrow(/needs nebula.privateKey/);
  });
});

describe('-v with -p', () => {
  it.each(['hdfs://n/t/dt=2024/h=1', '/t/{dt=1,dt=2}/x', '/a,b/c=d'])('keeps all of the path %s', (given) => {
    expect(load(plain, [], { paths: `z=1,a=${given},y=2` }).sources[0].entry.path).toBe(given);
  });

  it('refuses a name that it lacks, and text that is no pair', () => {
    expect(() => load(plain, [], { paths: 'b=x' })).toThrow(/:3: with -v, path "a" is a name, but -p has only b/);
    expect(() => load(plain, [], { paths: 'a' })).toThrow(/-p must be of the form/);
  });
});

describe('what is not supported', () => {
  it.each([
    ['type.source: Neo4j, server: x, vertex: a', /^[^\n]*:3: the source neo4j is not supported\. Export[^\n]*$/],
    ['type: socket, vertex: a', /the source socket is not supported.*Kafka/],
    ['type: csv, path: a, vertex { field: a, policy: UUID }', /vertex.policy uuid is not supported.*Use policy: hash/],
    ['type: csv, path: a, latitude: a, longitude: b', /latitude and longitude are not supported/],
  ])('is refused by name: %s', (body, message) => expect(() => load(tag(body))).toThrow(message));

  it('includes a job file on HDFS', () => {
    expect(() => loadJob('hdfs://n/j.conf', connectors, { overrides: [], env })).toThrow(/hdfs dfs -get/);
  });

  needs('samples').it("includes none of Exchange 3's templates", () => {
    const folder = path.join(SHARED, 'jobs/exchange-3');
    const compile = (name: string) => loadJob(path.join(folder, name), connectors, { overrides: [], env });
    expect(fs.readdirSync(folder).map((name) => compile(name).plan.entries.length)).toEqual([2, 2, 2, 2, 2, 2, 2]);
  });
});
