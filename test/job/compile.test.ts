import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { compileJob } from '../../src/job/compile.ts';
import { parseHocon } from '../../src/job/hocon/index.ts';
import { loadJob } from '../../src/job/load.ts';
import { isPublished } from '../../src/runtime/plan.ts';
import { scratch } from '../harness/job.ts';
import { needs, SHARED } from '../harness/requirements.ts';

const NEBULA = 'nebula { address.graph: ["h:9669"], user: root, pswd: secret, space: s }';
const tag = (more = '', name = 'p') => `{ name: ${name}, type.source: csv, path: a.csv, vertex: _c0\n${more} }`;

function compile(body: string, env = {}, overrides: string[] = []) {
  return compileJob(
    parseHocon(`${NEBULA}\n${body}`, 'dir/load.conf', { env, overrides }),
    'dir/load.conf',
    connectors,
    env,
  );
}

const topics = (body: string) =>
  compile(body)
    .plan.entries.filter(isPublished)
    .map(({ input }) => input.topic);

describe('a job', () => {
  it('takes its name from the space and the file, and its brokers from the job, the environment or the default', () => {
    const brokers = (more: string, env = {}) => compile(`${more}\ntags: [${tag()}]`, env).plan.config['kafka.brokers'];
    expect(topics(`tags: [${tag()}]`)).toEqual(['s-load.p']);
    expect(brokers('')).toEqual([{ host: 'localhost', port: 9092 }]);
    expect(brokers('', { KAFKA_BROKERS: 'a:1, [::1]:2' })).toEqual([
      { host: 'a', port: 1 },
      { host: '::1', port: 2 },
    ]);
    expect(brokers('kafka.brokers: ["b:3"]', { KAFKA_BROKERS: 'a:1' })).toEqual([{ host: 'b', port: 3 }]);
  });

  it('takes values from the environment and from --set', () => {
    const { plan } = compile(`nebula.pswd: \${PASSWORD}, tags: [${tag()}]`, { PASSWORD: '007' }, [
      'tags.0.path=x.csv',
      'tags.0.header=no',
    ]);
    expect(plan.sinks[0].config['nebula.pswd']).toBe('007');
    expect(plan.entries.filter(isPublished)[0].input.config.entry).toMatchObject({ path: 'x.csv', header: false });
  });

  it('reads only the columns that an entry maps, and all of them where fields is left out', () => {
    const udf = 'vertex { field: j, udf { separator: "", oldColNames: [a, b], newColName: j } }, fields: [c, j, a]';
    expect(compile(`tags: [${tag(udf)}, ${tag('', 'q')}]`).plan.entries.map(({ columns }) => columns)).toEqual([
      ['a', 'b', 'c'],
      undefined,
    ]);
  });

  it("accepts Exchange's other keys, and names each once", () => {
    const body = `spark { app.name: x, cores.max: 1 }, tags: [${tag('isImplicit: true')}, ${tag('isImplicit: true', 'q')}]`;
    expect(compile(body).ignored).toEqual(['spark.*', 'isImplicit']);
  });

  it('finds relative paths and includes beside its file', () => {
    const { folder } = scratch({ 'jobs/a.conf': `include "b.conf"\ntags: [${tag()}]`, 'jobs/b.conf': NEBULA });
    const { plan } = loadJob(path.join(folder, 'jobs/a.conf'), connectors, { overrides: [], env: {} });
    expect(plan).toMatchObject({ name: 's-a', directory: path.join(folder, 'jobs') });
  });
});

describe('topics', () => {
  it('have legal, distinct names whatever the entries are called', () => {
    const names = topics(
      `name: "my job", tags: [${['"用户"', '"课程"', '"a b"', '"a/b"'].map((name) => tag('', name))}]`,
    );
    expect(new Set(names).size).toBe(4);
    for (const name of names) expect(name).toMatch(/^my-job-[\da-f]{8}\.[\w-]+$/);
  });

  it('of entries that share a name do not depend on order, tuning or other entries', () => {
    const [first, second] = topics(`tags: [${tag()}, ${tag('path: b.csv')}]`);
    expect(first).not.toBe(second);
    expect(topics(`tags: [${tag('', 'q')}, ${tag('path: b.csv, batch: 5')}, ${tag('path: c.csv')}, ${tag()}]`)).toEqual(
      ['s-load.q', second, expect.any(String), first],
    );
  });

  it('can be set by the entry', () => {
    expect(topics(`tags: [${tag('topic: mine')}]`)).toEqual(['mine']);
  });
});

describe('a mistake is reported with its line and its remedy', () => {
  it.each([
    [
      `tags: [${tag('seperator: ";"')}]`,
      /^dir\/load\.conf:3: "seperator" is not a setting .* Did you mean "separator"\? .*--allow-unknown-keys/,
    ],
    [`kafka.broker: x, tags: [${tag()}]`, /:2: "kafka\.broker" .* Did you mean "kafka\.brokers"\?/],
    [`tags: [${tag('ranking: r')}]`, /"ranking" is not a setting of this entry of tags/],
    [`tags: [${tag('batch: 10k')}]`, /:3: batch must be a whole number .*, not "10k"/],
    [`tags: [${tag('batch { n: 1 }')}]`, /:3: batch must be a whole number .*, not a block/],
    [`tags: [${tag('header: 0')}]`, /header must be true or false, not "0"/],
    [
      `tags: [${tag('type.source: cvs')}]`,
      /type\.source "cvs" is not supported\. Use one of csv.*Did you mean "csv"\?/,
    ],
    [`tags: [${tag('fields: [a, b], nebula.fields: [a]')}]`, /fields has 2 names and nebula\.fields has 1/],
    [`tags: [${tag('fields: [a, b], nebula.fields: [a, a]')}]`, /property "a" is given twice/],
    [`tags: [${tag('fields: ["a.b"]')}]`, /:2: tag p: .*"a\.b"/],
    [`tags: [${tag('vertex { field: a, udf.separator: x }')}]`, /udf needs all of/],
    ['tags: [{ name: p, type.source: csv, path: a }]', /:2: this entry of tags has no vertex\. Add it\./],
    ['tags: [{ name: p, path: a, vertex: v }]', /has no type\.source/],
    ['tags: { name: p }', /tags must be a list of blocks/],
    ['', /the job has no entries/],
    [`tags: [${tag()}, ${tag()}]`, /is the same entry as/],
    [`tags: [${tag('topic: t')}, ${tag('topic: t', 'q')}]`, /has the same topic as/],
    [`nebula.address.graph: [h], tags: [${tag()}]`, /nebula\.address\.graph must be host:port/],
    [`nebula.pswd: [secret], tags: [${tag()}]`, /nebula\.pswd must be text\.$/],
  ])('in %s', (body, message) => {
    expect(() => compile(body)).toThrow(message);
  });

  it('together with all the others', () => {
    expect(() => compile(`nebula.usr: x, tags: [${tag('batch: 0')}, ${tag('heder: true', 'q')}]`)).toThrow(
      /usr.*\n.*batch.*\n.*heder/,
    );
  });

  it('when the job file is missing or is not one', () => {
    const { write } = scratch();
    const load = (file: string) => () => loadJob(file, connectors, { overrides: [], env: {} });
    expect(load('none.conf')).toThrow('There is no job file none.conf');
    expect(load(write('big.conf', Buffer.alloc(9 << 20, 32)))).toThrow(/larger than 8 MiB/);
  });
});

needs('samples').describe("Exchange's own templates", () => {
  it.each(['csv', 'json'])('compile for %s', (kind) => {
    const file = path.join(SHARED, 'jobs/exchange-3', `${kind}.conf`);
    const root = parseHocon(fs.readFileSync(file, 'utf8'), file, { env: {} });
    expect(compileJob(root, file, connectors, {}).plan.entries.map(({ target }) => target.section)).toEqual([
      'tags',
      'edges',
    ]);
  });
});
