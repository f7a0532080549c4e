import { expect, onTestFinished, test } from 'vitest';
import { connectors } from '../../../connectors/index.ts';
import { loadJob } from '../../../src/job/load.ts';
import { createJob } from '../../harness/job.ts';
import { never, quiet } from '../../harness/kafka.ts';
import { createSpace } from '../../harness/space.ts';
import { startStandIn } from '../../stack/graphd/server.ts';

const TAG = 'tags: [{ name: t, type.sink: sst, type.source: csv, path: a, vertex: id }]';
const EDGE = 'edges: [{ name: e, type.sink: sst, type.source: csv, path: a, source: a, target: b }]';

/** Checks an entry against a stand-in that gives this version. metad is out of reach, unless it `mayAskMetad`. */
async function check(version: string, body: string, mayAskMetad: boolean) {
  const standIn = await startStandIn({ schemaDelayMs: 0, version });
  const space = await createSpace(['TAG t(n int)', 'EDGE e(n int)'], { address: standIn.address });
  const metad = await standIn.addAddress();
  if (!mayAskMetad) await metad.stopListening();
  const job = createJob(space, `nebula { address.meta: ["${metad.address}"], path.local: out }\n${body}`);
  const { plan } = loadJob(job.file, connectors, { overrides: [], env: {} });
  const sink = plan.sinks[0].connector.open(plan.sinks[0].config, { log: quiet, directory: job.folder });
  onTestFinished(async () => void (await sink.close(), await space.drop(), await standIn.close()));
  return sink.check(plan.entries[0].target, [], never);
}

test.each([
  ['3.0.2', EDGE, /3\.0\.2, and SST loads need 3\.1 or later/],
  ['3.0.0', `nebula.enableTagless: true, ${TAG}`, /need 3\.1 or later/],
  ['3.1.0', TAG, /3\.1\.0.*Set nebula\.enableTagless: true/],
  ['3.2.1', TAG, /3\.2\.1.*Set nebula\.enableTagless: true/],
])('NebulaGraph %s is refused before metad is asked anything (%s)', async (version, body, message) => {
  await expect(check(version, body, false)).rejects.toThrow(message);
});

test.each([
  ['3.1.0', EDGE],
  ['3.2.1', `nebula.enableTagless: true, ${TAG}`],
  ['3.3.0', TAG],
  ['3.10.0', TAG],
  ['2024.01.31-nightly', TAG],
])('NebulaGraph %s is taken (%s)', async (version, body) => {
  expect((await check(version, body, true)).statements).toEqual([expect.stringContaining('SST files for')]);
});
