import path from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { cli } from '../../harness/cli.ts';
import { scratch } from '../../harness/job.ts';
import { type Space, unique } from '../../harness/space.ts';
import { createWarehouse, type Warehouse } from '../hive/warehouse.ts';
import { sstRig } from './rig.ts';
import { needs, SHARED } from '../../harness/requirements.ts';

const rig = sstRig();
const sets = (...settings: string[]) => settings.flatMap((setting) => ['--set', setting]);
const [HELLO, BORIS] = ['2275118702903107253', '9126854228122744212'];

needs('samples', 'rocksdb').describe('jobs for other makers of SST files', () => {
  let warehouse: Warehouse, table: string;
  beforeAll(async () => {
    warehouse = await createWarehouse();
    table = await warehouse.partitioned(
      'node string, from_node string, to_node string, src_pri_value string',
      'dt string, flag string',
      [
        ["dt='2019-01-01', flag='mac'", [['Hello', '1', '2', '3']]],
        ["dt='2019-01-01', flag='pin2mac'", [['4', 'Boris', 'Hello', 'uses']]],
      ],
    );
    return () => warehouse.close();
  });

  async function run(file: string, space: Space, args: string[]) {
    const where = sets(
      `name=${unique('job')}`,
      `nebula.space=${space.name}`,
      `hdfs.webhdfs="${process.env.WEBHDFS_URL}"`,
    );
    const env = {
      NEBULA_ADDRESS: space.address,
      NEBULA_META_ADDRESS: rig.meta(),
      NEBULA_USER: 'root',
      NEBULA_PASSWORD: 'nebula',
    };
    const { status, stderr } = await cli(['-c', path.join(SHARED, 'jobs', file), ...where, ...args], { env });
    expect([status, stderr]).toEqual([0, expect.stringContaining('NebulaGraph has ingested')]);
  }

  it("the generator's mapping loads through the folders of -so and -ho", async () => {
    const space = await rig.space(
      ['TAG mac', 'TAG user_pin', 'EDGE pin2mac'].map((name) => `${name}(src_pri_value string)`),
    );
    const tables = sets(...['tags.0', 'tags.1', 'edges.0'].map((entry) => `${entry}.table=${table}`));
    await run('documented/sst-generator-mapping.json', space, [
      ...tables,
      '-so',
      `file://${scratch().folder}`,
      '-ho',
      rig.remote,
    ]);
    expect(await space.vertices('mac')).toEqual({ [HELLO]: { src_pri_value: '3' } });
    expect(await space.edges('pin2mac')).toEqual({ [`${BORIS}->${HELLO}@0`]: { src_pri_value: 'uses' } });
  });

  it("Exchange's template loads, once its placeholders are filled in", async () => {
    const properties = '(`nebula-field-0` int, `nebula-field-1` int, `nebula-field-2` int)';
    const space = await rig.space([`TAG \`tag-name-1\`${properties}`, `EDGE \`edge-name-1\`${properties}`]);
    const columns = 'from_node AS `hive-field-0`, to_node AS `hive-field-1`, src_pri_value AS `hive-field-2`';
    const query = JSON.stringify(`select ${columns} from ${table} where flag = 'mac'`);
    const { folder } = scratch();
    const { origin, pathname } = new URL(rig.remote.replace('hdfs:', 'http:'));
    await run(
      'exchange-3/hive-sst.conf',
      space,
      sets(
        `nebula.address={ graph: ["${space.address}"], meta: ["${rig.meta()}"] }`,
        `nebula.path={ local: "${folder}", remote: "${pathname}", hdfs.namenode: "${origin.replace('http:', 'hdfs:')}" }`,
        `nebula.error.output="${folder}"`,
        ...['tags', 'edges'].flatMap((section) => [`${section}.0.exec=${query}`, `${section}.0.partition=2`]),
        'edges.0.ranking=hive-field-2',
      ),
    );
    const values = { 'nebula-field-0': 1n, 'nebula-field-1': 2n, 'nebula-field-2': 3n };
    expect([await space.vertices('tag-name-1'), await space.edges('edge-name-1')]).toEqual([
      { 1: values },
      { '1->2@3': values },
    ]);
  });
});
