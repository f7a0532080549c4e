import { describe, expect, it } from 'vitest';
import { until } from '../../harness/cli.ts';
import { readTopic } from '../../harness/kafka.ts';
import { CSV, warehouseRig, warnings } from './rig.ts';

const create = warehouseRig(14);
const entry = (path: string, mode = 'mirror') =>
  `{ name: TAG, id: ${path}, topic: \${name}.${path}, ${CSV}, path: ${path}, mode: ${mode}, maxDeleteFraction: 1, pollInterval: 200ms }`;
const pair = (mode = 'mirror') => create(`tags: [${entry('a')}, ${entry('b', mode)}]`);

describe('entries that write one tag', () => {
  it.each(['mirror', 'incremental', 'snapshot'])(
    'keep a key that a mirror has lost and a %s entry has, with the value of that entry',
    async (mode) => {
      const job = pair(mode);
      job.put({ 'a/1': '2=a 3=a 9=a', 'b/1': '1=b 4=b' });
      await job.run();
      job.put({ 'a/1': '1=a 2=a 3=a 9=a' });
      await job.run();
      job.put({ 'a/1': '9=a', 'b/2': '2=b' });
      const { json, ...ended } = await job.run();
      expect([json.deleted, warnings(ended), await job.graph()]).toEqual([1, [], '1=b 2=b 4=b 9=a']);
      const tombstones = (await readTopic(`${job.name}.a`)).filter(({ value }) => value === null);
      expect(tombstones.map(({ key, headers }) => `${key} ${headers.heir}`).sort()).toEqual([
        `["1"] ${job.name}.b`,
        `["2"] ${job.name}.b`,
        '["3"] undefined',
      ]);
    },
  );

  it('delete a key once none of them has it', async () => {
    const job = pair();
    job.put({ 'a/1': '1=x 2=x 8=a', 'b/1': '1=x 2=x 9=b' });
    await job.run();
    job.put({ 'a/1': '8=a', 'b/1': '1=x 9=b' });
    await job.run();
    expect(await job.graph()).toBe('1=x 8=a 9=b');
    job.put({ 'b/1': '9=b' });
    await job.run();
    expect(await job.graph()).toBe('8=a 9=b');
  });

  it('keep a key that one deleted and the other gained later, whichever topic the sink writes first', async () => {
    const job = pair();
    job.put({ 'a/1': '1=a 8=a', 'b/1': '9=b' });
    await job.run();
    job.put({ 'a/1': '8=a' });
    await job.run('--only', 'source');
    job.put({ 'b/1': '1=b 9=b' });
    await job.run('--only', 'source');
    // The later record is written first.
    job.rewrite(`tags: [${entry('b')}]`.replaceAll('TAG', job.tag));
    await job.run('--only', 'sink');
    job.rewrite(`tags: [${entry('a')}, ${entry('b')}]`.replaceAll('TAG', job.tag));
    expect(warnings(await job.run('--only', 'sink'))).toEqual([expect.stringContaining('until its source runs again')]);
    await job.run();
    expect(await job.graph()).toBe('1=b 8=a 9=b');
  });

  it('delete a key that its next owner had lost again before it published it', async () => {
    const job = create(`tags: [${entry('a')}, ${entry('b').replace('pollInterval: 200ms', 'schedule: "0 0 1 1 *"')}]`);
    job.put({ 'a/1': '1=a 8=a', 'b/1': '9=b' });
    await job.run();
    job.put({ 'a/1': '8=a', 'b/1': '1=b 9=b' });
    const following = job.start('--follow', '--only', 'source');
    await until(async () => expect(await readTopic(`${job.name}.a`)).toHaveLength(3));
    await following.stop();
    job.put({ 'b/1': '9=b' });
    await job.run();
    expect(await job.graph()).toBe('8=a 9=b');
  });

  it("delete nothing while a sibling's source is being written", async () => {
    const job = pair();
    job.put({ 'a/1': '1=a 8=a', 'b/1': '9=b', 'b/_SUCCESS': '' });
    await job.run();
    job.put({ 'a/1': '8=a' });
    job.oldMark('b/_temporary');
    expect(warnings(await job.run()).join()).toMatch(/a: 1 row .* deletes nothing, because .*b has _temporary/);
    expect(await job.graph()).toBe('1=a 8=a 9=b');
  });

  it('hand a key over under --follow', async () => {
    const job = pair();
    job.put({ 'a/1': '8=a', 'b/1': '1=b' });
    await job.run();
    const following = job.start('--follow');
    job.put({ 'a/2': '1=a' });
    await until(async () => expect(await job.graph()).toBe('1=a 8=a'));
    job.remove('a/2');
    await until(async () => expect(await job.graph()).toBe('1=b 8=a'));
    expect((await following.stop()).json.deleted).toBe(0);
  });

  it('do not keep a key for an entry that only updates it', async () => {
    const job = create(
      `tags: [${entry('a')}, ${entry('b', 'incremental').replace('path:', 'writeMode: update, path:')}]`,
    );
    job.put({ 'a/1': '1=a 8=a', 'b/0': '' });
    await job.run();
    job.put({ 'b/1': '1=b' });
    await job.run();
    job.put({ 'a/1': '8=a' });
    await job.run();
    expect(await job.graph()).toBe('8=a');
  });

  it('warn when a changed entry gets a new topic, and leaves the rows of its old one behind', async () => {
    const body = (filter: string) =>
      `tags: [{ name: TAG, ${CSV}, path: a, mode: mirror, filter: "${filter}" }, { name: TAG, ${CSV}, path: b, mode: mirror }]`;
    const job = create(body('_c0 < 5'));
    job.put({ 'a/1': '1=a 2=a', 'b/1': '9=b' });
    expect(warnings(await job.run())).toEqual([]);
    job.rewrite(body('_c0 < 2').replaceAll('TAG', job.tag));
    expect(warnings(await job.run())).toEqual([expect.stringContaining('its topic is new')]);
  });
});

it('an edge without a rank is the one with rank 0 to a sibling, and no other', async () => {
  const edge = (path: string, more = '') =>
    `{ name: link, type.source: csv, path: ${path}, source: _c0, target: _c1, fields: [], mode: mirror, quietPeriod: 0, maxDeleteFraction: 1, ${more} }`;
  const job = create(`edges: [${edge('a')}, ${edge('b', 'ranking: _c2')}]`);
  const edges = async () => Object.keys(await job.space.edges('link')).sort();
  job.put({ a: '1=2 3=4 5=6', b: '1=2=0 3=4=7 5=6=0 5=6=1' });
  await job.run();
  job.put({ a: '5=6', b: '1=2=0 3=4=7' });
  await job.run();
  expect(await edges()).toEqual(['1->2@0', '3->4@7', '5->6@0']);
});
