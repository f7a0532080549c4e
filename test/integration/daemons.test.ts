import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { until } from '../harness/cli.ts';
import { killDaemon, startDaemon } from '../harness/daemons.ts';
import { createJob } from '../harness/job.ts';
import { readTopic } from '../harness/kafka.ts';
import { createSpace } from '../harness/space.ts';
import { connect } from '../stack/graphd/client.ts';
import { needs } from '../harness/requirements.ts';

const KEYS = 10_000;
const DOWN_MILLISECONDS = 6000;

needs('daemons').describe('on a real server, no row is lost', () => {
  it.each(['storaged', 'graphd', 'metad'])(
    'when %s is killed and restarted in mid-load',
    { timeout: 400_000 },
    async (daemon) => {
      const space = await createSpace(['TAG t(n int)', 'EDGE e(n int)']);
      // Every other key is written twice, so both a lost row and a stale one show.
      const ids = Array.from({ length: KEYS }, (_, id) => id);
      const lines = ids.flatMap((id) => [
        `${id},${id + 1},${id % 2 ? id : -1}`,
        ...(id % 2 ? [] : [`${id},${id + 1},${id}`]),
      ]);
      const common = 'type.source: csv, path: a.csv, fields: [_c2], nebula.fields: [n], batch: 49, partition: 4';
      const job = createJob(
        space,
        `nebula.rate.limit: 40, nebula.settleTime: 5s
       tags: [{ name: t, vertex: _c0, ${common} }], edges: [{ name: e, source: _c0, target: _c1, ${common} }]`,
        { 'a.csv': lines.join('\n') },
      );
      const running = job.start();
      await until(async () => expect(await space.count('tag', 't')).toBeGreaterThan(KEYS / 10));
      expect(await space.count('tag', 't')).toBeLessThan(KEYS / 2);

      onTestFinished(async () => void (await startDaemon(daemon).catch(() => undefined)));
      await killDaemon(daemon);
      await sleep(DOWN_MILLISECONDS);
      expect(running.child.exitCode).toBe(null);
      await startDaemon(daemon);

      const { status, json, stderr } = await running.ended;
      expect([status, json], stderr).toMatchObject([0, { written: 2 * lines.length, rejected: 0 }]);
      expect(stderr).toMatch(/writing is paused[^]*takes writes again/);
      expect(await readTopic(job.deadLetterTopic)).toEqual([]);

      // The harness's own connection does not outlive graphd.
      const graph = await connect(space.address);
      await graph.query(`USE ${space.name}`);
      for (const lookUp of ['t YIELD id(vertex) AS id, t.n AS n', 'e YIELD src(edge) AS id, e.n AS n']) {
        const rows = await graph.query(`LOOKUP ON ${lookUp}`);
        expect([rows.length, rows.filter(({ id, n }) => id !== n)]).toEqual([KEYS, []]);
      }
      await graph.query(`DROP SPACE ${space.name}`);
      await graph.close();
      await space.drop().catch(() => undefined);
    },
  );
});
