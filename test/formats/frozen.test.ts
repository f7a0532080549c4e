// Topics hold what is in test/fixtures/formats/v1, so those files never change. A new format gets a new folder.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { columnField, type Column, isStoredKey, RowBatch, textSchema } from '../../src/api/index.ts';
import { ByteWriter } from '../../src/bytes/index.ts';
import { fingerprinted, rowSchema } from '../../src/formats/avro/schema.ts';
import { originOf, OwnRecordReader, RecordEncoder } from '../../src/converters/own-records.ts';
import { keyEncoder } from '../../src/converters/record-key.ts';
import { TopicSchemaStore } from '../../src/converters/topic-schema-store.ts';
import { type Cluster, type Header, RecordAccumulator, Table } from '../../src/kafka/index.ts';
import { loadJob } from '../../src/job/load.ts';
import { positionIn } from '../../connectors/nebula-source/source.ts';
import { connectors } from '../../connectors/index.ts';
import { Checkpoints, sourceIndependentParts } from '../../src/runtime/state/checkpoints.ts';
import { decodeDeadLetter, encodeDeadLetter } from '../../src/runtime/dead-letters/record.ts';
import type { SinkPlan } from '../../src/runtime/plan.ts';
import { holdUntilOf, offsetMetadata, topicIdIn } from '../../src/runtime/sink/start-offsets.ts';
import { never } from '../harness/kafka.ts';
import { asFetched, opened, recordsIn } from '../kafka/records.ts';
import { cellsOf } from './cells.ts';

const frozen = (name: string) =>
  JSON.parse(readFileSync(new URL(`../fixtures/formats/v1/${name}.json`, import.meta.url), 'utf8'));

function frozenRecord(name: string) {
  const { key, valueHex, headers, timestamp = 0 } = frozen(name);
  return {
    key: Buffer.from(key),
    value: Buffer.from(valueHex, 'hex'),
    headers: headers.map(([header, text]: string[]) => [header, Buffer.from(text)]) as Header[],
    timestamp,
  };
}

const graphSink = { connector: {} } as SinkPlan;
const noCluster = undefined as unknown as Cluster;
/** Makes every table hold this one record. */
const store = ({ key, value }: { key: string; value: string }) =>
  vi.spyOn(Table.prototype, 'get').mockImplementation((wanted) => (wanted === key ? value : undefined));
const laterVersion = ({ key, value }: { key: string; value: string }) => ({
  key,
  value: value.replace('version":1', 'version":2'),
});
const UPGRADE = /is in format 2, which a later release wrote\. Upgrade nebula-connect\./;

afterEach(() => void vi.restoreAllMocks());

describe('a record and its schema', () => {
  const columns: (Column & { cell: string | null })[] = frozen('columns');
  const schema = columns.map(({ name, type }) => ({ name, type }));
  const { keyParts } = frozen('record');
  const record = frozenRecord('record');
  const read = (...records: Parameters<typeof asFetched>[0]) =>
    new OwnRecordReader('t', undefined, keyParts, [new TopicSchemaStore(noCluster, 's')]).read(
      asFetched(records),
      never,
    );

  test('are read whole, and so is a tombstone with that key', async () => {
    store(frozen('schema'));
    const { changes, records } = await read(record, { key: record.key, value: null });
    expect(changes[0].rows.schema).toEqual(schema);
    expect(changes.map(({ action, rows }) => [action, ...cellsOf(rows)])).toEqual([
      ['write', columns.map(({ cell }) => cell)],
      ['tombstone', ['007', 'team_é"\\\n😀', '-9223372036854775808']],
    ]);
    expect(originOf(records[0])).toBe('actions.csv:1207');
  });

  test('a tombstone that names a next owner deletes nothing', async () => {
    const { key, headers } = frozen('handover');
    const handover = { key, value: null, headers: headers.map(([name, text]: string[]) => [name, Buffer.from(text)]) };
    expect(await read(handover)).toMatchObject({ changes: [], unreadable: [], ignored: 1 });
  });

  test('are still written as the same bytes', () => {
    const { schema: stored, fingerprint } = fingerprinted(rowSchema(schema));
    expect({ key: fingerprint.toString('hex'), value: JSON.stringify(stored) }).toEqual(frozen('schema'));
    const encoder = new RecordEncoder(schema, keyParts, Buffer.of(0xc3, 0x01, ...fingerprint));
    const cells = columns.map(({ type, cell }) => (type.kind === 'binary' ? Buffer.from(String(cell), 'hex') : cell));
    encoder.encode(RowBatch.of(schema, [cells]), 0, Buffer.from('actions.csv'), 1207);
    const accumulator = new RecordAccumulator();
    accumulator.partitionQueue({ topic: 't', partition: 0 }).add(encoder.key, encoder.value, encoder.headers, 0);
    expect(recordsIn(accumulator).map(opened)).toEqual([record]);
  });

  test('of a later version stop the sink, and make no dead letter', async () => {
    store(laterVersion(frozen('schema')));
    await expect(read(record)).rejects.toThrow(UPGRADE);
  });
});

test('keys still go to the same partitions', () => {
  const samples: { key: string[] }[] = frozen('partitions');
  const placed = samples.map(({ key }) => {
    const schema = textSchema(key.map((_, n) => `c${n}`));
    const encode = keyEncoder(
      schema.map(({ name }) => ({ ...columnField(name), role: name, prefix: '' })),
      schema,
    );
    const spread = encode(RowBatch.of(schema, [key]), 0, new ByteWriter());
    return { key, spread, partitionOf8: spread % 8 };
  });
  expect(placed).toEqual(samples);
});

test("a job's entries keep their topics, and the identities that their checkpoints carry", () => {
  const file = fileURLToPath(new URL('../fixtures/formats/v1/job.conf', import.meta.url));
  const { plan } = loadJob(file, connectors, { overrides: [], env: {} });
  expect(plan.entries.map(({ input }) => input)).toMatchObject(frozen('job-identities'));
});

describe('the checkpoint topic', () => {
  const checkpoints = new Checkpoints(noCluster, 'mooc-checkpoints');
  const place = { topic: 'mooc.action', partition: 5 };
  const written = (accumulator: RecordAccumulator) =>
    recordsIn(accumulator)
      .map(opened)
      .map(({ key, value }) => ({ key: String(key), value: String(value) }));
  const checkpoint = {
    identity: '5d41402abc4b2a76b9719d911017c592',
    round: 3,
    startedAt: 1709210096000,
    phase: 'reading',
    served: '0b9f6c1e-52d4-4a57-9a0e-3f1d2c7b8e64',
    done: 2,
    position: { v: 1, offset: 65536, line: 1207 },
    digest: 'n4bQgYhMfWWaL-qgxVrQFaO_TxsrC4Is0V1sFbDwCgg',
    listing: 'LPJNul-wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ',
    cursor: { highest: '2024-01-01 10:00:00', seen: 'n4bQgYhMfWWLPJNul-wow4' },
    mirrored: '7d793037a0760186574b0282f2f435e7',
    harmless: ['qgxVrQFaO_T'],
    deletions: [{ at: 1709210096000, before: [51200, 48013] }, { at: 1709296496000 }],
  } as const;

  test("a source's checkpoint is read whole, and still written as the same bytes", () => {
    store(frozen('source-checkpoint'));
    expect(checkpoints.source(place.topic)).toMatchObject(checkpoint);
    expect(written(checkpoints.putSource(new RecordAccumulator(), place.topic, checkpoint))).toEqual([
      frozen('source-checkpoint'),
    ]);
  });

  test("a run's request, a split that was read and the marks of closed dead letters are too", () => {
    const request = {
      identity: '5d41402abc4b2a76b9719d911017c592',
      round: 3,
      token: '0b9f6c1e-52d4-4a57-9a0e-3f1d2c7b8e64',
      open: true,
      deadLettersFrom: [12],
    };
    const read = { identity: checkpoint.identity, at: '12-1709210096000' };
    const marks = { replayed: [12], cleared: [3] };
    const records = ['round-request', 'read-split', 'dead-letter-marks'].map(frozen);
    store(records[0]);
    expect(checkpoints.request(place.topic)).toMatchObject(request);
    store(records[1]);
    expect(checkpoints.split(place.topic, '/data/a b.csv')).toMatchObject(read);
    store(records[2]);
    expect(checkpoints.deadLetterMarks('mooc-dead-letters')).toMatchObject(marks);
    const accumulator = checkpoints.putRequest(new RecordAccumulator(), place.topic, request);
    checkpoints.putSplit(accumulator, place.topic, '/data/a b.csv', read);
    expect(written(checkpoints.putDeadLetterMarks(accumulator, 'mooc-dead-letters', marks))).toEqual(records);
  });

  test("what is known of a target, a reload, a partition and a mirror's siblings is read whole", () => {
    const token = '0b9f6c1e-52d4-4a57-9a0e-3f1d2c7b8e64';
    const target = { id: '17', offsets: [51200, 48013], keys: ['["7","9","0"]'] };
    store(frozen('target'));
    expect(checkpoints.target(place.topic)).toEqual(target);
    store(frozen('reload'));
    expect(checkpoints.reload(place.topic)).toBe(token);
    const accumulator = checkpoints.putReload(
      checkpoints.putTarget(new RecordAccumulator(), place.topic, target),
      place.topic,
      token,
    );
    expect(written(accumulator)).toEqual(['target', 'reload'].map(frozen));
    store(frozen('read-partition'));
    const { reload, reading, round, from } = checkpoints.split(place.topic, 'dt=2024-01-31')!;
    expect([reload, reading, round, from]).toEqual([token, 'n4bQgYhMfWWaL-qg', 3, [51200, 48013]]);
    store(frozen('sibling-checkpoint'));
    expect(sourceIndependentParts(checkpoints.source(place.topic))).toEqual({
      round: 3,
      keySpace: '7d793037a0760186',
      keyParts: 3,
      siblings: { 'mooc.action-2': { checked: [9, 4], taken: [7, 4] } },
      reload: token,
      reloaded: token,
    });
  });

  test("a sink's offset is read, and still written as the same bytes", () => {
    store(frozen('sink-offset'));
    expect(checkpoints.sinkOffset(graphSink, place)).toBe(51200);
    expect(written(checkpoints.putSinkOffset(new RecordAccumulator(), graphSink, place, 51200))).toEqual([
      frozen('sink-offset'),
    ]);
  });

  test("a topic's id is read and still written the same, beside an offset and by itself", () => {
    const { metadata, sinkOffset, topic } = frozen('topic-id');
    const id = 'Zm9yZXZlci1mcm96ZW4tMQ';
    vi.spyOn(Date, 'now').mockReturnValue(0);
    expect([holdUntilOf(metadata), topicIdIn(metadata)]).toEqual([1709210096000, id]);
    expect([offsetMetadata(1709210096000, id), topicIdIn(frozen('offset-metadata').metadata)]).toEqual([
      metadata,
      undefined,
    ]);
    store(sinkOffset);
    expect([checkpoints.sinkOffset(graphSink, place), checkpoints.sinkTopicId(graphSink, place)]).toEqual([51200, id]);
    expect(written(checkpoints.putSinkOffset(new RecordAccumulator(), graphSink, place, 51200, id))).toEqual([
      sinkOffset,
    ]);
    store(topic);
    const record = { id, replacedAt: 1709210096000 };
    expect(checkpoints.topic(place.topic)).toMatchObject(record);
    expect(written(checkpoints.putTopic(new RecordAccumulator(), place.topic, record))).toEqual([topic]);
  });

  test("a topic's last schema is read, and still written as the same bytes", () => {
    const stored = frozen('last-schema');
    const schema = rowSchema([{ name: 'id', type: { kind: 'long' } }]);
    store(stored);
    expect(checkpoints.schema(place.topic)).toEqual(schema);
    expect(written(checkpoints.putSchema(new RecordAccumulator(), place.topic, schema))).toEqual([stored]);
  });

  test("a bulk load's piece and its last load are read, and still written as the same bytes", () => {
    const stored = frozen('piece');
    store(stored);
    vi.spyOn(Table.prototype, 'entries').mockImplementation(() => new Map([[stored.key, stored.value]]).entries());
    const [piece] = checkpoints.pieces(graphSink);
    expect(piece).toMatchObject({ stretches: [{ ...place, from: 0, to: 51200 }], sealed: true });
    expect(written(checkpoints.putPiece(new RecordAccumulator(), graphSink, piece.id, piece))).toEqual([stored]);
    expect(written(checkpoints.putLastLoad(new RecordAccumulator(), graphSink, [piece]))).toEqual([
      frozen('last-load'),
    ]);
    store(frozen('last-load'));
    expect(checkpoints.lastLoad(graphSink)).toMatchObject({ pieces: [piece.id], time: piece.time });
  });

  test('a record of a later version is refused', () => {
    store(laterVersion(frozen('source-checkpoint')));
    expect(() => checkpoints.source(place.topic)).toThrow(UPGRADE);
    store(laterVersion(frozen('sink-offset')));
    expect(() => checkpoints.sinkOffset(graphSink, place)).toThrow(UPGRADE);
  });
});

test("an offset's metadata is read and still written the same, and other programs' holds nothing up", () => {
  const { metadata } = frozen('offset-metadata');
  vi.spyOn(Date, 'now').mockReturnValue(0);
  expect([metadata, '', 'set by a tool'].map(holdUntilOf)).toEqual([1709210096000, 0, 0]);
  expect(offsetMetadata(1709210096000)).toBe(metadata);
});

describe('a dead letter', () => {
  const stored = frozenRecord('dead-letter');
  const letter = {
    connector: 'mooc-sink',
    entry: 'action',
    stage: 'TASK_PUT',
    topic: 'mooc.action',
    partition: 5,
    offset: 51199,
    origin: 'actions.csv:1207',
    reason: 'not a number',
    column: '_c3',
    cell: 'n/a',
    message: 'actions.csv:1207: column _c3 is "n/a", but action.duration is a double.',
    record: { ...frozenRecord('record'), timestamp: 1709210096000 },
    cut: false,
  } as const;

  test("is read whole, whether its record's time is its own or in a header, and is written with the header", () => {
    const withTime = frozenRecord('dead-letter-with-time');
    expect(asFetched([stored, withTime]).map(decodeDeadLetter)).toEqual([letter, letter]);
    expect(encodeDeadLetter(letter)).toEqual({ ...withTime, timestamp: undefined });
  });

  test('of a later version is refused', () => {
    const headers = stored.headers.map(([name, value]): Header => [
      name,
      name.endsWith('.version') ? Buffer.from('2') : value,
    ]);
    expect(() => decodeDeadLetter(asFetched([{ ...stored, headers }])[0])).toThrow(UPGRADE);
  });
});

test("a tombstone with a stored key keeps all its parts, although its entry's keys have no rank", async () => {
  const { key, header } = frozen('stored-tombstone');
  const parts = ['source', 'target'].map((name) => ({ ...columnField(name), role: name, prefix: 'p_' }));
  const record = { key: Buffer.from(key), value: null, headers: [[header, null]] as Header[], timestamp: 0 };
  const { changes } = await new OwnRecordReader('t', undefined, parts, []).read(asFetched([record]), never);
  const [{ action, rows }] = changes;
  expect([action, isStoredKey(rows.schema), [0, 1, 2].map((part) => rows.text(0, part))]).toEqual([
    'tombstone',
    true,
    [' a', 'b', '-7'],
  ]);
});

test("a position in a space's partition is read, and one of a later version is refused", () => {
  expect(positionIn(frozen('space-position'), 's')).toEqual({ cursor: Buffer.of(1, 1, 0), rows: 8192 });
  expect(() => positionIn({ ...frozen('space-position'), v: 2 }, 's')).toThrow('Use the release that wrote it');
});
