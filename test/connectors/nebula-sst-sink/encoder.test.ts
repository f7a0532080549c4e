import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connectors } from '../../../connectors/index.ts';
import { Encoder } from '../../../connectors/nebula-sst-sink/encoder.ts';
import { rowLayout } from '../../../connectors/nebula-sst-sink/layout.ts';
import { literalIn } from '../../../connectors/nebula-sst-sink/literals.ts';
import { type Manifest, manifestBytes, parseManifest } from '../../../connectors/nebula-sst-sink/manifest.ts';
import { Sampler } from '../../../connectors/nebula-sst-sink/samples.ts';
import type { LoadedPlan } from '../../../connectors/nebula-sst-sink/encoding-plan.ts';
import { Binding } from '../../../connectors/shared/nebula/binding.ts';
import { type GraphEntry, mapEntry } from '../../../connectors/shared/nebula/mapping.ts';
import { parsePropertyType, parseVidType } from '../../../connectors/shared/nebula/values/index.ts';
import { BadRecordError, type BulkLoader, RowBatch, textSchema } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { compileJob } from '../../../src/job/compile.ts';
import { parseHocon } from '../../../src/job/hocon/index.ts';
import { scratch } from '../../harness/job.ts';
import { never, quiet } from '../../harness/kafka.ts';
import { startStandIn } from '../../stack/graphd/server.ts';
import { dumpSst } from '../../stack/sst-dump.ts';
import { needs, SHARED } from '../../harness/requirements.ts';

function planOf(body: string, address = 'h:1', space = 's') {
  const nebula = `nebula { address { graph: ["${address}"], meta: ["${address}"] }, user: root, pswd: nebula, space: ${space}, path.local: out }`;
  return compileJob(
    parseHocon(`name: j, ${nebula}\n${body}`, 'j.conf', { env: {}, overrides: [] }),
    'j.conf',
    connectors,
    {},
  ).plan;
}
const entry = (name: string, more: string) =>
  `{ name: ${name}, type { source: csv, sink: sst }, path: unread, ${more} }`;

interface Recording {
  ddl: string[];
  schemaIds: Record<string, number>;
  writes: { ngql: string; stored: { partition: number; key: string; value: string }[] }[];
}

needs('samples', 'rocksdb').it(
  'the files hold the very keys and rows that a real server stored, in its partitions',
  async () => {
    const recordings = JSON.parse(fs.readFileSync(path.join(SHARED, 'nebula/storage.json'), 'utf8')) as Recording[];
    const standIn = await startStandIn({ schemaDelayMs: 0 });
    onTestFinished(() => standIn.close());
    /** Formats a literal from the recording as a source would write it. */
    const cell = (literal: string) => /"(.*)"/.exec(literal)?.[1] ?? literal;
    let lastId = 0;
    let compared = 0;
    for (const { ddl, schemaIds, writes } of recordings) {
      const space = ddl[1].split(' ')[1];
      for (const statement of ddl) {
        // Spaces, schemas and jobs take their ids from one counter.
        const id = schemaIds[/^CREATE (?:TAG|EDGE) (\w+)/.exec(statement)?.[1] ?? ''];
        while (lastId < id - 1) lastId = Number(standIn.query('SUBMIT JOB STATS')[0]['New Job Id']);
        standIn.query(statement);
        if (statement.startsWith('CREATE')) lastId++;
      }
      for (const [number, { ngql, stored }] of writes.entries()) {
        const [, element, name, names, key, values] = /^INSERT (\w+) (\w+)\((.*?)\) VALUES (.*?):\((.*)\)$/.exec(
          ngql,
        ) as string[];
        const parts = key.split(/->|@/);
        const roles = element === 'VERTEX' ? ['vertex'] : ['source', 'target', 'ranking'];
        const ids = parts.map((part, at) =>
          part.startsWith('hash') ? `${roles[at]} { field: k${at}, policy: hash }` : `${roles[at]}: k${at}`,
        );
        const fields = names.match(/\w+/g) ?? [];
        const plan = planOf(
          `${element === 'VERTEX' ? 'tags' : 'edges'}: [${entry(name, `${ids}, fields: [${fields}]`)}]`,
          standIn.address,
          space,
        );
        const { folder } = scratch();
        const sink = plan.sinks[0].connector.open(plan.sinks[0].config, { log: quiet, directory: folder });
        const [id, { target }] = [String(number).padStart(16, '0'), plan.entries[0]];
        const piece = await (sink.bulk as BulkLoader).begin(
          { job: 'j', id, entries: [target], spillFolder: folder },
          never,
        );
        const cells = [...parts, ...(values.match(/\w+\(.*?["}]\)|"[^"]*"|[^, ]+/g) ?? [])].map(cell);
        const rows = RowBatch.of(textSchema([...parts.map((_, at) => `k${at}`), ...fields]), [cells]);
        expect((await piece.writer(target).write([{ action: 'write', rows }])).rejected).toEqual([]);
        await piece.stage([], 1_700_000_000_000);
        await Promise.all([piece.close(), sink.close()]);
        const ours = [];
        for (const file of parseManifest(fs.readFileSync(path.join(folder, `out/j-${id}.json`))).files) {
          for (const own of await dumpSst(path.join(folder, 'out', file.path))) {
            ours.push({
              partition: parseInt(file.path),
              key: own.key.toString('hex'),
              value: own.value?.toString('hex'),
            });
          }
        }
        expect(ours, ngql).toEqual(
          stored.map((own) => ({ ...own, value: `${own.value.slice(0, -16)}00401e18240a0600` })),
        );
        compared += ours.length;
      }
    }
    expect(compared).toBe(60);
  },
);

function encodingPlanOf(type: string, { vid = 'INT64', key = 'vertex: id', more = {} } = {}) {
  const target = planOf(`tags: [${entry('t', `${key}, fields: [p]`)}]`).entries[0].target as GraphEntry;
  const properties = [{ name: 'p', type: parsePropertyType(type), nullable: true, hasDefault: false }];
  const binding = new Binding(target, mapEntry(target), { vid: parseVidType(vid), properties, serverOffsetSeconds: 0 });
  return { binding, partitions: 7, id: 3, version: 300, defaults: new Map(), tagless: false, ...more };
}

const SCHEMA = textSchema(['id', 'p', 'spare']);
const batchOf = (id: string, p: string | null) => RowBatch.of(SCHEMA, [[id, p, 'room to read past the end']]);

/** The records of a row, or the reason why it has none. */
function encoded(encoder: Encoder, rows: RowBatch): Buffer[][] | string {
  const records: Buffer[][] = [];
  try {
    encoder.encoderFor('write', SCHEMA)(rows, 0, {
      addWritten: (...parts) => void records.push(parts.map((part) => Buffer.from(part.view()))),
    });
    return records;
  } catch (error) {
    if (error instanceof BadRecordError) return error.message;
    throw error;
  }
}

describe('a cell', () => {
  const numeric = fc.oneof(
    fc.stringMatching(/^[-+ ]?\d{0,20}([.,]\d{0,18})?$/),
    fc.bigInt(-(2n ** 63n) - 1n, 2n ** 63n).map(String),
    fc.double().map(String),
    fc.integer({ min: -40_000, max: 40_000 }).map(String),
  );
  const text = fc.oneof(
    fc.string({ unit: 'binary-ascii' }),
    fc.string({ unit: 'binary' }),
    fc.constantFrom('true', 'false', 'TRUE', 'falsy', '1'),
  );

  it.each(['int8', 'int16', 'int32', 'int64', 'timestamp', 'float', 'double', 'bool', 'string', 'fixed_string(6)'])(
    'of type %s is stored as the value of the literal that the online sink sends, or refused in the same words',
    (type) => {
      const encodingPlan = encodingPlanOf(type);
      const encoder = new Encoder(encodingPlan);
      const [{ write }] = encodingPlan.binding.properties(encodingPlan.binding.fieldsIn(SCHEMA).fields, SCHEMA);
      const valueOf = (literal: string) =>
        /^-?\d/.test(literal) && /float|double/.test(type)
          ? (type === 'float' ? Math.fround : Number)(Number(literal))
          : literal;
      fc.assert(
        fc.property(fc.option(fc.oneof(numeric, numeric, text)), (cell) => {
          const [rows, out] = [batchOf('1', cell), new ByteWriter()];
          const records = encoded(encoder, rows);
          if (typeof records === 'string') return void expect(() => write(rows, 0, out)).toThrow(records);
          write(rows, 0, out);
          expect(valueOf(literalIn(encoder.layout.slots[0], records[0][1]))).toBe(
            valueOf(out.view().toString('latin1')),
          );
        }),
        { seed: 1, numRuns: 1000 },
      );
    },
  );

  it.each([
    ['INT64', 'vertex: id'],
    ['INT64', 'vertex { field: id, policy: hash }'],
    ['FIXED_STRING(9)', 'vertex: id'],
  ])('that is an id of type %s (%s) gives the key that the online sink would name', (vid, key) => {
    const encodingPlan = encodingPlanOf('int64', { vid, key });
    const [encoder, write] = [new Encoder(encodingPlan), encodingPlan.binding.keyWriter(SCHEMA, false)];
    fc.assert(
      fc.property(fc.oneof(numeric, text, fc.constant(String(-(2n ** 63n)))), (id) => {
        const [rows, out] = [batchOf(id, '1'), new ByteWriter()];
        const records = encoded(encoder, rows);
        if (typeof records === 'string') return void expect(() => write(rows, 0, out)).toThrow(records);
        write(rows, 0, out);
        const sampler = new Sampler([encodingPlan as unknown as LoadedPlan]);
        sampler.offer(records[0][0], 0, records[0][0].length, records[0][0].length);
        expect(sampler.samples[0].key).toBe(out.view().toString('latin1'));
      }),
      { seed: 1, numRuns: 1000 },
    );
  });
});

it('a row starts with as many bytes of its schema version as that needs', () => {
  const heads = [0, 255, 256, 65_536].map((version) => rowLayout({ properties: [] }, version).blank.toString('hex'));
  expect(heads).toEqual(['08', '09ff', '0a0001', '0b000001']);
});

it('with nebula.enableTagless a vertex also gets a key of its own, with no value', () => {
  const records = encoded(
    new Encoder(encodingPlanOf('bool', { more: { tagless: true } })),
    batchOf('9', 'true'),
  ) as Buffer[][];
  expect(records.map((record) => record.map((part) => part.toString('hex')))).toEqual([
    ['01030000090000000000000003000000', '0a2c010001'],
    ['070300000900000000000000', ''],
  ]);
});

it('rows whose TTL has run out, or soon will, are skipped as samples', () => {
  const encodingPlan = encodingPlanOf('int64', { more: { ttl: { column: 'p', duration: 60 } } });
  const [encoder, sampler] = [new Encoder(encodingPlan), new Sampler([encodingPlan as unknown as LoadedPlan])];
  const now = Math.floor(Date.now() / 1000);
  for (const [id, born] of [5, now, now * 1000, now + 3600, null].entries()) {
    const [[key, row]] = encoded(encoder, batchOf(String(id), born === null ? null : String(born))) as Buffer[][];
    sampler.offer(Buffer.concat([key, row]), 0, key.length, key.length + row.length);
  }
  expect(sampler.samples.map(({ key }) => key)).toEqual(['3', '4']);
});

describe('a job', () => {
  it.each(['insert-if-absent', 'update', 'upsert', 'delete'])('is refused for a tag with writeMode %s', (mode) => {
    expect(() => planOf(`tags: [${entry('t', `vertex: a, writeMode: ${mode}`)}]`)).toThrow(
      `tag t: writeMode ${mode} depends on what the graph holds`,
    );
  });

  it.each(['hdfs://n:1/a b', 'hdfs://n:1/a;b', '/$(a)', 'hdfs://nameservice/a', '/a/../b', 'a'])(
    'is refused for the remote path %s, which the servers would misread',
    (remote) => {
      expect(() => planOf(`nebula.path.remote: "${remote}", tags: [${entry('t', 'vertex: a')}]`)).toThrow(
        'nebula.path.remote must be',
      );
    },
  );

  it('keeps its topics, identities and group when an entry goes from client to sst', () => {
    const facts = (sink: string) => {
      const [{ input, sink: own }] = planOf(`tags: [${entry('t', `vertex: a, type.sink: ${sink}`)}]`).entries;
      return [own.group, { ...input, connector: undefined }];
    };
    expect(facts('sst')).toEqual(facts('client'));
  });

  it("is refused if a client entry and an sst entry share another producer's topic", () => {
    const reading = (sink: string) => `{ name: ${sink}, type { source: kafka, sink: ${sink} }, topic: a, vertex: id }`;
    expect(() => planOf(`tags: [${reading('client')}, ${reading('sst')}]`)).toThrow('Give both the same type.sink');
  });
});

it('a manifest of format 1 is read as it was written, and one of a later format is refused', () => {
  const bytes = fs.readFileSync(new URL('../../fixtures/formats/v1/sst-manifest.json', import.meta.url));
  const manifest = parseManifest(bytes);
  expect(manifest).toMatchObject({
    schemas: [{ kind: 'tag', name: 't', version: 0 }],
    offsets: [{ from: 0 }],
    files: [{ keys: 50 }, {}],
  });
  expect(manifestBytes(manifest)).toEqual(bytes);
  expect(() => parseManifest(manifestBytes({ ...manifest, version: 2 } as unknown as Manifest))).toThrow('Upgrade');
});
