import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createJob } from '../harness/job.ts';
import { readTopic } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

let space: Space;
beforeAll(async () => void (space = await createSpace(['TAG player(name string)', 'TAG team(name string)'])));
afterAll(() => space.drop());

const entry = (name: string, more: string) =>
  `{ name: ${name}, type.source: csv, path: a.csv, header: true, vertex: id, fields: [name], partition: 1, ${more} }`;

describe('a file', () => {
  it('is split by a column and filtered before ids are taken, and a cell that is not a number rejects its row', async () => {
    const csv = [
      'id,kind,name,age',
      '1,Player,Tim,42',
      '2,player,Kid,9',
      '3,TEAM,Spurs,n/a',
      '4,player,Odd,n/a',
      ',coach,Pop,70',
    ];
    const entries = [entry('player', 'typePartition: kind, filter: "age > 18"'), entry('team', 'typePartition: kind')];
    const job = createJob(space, `tags: [${entries}]`, { 'a.csv': csv.join('\n') });
    const { status, json } = await job.run();
    expect([status, json]).toMatchObject([3, { read: 10, written: 2, filtered: 7, rejected: 1 }]);
    expect([await space.vertices('player'), await space.vertices('team')]).toEqual([
      { 1: { name: 'Tim' } },
      { 3: { name: 'Spurs' } },
    ]);
    expect(await readTopic(`${job.name}.player`)).toHaveLength(1);
    const [letter] = await readTopic(job.deadLetterTopic);
    expect(letter.headers['__connect.errors.exception.message']).toMatch(/^a\.csv:5: column age is "n\/a"/);
  });

  it('is sampled by check and schema only where it passes, however late that is', async () => {
    const others = Array.from({ length: 30_000 }, (_, at) => `id${at},other,words`);
    const job = createJob(space, `tags: [${entry('team', 'typePartition: kind')}]`, {
      'a.csv': ['id,kind,name', ...others, '7,team,12'].join('\n'),
    });
    const [check, schema] = await Promise.all([job.command('check'), job.command('schema')]);
    expect([check.status, check.stdout]).toEqual([0, expect.stringContaining('1 row sampled and 30,000 filtered')]);
    expect(schema.stdout).toMatch(/vid_type = INT64[^]*`name` int/);
  });

  it('that lacks a column of the filter stops the job before anything is published', async () => {
    const job = createJob(space, `tags: [${entry('team', 'filter: "nmae IS NULL"')}]`, { 'a.csv': 'id,name\n1,a' });
    const { status, stderr } = await job.run();
    expect([status, stderr]).toEqual([2, expect.stringMatching(/no column "nmae".*Did you mean "name"/)]);
  });
});
