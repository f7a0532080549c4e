// The steps of a load, called one by one, so that things can go wrong between them.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { connectors } from '../../../connectors/index.ts';
import { type BulkLoader, type Json, RowBatch, textSchema } from '../../../src/api/index.ts';
import { loadJob } from '../../../src/job/load.ts';
import { until } from '../../harness/cli.ts';
import { never, quiet } from '../../harness/kafka.ts';
import type { Space } from '../../harness/space.ts';
import { upload, webHdfs } from '../../stack/hdfs-files.ts';
import { sstRig, withSst } from './rig.ts';
import { needs } from '../../harness/requirements.ts';

// The graphd stand-in reads SST files with RocksDB's tools.
const { it } = needs('rocksdb');
const rig = sstRig();
const TAG = 'TAG t(n int)';
const SCHEMA = textSchema(['id', 'n']);

function open(space: Space, top = '', foreign = false) {
  const job = rig.job(space, withSst(`${top}\ntags: [{ name: t, type.source: csv, path: unread, vertex: id }]`));
  const { plan } = loadJob(job.file, connectors, { overrides: [], env: process.env });
  const warnings: string[] = [];
  const log = { ...quiet, warn: (message: string) => void warnings.push(message) };
  const sink = plan.sinks[0].connector.open(plan.sinks[0].config, { log, directory: job.folder });
  onTestFinished(() => sink.close());
  const loader = sink.bulk as BulkLoader;
  const entries = plan.entries.map(({ target }) => target);
  let pieces = 0;
  return {
    job,
    loader,
    warnings,
    async stage(ids: number[], factor = 10) {
      const id = String(++pieces).padStart(16, '0');
      const piece = await loader.begin({ job: job.name, id, entries, spillFolder: job.folder }, never);
      const rows = RowBatch.of(
        SCHEMA,
        ids.map((own) => [String(own), String(own * factor)]),
      );
      await piece.writer(entries[0]).write([{ action: 'write', rows }]);
      const receipt = await piece.stage([], Date.now()).finally(() => piece.close());
      return { receipt, name: `${job.name}-${id}`, url: `${rig.remote}/${job.name}-${id}` };
    },
    finish: (receipts: Json[], confirm: () => Promise<unknown> = () => Promise.resolve()) =>
      loader.finish(
        { job: job.name, group: job.group, entries, receipts, stretches: [], foreign },
        { signal: never, confirm: async () => void (await confirm()) },
      ),
  };
}

it('the pieces of several processes are one ingestion, which a second call does not repeat', async () => {
  const space = await rig.space([TAG]);
  const { stage, finish } = open(space, 'nebula.sst.rebuildIndexes: false');
  const receipts = [(await stage([1, 2, 5, 6])).receipt, (await stage([3, 4])).receipt];
  expect(await finish(receipts)).toEqual([expect.stringContaining('Run: REBUILD TAG INDEX `all_0`;')]);
  expect(await space.count('tag', 't')).toBe(0);
  const read = async () =>
    (await space.query('FETCH PROP ON t 1, 2, 3, 4, 5, 6 YIELD t.n AS n')).map(({ n }) => n).sort();
  expect(await read()).toEqual([10n, 20n, 30n, 40n, 50n, 60n]);
  await space.query('INSERT VERTEX t(n) VALUES 1:(11)');
  await finish(receipts);
  expect(await read()).toContain(11n);
});

it("pieces of another producer's topic may have the same keys, and either may win", async () => {
  const space = await rig.space([TAG]);
  const { stage, finish } = open(space, '', true);
  await finish([(await stage([1, 2])).receipt, (await stage([1, 2], 7)).receipt]);
  expect(await space.vertices('t')).toEqual({
    1: { n: expect.toBeOneOf([10n, 7n]) },
    2: { n: expect.toBeOneOf([20n, 14n]) },
  });
});

it('a partition that the server silently skips is found by reading back', async () => {
  const space = await rig.space([TAG]);
  const { stage, finish } = open(space);
  const { receipt, url } = await stage([1, 2, 3, 4]);
  const hide = () => webHdfs('DELETE', `${url}/2`, { op: 'DELETE', recursive: 'true' });
  await expect(finish([receipt], hide)).rejects.toThrow(
    /says that it ingested the files, but 1 of 2 .*t 1 of 2\/.*not in the graph/,
  );
});

it('where the graph had the sampled rows already, the load says that it its reading back proves nothing', async () => {
  const space = await rig.space([TAG], { indexed: false });
  await space.query('INSERT VERTEX t(n) VALUES 1:(10), 2:(0)');
  const { stage, finish } = open(space);
  expect(await finish([(await stage([1, 2])).receipt])).toEqual([
    expect.stringMatching(/verify --repair.* of 1 partition already \(2\)/),
  ]);
});

it('files that were made for another time zone are not used, and an edge with two entries is not split between pieces', async () => {
  const space = await rig.space([TAG]);
  const { receipt } = await open(space, 'nebula.timeZone: UTC').stage([1]);
  const [same, other] = ['UTC', 'Asia/Tokyo'].map((zone) => open(space, `nebula.timeZone: ${zone}`).loader);
  expect([await same.isUsable(receipt, never), await other.isUsable(receipt, never)]).toEqual([true, false]);
  const [tag, edge] = ['tags', 'edges'].map((section) => ({ section, name: 'x' }) as never);
  const cases = [
    [[tag, tag, edge], [tag]],
    [[edge, edge], []],
    [[edge], [edge]],
  ];
  expect(cases.map(([entries, foreign]) => same.needsOnePiece?.(entries, foreign))).toEqual([false, true, true]);
});

needs('rocksdb', 'standIn').it('an INGEST that fails, as in a restart of storaged, is tried again', async () => {
  const space = await rig.space([TAG]);
  let tries = 0;
  rig.beforeIngest(space, () => (tries++ === 0 ? Promise.reject(new Error('restarting')) : Promise.resolve()));
  const { stage, finish } = open(space);
  await finish([(await stage([1])).receipt]);
  expect([tries, await space.vertices('t')]).toEqual([2, { 1: { n: 10n } }]);
});

// The lease is confirmed once before any job, once before DOWNLOAD, and once before INGEST.
needs('rocksdb', 'storageOutage').it.each([
  ['DOWNLOAD', 'offline', 1],
  ['DOWNLOAD', 'unreachable', 2],
  ['INGEST', 'unreachable', 3],
] as const)('a load waits for a storaged that stops before its %s, and is %s', async (_, state, stopAt) => {
  const space = await rig.space([TAG]);
  const { stage, finish, warnings } = open(space);
  const { receipt } = await stage([1, 2]);
  let confirmations = 0;
  let start: (() => Promise<void>) | undefined;
  const loading = finish([receipt], async () => {
    if (++confirmations === stopAt) start = await rig.stopStorage(state);
  });
  try {
    await Promise.race([loading, until(() => expect(warnings.join()).toMatch(/Waiting for .* storaged/))]);
  } finally {
    await start?.();
  }
  await loading;
  expect(warnings.join()).not.toContain('could not ingest');
  expect(await space.vertices('t')).toEqual({ 1: { n: 10n }, 2: { n: 20n } });
});

it('files are not loaded once their schema has changed, or once one of them has', async () => {
  const space = await rig.space([TAG]);
  const { stage, finish, loader } = open(space);
  const [cut, old] = [await stage([1]), await stage([1])];
  await upload(`${cut.url}/2/${cut.name}-tags-1.sst`, 'cut short');
  expect([await loader.isUsable(cut.receipt, never), await loader.isUsable(old.receipt, never)]).toEqual([false, true]);
  await expect(finish([cut.receipt])).rejects.toThrow('are missing or have been changed');
  await space.query('ALTER TAG t ADD (m int)');
  expect(await loader.isUsable(old.receipt, never)).toBe(false);
  await expect(finish([old.receipt])).rejects.toThrow('The tag "t" has changed since the SST files were made');
  expect(await space.query('FETCH PROP ON t 1 YIELD t.n')).toEqual([]);
});

it('a download that something else made is refused before any row is read', async () => {
  const space = await rig.space([TAG]);
  await upload(`${rig.remote}/exchange/_SUCCESS`, '');
  await space.query(`SUBMIT JOB DOWNLOAD HDFS "${rig.remote}/exchange"`);
  const { stage, job } = open(space);
  await expect(stage([1])).rejects.toThrow(/downloaded ".*\/exchange" for an earlier load/);
  expect(fs.existsSync(path.join(job.folder, 'out'))).toBe(false);
});
