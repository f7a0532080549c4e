// A job continues from the state that the released commit stored.
import { afterAll, beforeAll, expect, it } from 'vitest';
import { cli } from '../../harness/cli.ts';
import { readTopic } from '../../harness/kafka.ts';
import { releasedBundle } from '../../harness/released.ts';
import { createWarehouse, type Warehouse } from '../hive/warehouse.ts';
import { CSV, warehouseRig, warnings } from './rig.ts';
import { needs } from '../../harness/requirements.ts';

needs('history').describe('after a run of the released commit', () => {
  const create = warehouseRig(10);
  let warehouse: Warehouse;
  let bundle: string;
  beforeAll(async () => {
    bundle = releasedBundle();
    warehouse = await createWarehouse();
  }, 600_000);
  afterAll(() => warehouse.close());

  const runReleased = async ({ file }: { file: string }) =>
    expect((await cli(['run', file], { bundle })).status).toBe(0);
  const onHive = async (mode: string) => {
    const table = await warehouse.partitioned('id bigint, v string', 'dt string', [
      [
        "dt='01'",
        [
          ['1', 'old'],
          ['2', 'a'],
        ],
      ],
      ["dt='02'", [['1', 'new']]],
    ]);
    const job = create(
      `tags: [{ name: TAG, type.source: hive, table: ${table}, vertex: id, fields: [v], quietPeriod: 0, mode: ${mode} }]`,
    );
    await runReleased(job);
    return { job, table };
  };

  it.each(['mirror', 'incremental', 'incremental, cursor: _c0'])(
    'a folder in mode %s publishes only what changes',
    async (mode) => {
      const job = create(`tags: [{ name: TAG, ${CSV}, path: t, mode: ${mode} }]`);
      job.put({ 't/dt=01/a': '1=a 2=a', 't/dt=02/a': '3=b' });
      await runReleased(job);
      const same = await job.run();
      expect([same.json.published, warnings(same)]).toEqual([0, []]);
      job.put({ 't/dt=03/a': '4=c' });
      expect((await job.run()).json.published).toBe(1);
    },
  );

  it('the sink continues at its offsets, and the dead letters stay open', async () => {
    const job = create(`tags: [{ name: TAG, ${CSV}, path: t, mode: incremental }]`);
    job.put({ 't/a': '1=a 2=a =no-id' });
    expect((await cli(['run', job.file], { bundle })).status).toBe(3);
    job.put({ 't/b': '2=b 3=b' });
    expect((await cli(['run', job.file, '--only', 'source'], { bundle })).status).toBe(0);
    expect(await job.graph()).toBe('1=a 2=a');

    const { status, json } = await job.run();
    expect([status, json]).toMatchObject([0, { published: 0, written: 2, openDeadLetters: 1 }]);
    expect(await job.graph()).toBe('1=a 2=b 3=b');
    expect((await cli(['dlq', 'list', job.file])).stdout).toContain('a:3');
  });

  it.each(['mirror', 'incremental'])('a Hive table in mode %s publishes nothing, also after ANALYZE', async (mode) => {
    const { job, table } = await onHive(mode);
    expect((await job.run()).json.published).toBe(0);
    await warehouse.query(`ANALYZE TABLE ${table} PARTITION (dt='01') COMPUTE STATISTICS NOSCAN`);
    expect((await job.run()).json.published).toBe(0);
    expect(await job.graph()).toBe('1=new 2=a');
  });

  it('a followed snapshot of a Hive table is not published again', async () => {
    const { job } = await onHive('snapshot');
    const following = job.start('--follow');
    await following.logged(/has started/);
    await new Promise((resolve) => setTimeout(resolve, 6000));
    await following.stop();
    expect(await readTopic(`${job.name}.${job.tag}`)).toHaveLength(3);
  });

  it('a day that is rewritten is merged with the days that the release read', async () => {
    const job = create(`tags: [{ name: TAG, ${CSV}, path: t, mode: incremental }]`);
    job.put({ 't/dt=01/a': '1=a 2=a 9=a', 't/dt=02/a': '1=b 2=b', 't/dt=03/a': '2=c' });
    await runReleased(job);
    job.put({ 't/dt=02/a': '2=B' });
    await job.run();
    expect(await job.graph()).toBe('1=a 2=c 9=a');
  });

  it('a target that was emptied before the upgrade gets every row', async () => {
    const job = create(`tags: [{ name: TAG, ${CSV}, path: t, mode: mirror }]`);
    job.put({ 't/a': '101=a 102=b' });
    await runReleased(job);
    await job.space.query('DELETE VERTEX 101, 102');
    await job.run();
    expect(await job.graph()).toBe('101=a 102=b');
  });
});
