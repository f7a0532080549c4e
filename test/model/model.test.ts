// `npm test` plays a few histories, and `npm run test:model` plays 500. MODEL_SEEDS=17 plays one, and 1-40 a range.
import { afterAll, beforeAll, test } from 'vitest';
import type { Cluster } from '../../src/kafka/index.ts';
import { newCluster } from '../harness/kafka.ts';
import { createSpace, type Space } from '../harness/space.ts';
import { createWarehouse, type Warehouse } from '../integration/hive/warehouse.ts';
import { play } from './play.ts';

const [first, last = first] = (process.env.MODEL_SEEDS ?? '1-6').split('-').map(Number);
const seeds = Array.from({ length: last - first + 1 }, (_, index) => first + index);
const total = { histories: 0, writes: 0, rounds: 0, kills: 0 };
let space: Space;
let warehouse: Warehouse;
let cluster: Cluster;

beforeAll(async () => {
  cluster = newCluster();
  [space, warehouse] = await Promise.all([createSpace(['TAG item(n int)'], { indexed: false }), createWarehouse()]);
});
afterAll(async () => {
  console.log(`Passed: ${JSON.stringify(total)}`);
  cluster.close();
  await Promise.all([space.drop(), warehouse.close()]);
});

test.concurrent.for(seeds.map((seed) => [seed, seed % 3 === 0 ? 'a Hive table' : 'a folder'] as const))(
  'history %i on %s loses no row, and ends with the graph of the model',
  { timeout: 900_000 },
  async ([seed, kind]) => {
    const played = await play(seed, { space, cluster, warehouse: kind === 'a folder' ? undefined : warehouse });
    total.histories++;
    for (const key of ['writes', 'rounds', 'kills'] as const) total[key] += played[key];
  },
);
