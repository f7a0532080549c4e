import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { cli, until } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { readTopic, stockKafka } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

let space: Space;

beforeAll(async () => {
  space = await createSpace(
    ['listed', 'replayed', 'live', 'trimmed', 'copied'].map((tag) => `TAG ${tag}(n int8, d date)`),
  );
});
afterAll(() => space.drop());

const entry = (tag: string) =>
  `tags: [{ name: ${tag}, type.source: csv, path: a.csv, header: true, vertex: id, partition: 2 }]`;
const FIXED = ['--set', 'tags.0.dateFormat=dd/MM/yyyy'];
const lines = (text: string) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

describe('a dead letter', () => {
  it("keeps the record's key and value, and carries Connect's headers", async () => {
    const job = createJob(space, entry('listed'), { 'a.csv': 'id,n,d\n1,300,\n' });
    await job.run();
    const [[record], [letter]] = [await readTopic(`${job.name}.listed`), await readTopic(job.deadLetterTopic)];
    expect(letter).toMatchObject({ key: record.key, value: record.value });
    expect(letter.headers).toMatchObject({
      origin: 'a.csv:2',
      '__connect.errors.topic': `${job.name}.listed`,
      '__connect.errors.partition': String(record.partition),
      '__connect.errors.offset': String(record.offset),
      '__connect.errors.connector.name': `${job.name}-sink`,
      '__connect.errors.task.id': '0',
      '__connect.errors.stage': 'TASK_PUT',
      '__connect.errors.exception.message': expect.stringMatching(/^a\.csv:2: column n is "300"/),
    });
  });

  it.each(['local disk', 'HDFS'])('is copied to nebula.error.output on %s', async (where) => {
    const job = createJob(space, `hdfs.webhdfs: ["${process.env.WEBHDFS_URL}"], ${entry('copied')}`, {
      'a.csv': 'id,n,d\n1,300,\n2\n',
    });
    const output =
      where === 'HDFS' ? `${process.env.HDFS_URL}/tmp/${job.name}/errors` : path.join(job.folder, 'errors');
    expect((await job.run('--set', `nebula.error.output=${output}`)).status).toBe(3);
    const { stdout } = await cli([
      'read',
      `${output}/${job.name}`,
      '--set',
      'type.source=json',
      '--set',
      `hdfs.webhdfs=${process.env.WEBHDFS_URL}`,
    ]);
    expect(lines(stdout).sort((a, b) => a.origin.localeCompare(b.origin))).toMatchObject([
      { origin: 'a.csv:2', reason: 'out of range', column: 'n', value: '300', record: { key: '["1"]' } },
      { origin: 'a.csv:3', reason: 'wrong number of columns', record: { value: '2' } },
    ]);
  });

  it('that cannot be copied is still in Kafka, and the log says so', async () => {
    const job = createJob(space, entry('copied'), { 'a.csv': 'id,n,d\n1,300,\n' });
    const { status, stderr } = await job.run('--set', 'nebula.error.output=a.csv');
    expect(stderr).toMatch(/in Kafka but not in nebula\.error\.output: .*a\.csv.* cannot be written/);
    expect({ status, files: fs.readdirSync(job.folder) }).toEqual({ status: 3, files: ['a.csv', 'job.conf'] });
  });
});

describe('dlq list', () => {
  it('groups by reason and shows origins, counts a row once however many runs rejected it, and heeds dlq clear', async () => {
    const rows = ['id,n,d', ...Array.from({ length: 7 }, (_, id) => `${id},${200 + id},`), '8'];
    const job = createJob(space, entry('listed').replace('partition: 2', 'partition: 1'), { 'a.csv': rows.join('\n') });
    expect((await job.command('dlq list')).stdout).toMatch(/^0 open dead letters/);
    await job.run();
    await job.run();
    expect((await job.command('dlq list')).stdout).toMatch(
      /^listed: out of range in column n \(7 rows\)\n {2}a\.csv:2: .*\n(.*\n){4} {2}and 2 more\n\nlisted: wrong number of columns \(1 row\)\n {2}a\.csv:9: .*\n\n8 open dead letters/,
    );
    expect(lines((await job.command('dlq list', '--json')).stdout)).toHaveLength(8);
    await job.command('dlq clear');
    expect((await job.command('dlq list', '--json')).stdout).toBe('');
  });
});

describe('dlq replay', () => {
  it('sends each letter once more, never over a newer record, and keeps open what fails again', async () => {
    const rows = [
      'id,n,d',
      '1,1,03/04/2024',
      '2,1,03/04/2024',
      '002,2,2020-01-01',
      '3,1,01/02/2024',
      '3,2,05/06/2024',
      '4,300,',
      '5',
    ];
    const job = createJob(space, entry('replayed'), { 'a.csv': rows.join('\n') });
    expect((await job.run()).json.rejected).toBe(6);
    const first = await job.command('dlq replay', '--json', ...FIXED);
    expect(first.json).toEqual({ written: 2, deleted: 0, filtered: 0, superseded: 2, rejected: 1, left: 1 });
    expect(first.status).toBe(3);
    expect(await space.vertices('replayed')).toEqual({
      1: { n: 1n, d: '2024-04-03' },
      2: { n: 2n, d: '2020-01-01' },
      3: { n: 2n, d: '2024-06-05' },
    });
    expect(
      lines((await job.command('dlq list', '--json')).stdout)
        .map(({ origin }) => origin)
        .sort(),
    ).toEqual(['a.csv:7', 'a.csv:8']);
    expect((await job.command('dlq replay', '--json', ...FIXED)).json).toMatchObject({
      written: 0,
      superseded: 0,
      rejected: 1,
    });
  });

  it('borrows the partitions of a running sink, which then carries on', async () => {
    const job = createJob(space, entry('live'), { 'a.csv': 'id,n,d\n1,1,03/04/2024\n' });
    await job.run();
    const sink = job.start('--only', 'sink', '--follow');
    job.write('a.csv', 'id,n,d\n2,2,\n');
    await job.run('--only', 'source');
    await until(async () => expect(await space.count('tag', 'live')).toBe(1));
    expect(await job.command('dlq replay', ...FIXED)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^1 written/),
    });
    job.write('a.csv', 'id,n,d\n3,3,\n');
    await job.run('--only', 'source');
    await until(async () => expect(await space.count('tag', 'live')).toBe(3));
    expect((await sink.stop()).json).toMatchObject({ read: 2, written: 2 });
  });

  it('leaves a letter open when retention has removed the records that came after it', async () => {
    const job = createJob(space, entry('trimmed').replace('partition: 2', 'partition: 1'), {
      'a.csv': 'id,n,d\n1,1,03/04/2024\n1,2,\n',
    });
    await job.run();
    const admin = await stockKafka().admin();
    await admin.fetchTopicOffsets(`${job.name}.trimmed`);
    await admin.deleteTopicRecords({ topic: `${job.name}.trimmed`, partitions: [{ partition: 0, offset: '2' }] });
    const { json, stderr } = await job.command('dlq replay', '--json', ...FIXED);
    expect(json).toMatchObject({ written: 0, left: 1 });
    expect(stderr).toMatch(/retention has removed later records/);
    expect(await space.vertices('trimmed')).toEqual({ 1: { n: 2n, d: null } });
    expect(lines((await job.command('dlq list', '--json')).stdout)).toHaveLength(1);
  });
});
