import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { listOffsets, partitionsOf, scan, keyOf } from '../../../src/kafka/index.ts';
import { until } from '../../harness/cli.ts';
import { createJob } from '../../harness/job.ts';
import { never, openCluster } from '../../harness/kafka.ts';
import { createSpace } from '../../harness/space.ts';
import { createWarehouse, literal } from './warehouse.ts';
import { needs } from '../../harness/requirements.ts';

const ROWS = 1_000_000;
const THIRD = 3334;

needs('long').it(
  'after 1% of a million rows has changed, a mirror round sends exactly those, even if it is killed part-way',
  async () => {
    const [warehouse, space] = await Promise.all([
      createWarehouse(),
      createSpace(['TAG item(n int)'], { indexed: false }),
    ]);
    onTestFinished(async () => void (await Promise.all([warehouse.close(), space.drop()])));
    const folder = path.join(warehouse.root, 'items');
    fs.mkdirSync(folder);
    await warehouse.query(
      `CREATE EXTERNAL TABLE items(id bigint, n int) ROW FORMAT DELIMITED FIELDS TERMINATED BY ',' LOCATION ${literal(pathToFileURL(folder).href)}`,
    );
    const values: (number | undefined)[] = Array(ROWS).fill(0);
    const save = () =>
      fs.writeFileSync(
        path.join(folder, 'rows'),
        values.map((n, id) => (n === undefined ? '' : `${id},${n}\n`)).join(''),
      );
    /** Changes, removes and adds a third of a percent each. */
    const change = (round: number) => {
      const changed = Array.from({ length: THIRD }, (_, n) => n * 299 + round * 10);
      const removed = changed.map((id) => id + 1);
      const added = changed.map((_, n) => values.length + n);
      for (const id of [...changed, ...added]) values[id] = round;
      for (const id of removed) values[id] = undefined;
      save();
      return { removed, all: [...changed, ...removed, ...added].sort((a, b) => a - b) };
    };
    const job = createJob(
      space,
      `kafka.sessionTimeout: 8s
    tags: [{ name: item, type.source: hive, table: ${warehouse.name}.items, vertex: id, mode: mirror, quietPeriod: 0, partition: 2 }]`,
    );
    const cluster = openCluster();
    const places = partitionsOf(new Map([[`${job.name}.item`, 2]]));
    const ends = async () => {
      const offsets = await listOffsets(cluster, places, 'end', never);
      return places.map(({ topic, partition }) => offsets.get(`${topic}/${partition}`));
    };
    const idsFrom = async (from: (number | undefined)[]) => {
      const ids = [];
      for (const place of places) {
        for await (const records of scan(cluster, { ...place, from: from[place.partition] }, never)) {
          for (const record of records) ids.push(Number(JSON.parse(String(keyOf(record)))[0]));
        }
      }
      return ids.sort((a, b) => a - b);
    };
    const expectMirrored = async (removed: number[]) => {
      const { status, json } = await job.command('verify', '--json');
      expect([status, json]).toMatchObject([0, { checked: ROWS, missing: 0, different: 0 }]);
      expect(await space.query(`FETCH PROP ON item ${removed} YIELD id(vertex) AS id`)).toEqual([]);
    };

    save();
    expect((await job.run()).json).toMatchObject({ written: ROWS, rejected: 0 });

    let [before, difference] = [await ends(), change(1)];
    expect((await job.run()).json).toMatchObject({ written: 2 * THIRD, deleted: THIRD, unchanged: ROWS - 2 * THIRD });
    expect(await idsFrom(before)).toEqual(difference.all);
    await expectMirrored(difference.removed);

    [before, difference] = [await ends(), change(2)];
    const killed = job.start('--set', 'nebula.rate.limit=1');
    await until(async () => expect(await ends()).not.toEqual(before), 600_000);
    expect((await killed.stop('SIGKILL')).status).toBeNull();
    expect((await job.run()).status).toBe(0);
    expect(await idsFrom(before)).toEqual(difference.all);
    await expectMirrored(difference.removed);
  },
  1_800_000,
);
