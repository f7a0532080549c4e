import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { listOffsets, partitionsOf } from '../../src/kafka/index.ts';
import { until } from '../harness/cli.ts';
import { createJob } from '../harness/job.ts';
import { never, openCluster, readTopic } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';

let space: Space;

beforeAll(async () => {
  space = await createSpace(
    ['killed', 'stopped', 'changed', 'sides', 'twin', 'fenced'].map((tag) => `TAG ${tag}(n int)`),
  );
});
afterAll(() => space.drop());

const entry = (tag: string, path = 'in') =>
  `{ name: ${tag}, type.source: csv, path: ${path}, vertex: _c0, fields: [_c1], nebula.fields: [n], partition: 3 }`;

/** Files whose rows go over the same keys again and again. Padding makes them slow to publish, yet quick to write. */
function generate(files: number, rows: number, padding = 0) {
  const content: Record<string, string> = {};
  const graph: Record<string, { n: bigint }> = {};
  for (let file = 0, n = 0; file < files; file++) {
    const lines = [];
    for (let row = 0; row < rows; row++, n++) {
      const key = (n * 7919) % 3001;
      lines.push(`${key},${' '.repeat(padding)}${n}`);
      graph[key] = { n: BigInt(n) };
    }
    content[`in/${file}.csv`] = lines.join('\n');
  }
  return { content, graph, total: files * rows };
}

/** How many offsets a topic has used: all of them, or those before any open transaction. */
function offsetsOf(topic: string) {
  const cluster = openCluster();
  return async (which: 'end' | 'stable') => {
    const partitions = partitionsOf(await cluster.partitionCounts([topic]));
    return [...(await listOffsets(cluster, partitions, which, never)).values()].reduce((sum, end) => sum + end, 0);
  };
}

describe('a run that is cut short', () => {
  it('by SIGKILL, at point after point, ends as a clean run does, with each row published once', async () => {
    const { content, graph, total } = generate(4, 10_000, 4000);
    const job = createJob(space, `tags: [${entry('killed')}]`, content);
    const offsets = offsetsOf(`${job.name}.killed`);
    const points = [
      async () => true,
      async (before: number) => (await offsets('end')) > before + 100,
      async (before: number) => (await offsets('stable')) > before + 100,
      async () => (await space.count('tag', 'killed')) > 0,
    ];
    const logs = [];
    for (const reached of points) {
      const before = await offsets('end');
      // The limit keeps the sink from finishing before the kill.
      const running = job.start('--set', 'nebula.rate.limit=1');
      await running.logged(/has started/);
      await until(async () => expect(await reached(before)).toBe(true));
      logs.push((await running.stop('SIGKILL')).stderr);
    }
    const last = await job.run();
    expect(last.status).toBe(0);
    expect(last.json.published).toBeLessThan(total);
    expect([...logs, last.stderr].join('')).toMatch(/killed: resuming in \d\.csv/);
    expect(await space.vertices('killed')).toEqual(graph);
    expect((await readTopic(`${job.name}.killed`)).length).toBe(total);
  });

  it('by SIGTERM commits what it has written, and the next run owns up to the rows that it rejected', async () => {
    const { content, graph, total } = generate(1, 5000);
    const job = createJob(space, `tags: [${entry('stopped')}]`, { ...content, 'in/00.csv': ',3\n' });
    const running = job.start('--set', 'nebula.rate.limit=5', '--set', 'tags.0.batch=100');
    await until(async () => expect(await space.count('tag', 'stopped')).toBeGreaterThan(0));
    const first = await running.stop();
    expect(first.status).toBe(1);
    expect(first.json).toMatchObject({ status: 'stopped', rejected: 1 });
    const second = await job.run();
    expect(second.json).toMatchObject({
      published: 0,
      written: total - first.json.written,
      rejected: 0,
      rejectedEarlier: 1,
    });
    expect(second.status).toBe(3);
    expect(await space.vertices('stopped')).toEqual(graph);
  });

  it('starts its round again if a file that it had read has changed, as does a run that follows a finished one', async () => {
    const job = createJob(space, `tags: [${entry('changed')}]`, { 'in/0.csv': '1,1\n2,1\n3,1\n', 'in/1.csv': '1,2\n' });
    const running = job.start('--set', 'nebula.rate.limit=1', '--set', 'tags.0.batch=1');
    await until(async () => expect(await readTopic(`${job.name}.changed`)).toHaveLength(4));
    await running.stop();
    job.write('in/0.csv', '1,30\n2,30\n3,30\n');
    expect((await job.run()).json.published).toBe(4);
    expect(await space.vertices('changed')).toEqual({ 1: { n: 2n }, 2: { n: 30n }, 3: { n: 30n } });
    expect((await job.run()).json).toMatchObject({ read: 4, published: 4, written: 4 });
  });

  it('by a stall is fenced, and a second run goes on from its checkpoint', async () => {
    const { content, total } = generate(2, 10_000, 4000);
    const job = createJob(space, `tags: [${entry('fenced')}]`, content);
    const offsets = offsetsOf(`${job.name}.fenced`);
    const first = job.start('--only', 'source');
    await until(async () => expect(await offsets('end')).toBeGreaterThan(0));
    first.child.kill('SIGSTOP');
    expect((await job.run('--only', 'source')).status).toBe(0);
    expect((await first.stop('SIGCONT')).status).toBe(0);
    expect((await readTopic(`${job.name}.fenced`)).length).toBe(total);
  });
});

describe('the two sides', () => {
  it('run apart: the source without the graph, and the sink without the files', async () => {
    const job = createJob(space, `tags: [${entry('sides')}]`, { 'in/0.csv': '1,1\n2,2\n' });
    const source = await job.run('--only', 'source', '--set', 'nebula.address.graph=127.0.0.1:1');
    expect(source.json).toMatchObject({ status: 'done', read: 2, published: 2, written: 0 });
    const sink = await job.run('--only', 'sink', '--set', 'tags.0.path=nowhere');
    expect(sink.json).toMatchObject({ status: 'done', read: 2, published: 0, written: 2 });
    expect(await space.vertices('sides')).toEqual({ 1: { n: 1n }, 2: { n: 2n } });
  });
});

describe('an entry', () => {
  it('keeps its topic when another of the same name is put before it, and when that one is left alone', async () => {
    const job = createJob(space, `tags: [${entry('twin', 'a.csv')}]`, { 'a.csv': '1,1\n', 'b.csv': '2,2\n' });
    await job.run();
    job.rewrite(`tags: [${entry('twin', 'b.csv')}, ${entry('twin', 'a.csv')}]`);
    await job.run();
    job.rewrite(`tags: [${entry('twin', 'b.csv')}]`);
    await job.run();
    expect((await readTopic(`${job.name}.twin`)).map(({ key }) => String(key))).toEqual(['["1"]', '["1"]']);
    expect(await space.vertices('twin')).toEqual({ 1: { n: 1n }, 2: { n: 2n } });
  });
});
