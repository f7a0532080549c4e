import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { compareWithMooc } from '../demo/compare.ts';
import { moocActions } from '../demo/mooc.ts';
import { unique } from '../harness/space.ts';
import { connect } from '../stack/graphd/client.ts';
import { repository, stackFolder } from '../stack/service.ts';

it('the demo loads its graph twice, names its server, and would notice a wrong or a missing edge', async () => {
  const [space, actions] = [unique('demo'), 2000];
  const graph = await connect(process.env.NEBULA_ADDRESS as string);
  onTestFinished(async () => {
    rmSync(join(stackFolder, 'demo', space), { recursive: true, force: true });
    await graph.query(`DROP SPACE IF EXISTS ${space}`);
    await graph.close();
  });
  const args = ['--import', 'tsx', 'test/demo/main.ts', '--space', space, '--actions', String(actions)];
  const demo = async () => (await promisify(execFile)(process.execPath, args, { cwd: repository })).stdout;

  const output = await demo();
  expect(output).toContain('All 7,047 users, 97 courses and 2,000 actions are in space');
  expect(output).toContain(process.env.NEBULA_STAND_IN ? 'to the in-memory stand-in' : 'to a real NebulaGraph');

  const [{ srcid, dstid }] = moocActions({ actions: 1 });
  const edge = `${srcid}->hash("${dstid}")@0`;
  await graph.query(`USE ${space}; UPDATE EDGE ON action ${edge} SET feature3 = 99.5`);
  await expect(compareWithMooc(graph, { actions })).rejects.toThrow(/has the action .* 99\.5, /);
  await graph.query(`DELETE EDGE action ${edge}`);
  await expect(compareWithMooc(graph, { actions })).rejects.toThrow('where the files have [ 0n, ');

  expect(await demo()).toContain('with the right values');
});
