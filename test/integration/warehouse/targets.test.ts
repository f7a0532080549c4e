import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../../harness/cli.ts';
import { stockKafka } from '../../harness/kafka.ts';
import { createSpace, unique } from '../../harness/space.ts';
import { CSV, jobIn, rowsIn, warnings } from './rig.ts';
import { needs } from '../../harness/requirements.ts';

const TAG = ['TAG t(v string)'];
const MODES = ['mode: mirror', 'mode: incremental', 'mode: incremental, cursor: _c0'];

async function loaded(mode: string) {
  const space = await createSpace(TAG);
  onTestFinished(() => space.drop());
  const job = jobIn(space, `tags: [{ name: t, ${CSV}, path: t, ${mode} }]`);
  job.put({ 't/a': '1=a 2=b 3=c' });
  await job.run();
  return { job, space, graph: () => rowsIn(space, 't') };
}

describe('a target that was created again', () => {
  it.each(MODES)('gets every row after DROP and CREATE of the space (%s)', async (mode) => {
    const { job, space, graph } = await loaded(mode);
    await space.recreate();
    expect((await job.run()).json).toMatchObject({ read: 3, written: 3, unchanged: 0 });
    expect(await graph()).toBe('1=a 2=b 3=c');
    expect((await job.run()).json.written).toBe(0);
  });

  it.each(MODES.slice(0, 2))('gets every row after the tag was emptied in the same space (%s)', async (mode) => {
    const { job, space, graph } = await loaded(mode);
    await space.query('DELETE VERTEX 1, 2, 3');
    job.put({ 't/b': '4=d' });
    await job.run();
    expect(await graph()).toBe('1=a 2=b 3=c 4=d');
  });

  // The stand-in has no CLEAR SPACE, and all its parts hear of a change at the same moment.
  needs('realGraph').describe('on a real server', () => {
    it('gets every row after CLEAR SPACE, and after DROP and CREATE of the tag', async () => {
      const { job, space } = await loaded('mode: mirror');
      await space.query(`CLEAR SPACE ${space.name}`);
      expect((await job.run()).json.written).toBe(3);
      await space.query('DROP TAG INDEX all_0; DROP TAG t');
      await until(() => expect(space.query('FETCH PROP ON t 1 YIELD t.v')).rejects.toThrow());
      await space.query(`CREATE ${TAG[0]}`);
      expect((await job.run()).json.written).toBe(3);
      expect((await job.command('verify')).status).toBe(0);
    });

    it('gets every row from a run that starts before the servers have heard of the new space', async () => {
      const { job, space } = await loaded('mode: mirror');
      await space.query(`CREATE SPACE ${space.name}_copy AS ${space.name}`);
      await space.query(`DROP SPACE ${space.name}; CREATE SPACE ${space.name} AS ${space.name}_copy`);
      expect((await job.run()).json).toMatchObject({ status: 'done', written: 3 });
      await new Promise((resolve) => setTimeout(resolve, 3000));
      expect((await job.command('verify')).status).toBe(0);
      await until(() => space.query(`USE ${space.name}; DROP SPACE ${space.name}_copy`));
    });
  });

  it('gets every row under --follow, also between two times of a schedule', async () => {
    const { job, space, graph } = await loaded('mode: mirror, schedule: "0 0 1 1 *"');
    const following = job.start('--follow');
    await following.logged(/has started/);
    await space.recreate();
    await until(async () => expect(await graph()).toBe('1=a 2=b 3=c'));
    expect((await following.stop()).status).toBe(0);
  });

  it('is warned of by a run that has no source, and filled by the next that has', async () => {
    const { job, space, graph } = await loaded('mode: mirror');
    await space.recreate();
    expect(warnings(await job.run('--only', 'sink'))).toEqual([expect.stringContaining('created again')]);
    await job.run('--only', 'source');
    await job.run('--only', 'sink');
    expect(await graph()).toBe('1=a 2=b 3=c');
  });

  it("is warned of where the rows are in another producer's topic", async () => {
    const [space, topic, kafka] = [await createSpace(TAG), unique('rows'), stockKafka()];
    onTestFinished(() => space.drop());
    await (await kafka.admin()).createTopics({ topics: [{ topic }], waitForLeaders: false });
    const job = jobIn(space, `tags: [{ name: t, type.source: kafka, topic: ${topic}, vertex: id, fields: [v] }]`);
    await until(async () => expect((await job.run()).status).toBe(0));
    await space.recreate();
    expect(warnings(await job.run())).toEqual([expect.stringMatching(/created again.*--reset-offsets/)]);
  });
});

it("neither the mirror's own deletions nor a few deleted by hand are taken for a new target", async () => {
  const { job, space, graph } = await loaded('mode: mirror, maxDeleteFraction: 1');
  job.put({ 't/a': '4=d 5=e' });
  expect((await job.run()).json).toMatchObject({ read: 5, written: 2, deleted: 3 });
  await space.query('DELETE VERTEX 4');
  expect((await job.run()).json.written).toBe(0);
  expect(await graph()).toBe('5=e');
});
