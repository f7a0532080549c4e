import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { committedOffsets, partitionsOf } from '../../../src/kafka/index.ts';
import { killDaemon, startDaemon } from '../../harness/daemons.ts';
import { createJob } from '../../harness/job.ts';
import { never, openCluster } from '../../harness/kafka.ts';
import { createSpace, type Space, type SpaceOptions, unique } from '../../harness/space.ts';
import { type StandIn, startStandIn } from '../../stack/graphd/server.ts';
import { webHdfs } from '../../stack/hdfs-files.ts';

const isReal = !process.env.NEBULA_STAND_IN;
/** A test can empty a real server's download folder only if it is told storaged's `data_path`. */
export const canClear = !isReal || process.env.NEBULA_DATA_PATH !== undefined;

/** The real server, or a stand-in that this file has to itself; and a folder on HDFS. */
export function sstRig() {
  const remote = `${process.env.HDFS_URL}/tmp/${unique('sst')}`;
  let standIn: StandIn | undefined;
  beforeAll(async () => {
    if (!isReal) standIn = await startStandIn({ schemaDelayMs: 0 });
  });
  afterAll(() => Promise.all([standIn?.close(), webHdfs('DELETE', remote, { op: 'DELETE', recursive: 'true' })]));
  const meta = () =>
    standIn?.address ?? process.env.NEBULA_META_ADDRESS ?? String(process.env.NEBULA_ADDRESS).replace(/\d+$/, '9559');
  return {
    remote,
    meta,
    async space(definitions: string[], options: SpaceOptions = {}) {
      const space = await createSpace(definitions, { ...options, address: standIn?.address });
      onTestFinished(() => space.drop());
      return space;
    },
    /** Its files are made in `out`, beside it. */
    job(space: Space, body: string, files: Record<string, string> = {}) {
      const paths = `nebula { address.meta: ["${meta()}"], path { local: out, remote: "${remote}" } }`;
      const job = createJob(space, `${paths}, hdfs.webhdfs: ["${process.env.WEBHDFS_URL}"]\n${body}`, {
        ...files,
        _SUCCESS: '',
      });
      const out = path.join(job.folder, 'out');
      return {
        ...job,
        out,
        outFiles: () =>
          fs
            .readdirSync(out, { recursive: true, encoding: 'utf8' })
            .filter((name) => !/^\d+$/.test(name))
            .sort(),
        /** The sum of the group's offsets in an entry's topic. */
        async committed(entry: string) {
          const cluster = openCluster();
          const partitions = partitionsOf(await cluster.partitionCounts([`${job.name}.${entry}`]));
          const commits = await committedOffsets(cluster, job.group, partitions, never);
          return [...commits.values()].reduce((sum, { offset }) => sum + offset, 0);
        },
      };
    },
    /** Only the stand-in can hold up or fail an INGEST. */
    beforeIngest: (space: Space, step: () => Promise<unknown>) => standIn?.beforeIngest(space.name, step),
    /** Stops storaged, and gives the function that starts it again. */
    async stopStorage(state: 'unreachable' | 'offline') {
      const start = async () => void (standIn ? delete standIn.topology.storage : await startDaemon('storaged'));
      if (standIn) standIn.topology.storage = state;
      else await killDaemon('storaged').then(() => sleep(state === 'offline' ? 6000 : 0));
      return start;
    },
    async clearDownloads(space: Space) {
      if (standIn) return standIn.clearDownloads(space.name);
      const [{ ID }] = await space.query(`DESCRIBE SPACE ${space.name}`);
      fs.rmSync(path.join(String(process.env.NEBULA_DATA_PATH), 'nebula', String(ID), 'download'), { recursive: true });
    },
  };
}

/** The entries of a job that sets no `type.sink`, with `sst`. */
export const withSst = (entries: string) => entries.replaceAll('type.source:', 'type.sink: sst, type.source:');
