import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { compileJob } from '../../src/job/compile.ts';
import { parseHocon } from '../../src/job/hocon/index.ts';
import { loadJob } from '../../src/job/load.ts';
import { isPublished, isSubscribed } from '../../src/runtime/plan.ts';
import { needs, SHARED } from '../harness/requirements.ts';

const NEBULA = 'name: j, nebula { address.graph: ["h:9669"], user: root, pswd: secret, space: s }';
const kafka = (more: string, name = 'p') => `{ name: ${name}, type.source: kafka, vertex: id, ${more} }`;
const csv = (more: string) => `{ name: p, type.source: csv, path: a.csv, vertex: id, fields: [a], ${more} }`;

function compile(entries: string, top = '', env = {}) {
  return compileJob(parseHocon(`${NEBULA}\n${top}\ntags: [${entries}]`, 'j.conf', { env }), 'j.conf', connectors, env);
}

describe('filter and typePartition', () => {
  it('add their columns to those that are read, and a source is told the column and the value', () => {
    const { entries } = compile(
      `${csv('filter: "b > 1", typePartition: c')}, ${csv('typePartition { column: c, value: X }')}`,
    ).plan;
    expect(entries.map(({ columns, typePartition }) => [columns, typePartition])).toEqual([
      [['id', 'a', 'c', 'b'], { column: 'c', value: 'p', anyCase: true }],
      [['id', 'a', 'c'], { column: 'c', value: 'X', anyCase: false }],
    ]);
  });

  it('are part of what a round reads, so that one is not resumed with another filter', () => {
    const identity = (more: string) => compile(csv(more)).plan.entries.filter(isPublished)[0].input.identity;
    expect(new Set(['', 'filter: "a > 1"', 'filter: "a > 2"', 'typePartition: a'].map(identity)).size).toBe(4);
  });
});

describe('an entry that reads Kafka', () => {
  it('has a pattern that matches whole names', () => {
    const [{ input }] = compile(kafka('topicPattern: "a|b.c"')).plan.entries.filter(isSubscribed);
    expect(['a', 'b.c', 'ab', 'xb.c'].filter((topic) => input.pattern?.test(topic))).toEqual(['a', 'b.c']);
  });

  it('gives its service to a job that names no brokers', () => {
    const entry = kafka('topic: t, service: "a:1, PLAINTEXT://b"');
    expect(compile(entry, '', { KAFKA_BROKERS: 'e:5' }).plan.config['kafka.brokers']).toEqual([
      { host: 'a', port: 1 },
      { host: 'b', port: 9092 },
    ]);
    const { plan, ignored } = compile(entry, 'kafka.brokers: "c:3"');
    expect([plan.config['kafka.brokers'], ignored]).toEqual([[{ host: 'c', port: 3 }], ['service']]);
  });

  it("names Exchange's other keys as ignored", () => {
    const keys = 'interval.seconds: 10, maxOffsetsPerTrigger: 5, securityProtocol: PLAINTEXT, kerberos: false';
    expect(compile(kafka(`topic: t, ${keys}`)).ignored).toEqual([
      'interval.seconds',
      'maxOffsetsPerTrigger',
      'securityProtocol',
      'kerberos',
    ]);
  });

  needs('samples').it("compiles from Exchange's own template", () => {
    const { plan } = loadJob(path.join(SHARED, 'jobs/exchange-3/kafka.conf'), connectors, { overrides: [], env: {} });
    expect(plan.config['kafka.brokers']).toEqual([{ host: 'kafka.service.address', port: 9092 }]);
    expect(plan.entries.filter(isSubscribed).map(({ input }) => input.topics)).toEqual([
      ['topic-name'],
      ['topic-name'],
    ]);
  });
});

it('the schema registry is not taken from the environment', () => {
  const { config } = compile(csv(''), '', { SCHEMA_REGISTRY_URL: 'http://localhost:1' }).plan;
  expect(config['kafka.schemaRegistry.url']).toBeUndefined();
});

describe('a mistake is reported', () => {
  it.each([
    [csv('filter: "upper(a) = 1"'), /j\.conf:3: filter cannot be read at character 1: the function "upper"/],
    [csv('typePartition { colum: a }'), /typePartition must be the name of a column, or a block/],
    [kafka(''), /neither topic nor topicPattern/],
    [kafka('topic: t, topicPattern: t'), /both topic and topicPattern/],
    [kafka('topicPattern: "a)|(b"'), /topicPattern must be a regular expression/],
    [kafka('topic: j-dead-letters'), /is one that this job writes/],
    [`${csv('')}, ${kafka('topic: j.p', 'q')}`, /is one that this job writes/],
    [kafka('topic: t, startingOffsets: """{"t":{"0":23}}"""'), /startingOffsets must be one of earliest, latest/],
    [kafka('topic: t, securityProtocol: TLS'), /securityProtocol cannot be used/],
    [kafka('topic: t, kerberos: true'), /kerberos is not supported/],
    [kafka('topic: t, encodings.born: day'), /encodings of "born" must be .* Did you mean "days"/],
    [`${kafka('topic: t, service: "a:1"')}, ${kafka('topic: t, service: "b:1"', 'q')}`, /one Kafka cluster/],
  ])('in %s', (entries, message) => {
    expect(() => compile(entries)).toThrow(message);
  });

  it.each([
    ['url: "http://h", password: x', /password needs kafka\.schemaRegistry\.user/],
    ['url: "https://h", certFile: x', /certFile needs kafka\.schemaRegistry\.keyFile/],
    ['url: "http://h", caFile: x', /starts with https/],
  ])('in the registry settings %s', (settings, message) => {
    expect(() => compile(csv(''), `kafka.schemaRegistry { ${settings} }`)).toThrow(message);
  });
});
