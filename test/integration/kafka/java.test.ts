// One run of Interop.java reads what we have published, describes our group, and writes what we then read.
import { execFile } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { type ColumnType, columnField, RowBatch } from '../../../src/api/index.ts';
import { OwnRecordReader, RecordEncoder } from '../../../src/converters/own-records.ts';
import { TopicSchemaStore } from '../../../src/converters/topic-schema-store.ts';
import {
  type Cluster,
  RecordAccumulator,
  scan,
  type TopicPartition,
  TransactionalProducer,
} from '../../../src/kafka/index.ts';
import { fetchPartitions } from '../../../src/kafka/data-requests.ts';
import { cellsOf } from '../../formats/cells.ts';
import { until } from '../../harness/cli.ts';
import { createJob } from '../../harness/job.ts';
import { never, readTopic } from '../../harness/kafka.ts';
import { classPathOf, java } from '../../stack/java.ts';
import { kafkaClassPath } from '../../stack/kafka.ts';
import { startMember } from './member.ts';
import { scratchTopic } from './scratch-topic.ts';

const key = [{ ...columnField('long'), role: 'vertex id', prefix: '' }];

/** A column's name and type, a cell, and what Java makes of it. */
const typedCells: [string, ColumnType, string | Uint8Array | null, string | null][] = [
  ['long', { kind: 'long' }, '-9223372036854775808', 'Long -9223372036854775808'],
  ['int', { kind: 'int' }, '2147483647', 'Integer 2147483647'],
  ['姓.名', { kind: 'text' }, ' é\0😀', 'Utf8  é\0😀'],
  ['absent', { kind: 'text' }, null, null],
  ['binary', { kind: 'binary' }, Uint8Array.of(0, 0xff), 'bytes 00ff'],
  ['boolean', { kind: 'boolean' }, 'true', 'Boolean true'],
  ['float', { kind: 'float' }, '0.1', 'Float 0.1'],
  ['double', { kind: 'double' }, '-1.0E-5', 'Double -1.0E-5'],
  [
    'decimal',
    { kind: 'decimal', precision: 38, scale: 2 },
    `-${'9'.repeat(36)}.50`,
    `BigDecimal -${'9'.repeat(36)}.50`,
  ],
  ['date', { kind: 'date' }, '1582-10-10', 'LocalDate 1582-10-10'],
  ['time', { kind: 'time' }, '23:59:59.999999', 'LocalTime 23:59:59.999999'],
  ['datetime', { kind: 'datetime' }, '1969-12-31 23:59:59.5', 'LocalDateTime 1969-12-31T23:59:59.500'],
  ['instant', { kind: 'instant' }, '2024-02-29 12:34:56.000001Z', 'Instant 2024-02-29T12:34:56.000001Z'],
  ['nanos', { kind: 'instant' }, '2024-02-29 12:34:56.123456789Z', 'Utf8 2024-02-29 12:34:56.123456789Z'],
];
const ids = ['7', '007', '7.0', 'player100', '中文', ...Array.from({ length: 500 }, (_, n) => `p${n}`)];

async function publishCsv(schemaTopic: string) {
  const job = createJob(
    { name: 'unused', address: process.env.NEBULA_ADDRESS as string },
    `kafka.schemaTopic: ${schemaTopic}
     tags: [{ name: person, type.source: csv, path: "people.csv", header: true, fields: ["full name"], nebula.fields: [name], vertex: id }]`,
    { 'people.csv': `id,full name\n${ids.map((id) => `${id},"name, ${id}"\n`).join('')}` },
  );
  const { status, stderr } = await job.run('--only', 'source');
  expect(status, stderr).toBe(0);
  return `${job.name}.person`;
}

/** One row in a transaction that is aborted, and again in one that is committed. */
async function publishTyped(store: TopicSchemaStore) {
  const { cluster, topic, place } = await scratchTopic();
  const schema = typedCells.map(([name, type]) => ({ name, type }));
  const encoder = await RecordEncoder.open(topic, schema, key, store, never);
  const producer = await TransactionalProducer.open(cluster, topic, never);
  for (const outcome of ['abort', 'commit'] as const) {
    encoder.encode(RowBatch.of(schema, [typedCells.map(([, , cell]) => cell)]), 0, Buffer.from(outcome), 1);
    const accumulator = new RecordAccumulator();
    accumulator.partitionQueue(place).add(encoder.key, encoder.value, encoder.headers, accumulator.timestamp);
    await producer.send(accumulator, never);
    await producer[outcome](never);
  }
  return topic;
}

async function changesIn(cluster: Cluster, place: TopicPartition, store: TopicSchemaStore) {
  const reader = new OwnRecordReader(place.topic, undefined, key, [store]);
  const all = [];
  for await (const records of scan(cluster, place, never)) {
    const { changes, unreadable } = await reader.read(records, never);
    expect(unreadable).toEqual([]);
    all.push(...changes.flatMap(({ action, rows }) => cellsOf(rows).map((cells) => ({ action, cells }))));
  }
  return all;
}

test("Kafka's Java client and Avro's Java library read our records and our group, and we read theirs", async () => {
  const classPath = [await kafkaClassPath(), await classPathOf('avro')].join(delimiter);
  const { cluster, topic: schemaTopic } = await scratchTopic(1, { 'cleanup.policy': 'compact' });
  const store = new TopicSchemaStore(cluster, schemaTopic);
  const [fromCsv, typed, theirs] = await Promise.all([publishCsv(schemaTopic), publishTyped(store), scratchTopic(4)]);

  const group = theirs.topic;
  const members = [1, 2].map(() => startMember(group, { session: 120_000 }));
  const alone = await members[0].join(theirs.counts);
  const joining = members[1].join(theirs.counts);
  await until(() => expect(alone.over.aborted).toBe(true));
  const generations = await Promise.all([members[0].join(theirs.counts), joining]);
  await generations[0].commit([{ ...theirs.place, offset: 5, metadata: '' }], never);

  const [command, ...options] = java(classPath, 512);
  const program = [join(import.meta.dirname, 'Interop.java'), process.env.KAFKA_BROKERS as string];
  const { stdout } = await promisify(execFile)(
    command,
    [
      ...options,
      '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
      ...program,
      schemaTopic,
      fromCsv,
      typed,
      theirs.topic,
      group,
    ],
    { timeout: 150_000, killSignal: 'SIGKILL' },
  );
  const report = JSON.parse(stdout);

  expect.soft(report.fromCsv, 'Java reads what a source published').toHaveLength(ids.length);
  for (const { key: parts, cells, origin, spread, partition } of report.fromCsv) {
    const [id] = parts;
    expect.soft({ cells, origin, partition }).toEqual({
      cells: { id: `Utf8 ${id}`, 'full name': `Utf8 name, ${id}` },
      origin: expect.stringMatching(new RegExp(`people\\.csv:${ids.indexOf(id) + 2}$`)),
      partition: spread % 8,
    });
  }
  expect
    .soft(report.typed, 'Java reads every type, and only what was committed')
    .toMatchObject([
      { origin: 'commit:1', cells: Object.fromEntries(typedCells.map(([name, , , seen]) => [name, seen])) },
    ]);

  const shares = generations.map(({ share }) =>
    share.partitions.map(({ topic, partition }) => `${topic}-${partition}`),
  );
  expect.soft({ ...report.group, shares: report.group.shares.sort() }, 'Java describes our group').toEqual({
    state: 'Stable',
    shares: shares.sort(),
    offsets: { [`${theirs.topic}-0`]: 5 },
  });

  const events = (label: string, count: number) =>
    Array.from({ length: count }, (_, n) => [
      label,
      String(-(2n ** 63n) + BigInt(n)),
      '-12345678901234567890.1230',
      '1969-12-31 23:59:59.999Z',
      '{"x":[0.1,1.0E21]}',
      n === 1000 ? 150_000 : null,
    ]);
  for (const place of theirs.places) {
    const rows = (await changesIn(cluster, place, store)).map(({ cells }) => [
      ...cells.slice(0, 5),
      cells[5] && cells[5].length / 2,
    ]);
    expect
      .soft(rows, `we read partition ${place.partition}`)
      .toEqual([...events('committed within é😀', 2000), ...events('committed after', 3)]);
    await cluster.withLeaders([place], async (leader) => {
      const limits = { waitMilliseconds: 0, partitionBytes: 1 };
      const [{ bytes }] = await fetchPartitions(cluster.node(leader), [{ ...place, offset: 10 }], limits);
      expect.soft(bytes[22] & 7, 'the codec that it is stored with').toBe(place.partition + 1);
    });
  }

  const { partition } = (await readTopic(fromCsv)).find(({ value }) => value === null) as { partition: number };
  const sevens = (await changesIn(cluster, { topic: fromCsv, partition }, store)).filter(
    ({ cells }) => Number(cells[0]) === 7,
  );
  expect(
    sevens.map(({ action, cells }) => `${action} ${cells[0]}`),
    "Java's tombstone follows the rows of its id",
  ).toEqual(['write 7', 'write 007', 'write 7.0', 'tombstone 7']);
});
