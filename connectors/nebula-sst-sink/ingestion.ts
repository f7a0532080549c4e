// DOWNLOAD copies files to one folder for each space on every storaged, and INGEST loads all the files that it finds
// there. The server never empties that folder, and no statement can list it. Files of an earlier load would therefore
// be ingested again, over newer rows. Two checks prevent that. The first reads metad's list of jobs. The second is a
// guard file that has the same name in every load, because DOWNLOAD fails if a file already exists.
import { FatalError, type LoadLease, RetriableError, settings } from '../../src/api/index.ts';
import { listed, quote } from '../../src/text/index.ts';
import { backOff, sleep } from '../../src/timers/index.ts';
import { schemaChangeSince, type Servers } from './encoding-plan.ts';
import type { SstStaging } from './staging.ts';
import { keyHead, KeyKind } from './layout.ts';
import type { Manifest } from './manifest.ts';
import type { ServerJob, SpaceFacts } from '../shared/nebula/metad.ts';
import { deletionTable } from './table.ts';

const GUARD = 'nebula-connect-guard.sst';
/** A storaged that restarts during an INGEST reports an ordinary failure. So a failed INGEST is retried this often. */
const INGEST_PAUSES = [1000, 10_000, 30_000, 120_000];
/** metad keeps every job for 7 days, so the pauses between jobs that fail in an outage are long. */
const RESUBMIT_MILLISECONDS = { first: 1000, longest: 60_000 };
const POLL_MILLISECONDS = { first: 50, longest: 2000 };

/** Submits and watches NebulaGraph's own jobs (DOWNLOAD, INGEST and REBUILD) in one space. */
export class ServerJobs {
  readonly #servers: Servers;
  readonly #space: SpaceFacts;

  constructor(servers: Servers, space: SpaceFacts) {
    this.#servers = servers;
    this.#space = space;
  }

  /** Waits until no job for which `matters` is true is running, and then lists all jobs. */
  async settled(matters: (job: ServerJob) => boolean, signal: AbortSignal): Promise<ServerJob[]> {
    const { graph, metad } = this.#servers;
    for (let pause = POLL_MILLISECONDS.first; ; pause = Math.min(pause * 1.5, POLL_MILLISECONDS.longest)) {
      const jobs = await graph.retrier.retry(() => metad.jobs(this.#space, signal), signal);
      if (!jobs.some((job) => job.state === 'running' && matters(job))) return jobs;
      await sleep(pause, signal);
    }
  }

  /**
   * Submits a job and waits for its end. If it fails because metad cannot reach a storaged, it is submitted again for
   * as long as that lasts. `before` runs before each submission.
   */
  async run(statement: string, lease: LoadLease, before?: () => Promise<unknown>): Promise<ServerJob> {
    const { graph } = this.#servers;
    let failures = 0;
    return graph.retrier.retryAndAwait(async () => {
      if (failures > 0)
        await sleep(backOff(failures - 1, RESUBMIT_MILLISECONDS.first, RESUBMIT_MILLISECONDS.longest), lease.signal);
      await before?.();
      const job = await this.#submit(statement, lease);
      if (!job.storageUnreachable) return job;
      failures++;
      throw new RetriableError(`Job ${job.id} of NebulaGraph could not reach a storaged, and will be submitted again.`);
    }, lease.signal);
  }

  /**
   * Waits until every storaged that has a replica of the space is online. A DOWNLOAD that reaches only some of them
   * leaves files there, and then it cannot be repeated.
   */
  awaitStorage(signal: AbortSignal): Promise<void> {
    const { graph, metad } = this.#servers;
    return graph.retrier.retry(async () => {
      const placements = await metad.placements(this.#space, signal);
      const offline = new Set([...placements.values()].flatMap((own) => own.offline.map(settings.showAddress)));
      if (offline.size === 0) return;
      throw new RetriableError(
        `An SST load needs every storaged of the space, and ${listed([...offline])} is offline. Start it again.`,
      );
    }, signal);
  }

  /** If the reply to the statement is lost, the statement is sent again. That may start a second job. */
  async #submit(statement: string, lease: LoadLease): Promise<ServerJob> {
    const { signal } = lease;
    const { graph, log } = this.#servers;
    const { data } = await graph.retrier.retryAndAwait(async () => {
      await lease.confirm();
      return graph.execute(Buffer.from(statement), signal);
    }, signal);
    const number = data?.rows[0].values[0].iVal;
    const id = Number(number?.buffer.readBigInt64BE(number.offset));
    log.info(`${statement} is job ${id} of NebulaGraph. Waiting for it.`);
    const job = (await this.settled((own) => own.id === id, signal)).find((own) => own.id === id);
    if (job !== undefined) return job;
    throw new FatalError(
      `metad does not know job ${id}. Check that nebula.address.meta and nebula.address.graph are of one cluster.`,
    );
  }

  /**
   * Lists the DOWNLOAD and INGEST jobs whose files may still be on the servers. Throws if one of those downloads is
   * of a URL that is not in `urls`.
   */
  async since(urls: readonly string[], signal: AbortSignal): Promise<ServerJob[]> {
    const jobs = (await this.settled(({ kind }) => kind !== 'other', signal)).filter(({ kind }) => kind !== 'other');
    const said = this.#servers.config['nebula.sst.cleared'] ?? 0;
    const cleared = said === 'always' ? (jobs.findLast(isIngested)?.id ?? 0) : said;
    const downloads = jobs.filter(({ kind, id }) => kind === 'download' && id > cleared);
    const other = downloads.findLast(({ url }) => !urls.includes(url));
    if (other === undefined) return jobs.filter(({ id }) => id > cleared);
    throw new FatalError(
      `Job ${other.id} of NebulaGraph downloaded ${quote(other.url)} for an earlier load, and INGEST would write those files over newer rows. ` +
        `Use type.sink: client, or else ${this.clearing(downloads)}`,
    );
  }

  /** What the user has to do before the next DOWNLOAD. */
  clearing(jobs: readonly ServerJob[]): string {
    const last = jobs.findLast(({ kind }) => kind === 'download')?.id;
    return `remove ${downloadFolder(this.#space)} on every storaged, and run the job with --set nebula.sst.cleared=${last}.`;
  }
}

export function downloadFolder(space: { readonly id: number }): string {
  return `<data_path>/nebula/${space.id}/download`;
}

function isIngested({ kind, state }: ServerJob): boolean {
  return kind === 'ingest' && state === 'finished';
}

/** Makes the servers download and ingest the pieces. It skips what an earlier attempt has done, and returns the jobs. */
export async function ingest(
  servers: Servers,
  staging: SstStaging,
  manifests: readonly Manifest[],
  lease: LoadLease,
): Promise<ServerJob[]> {
  const { signal } = lease;
  const [{ space, piece: first }] = manifests;
  const server = new ServerJobs(servers, space);
  const urls = manifests.map(({ piece }) => staging.url(piece));
  const validate = async (): Promise<ServerJob[]> => {
    const jobs = await server.since(urls, signal);
    for (const manifest of manifests) {
      const change = await schemaChangeSince(servers, manifest, signal);
      if (change !== undefined) throw change;
    }
    return jobs;
  };
  // An outage can be long, so the schemas and the other jobs are checked again after it.
  const whenReady = async (): Promise<void> => {
    await server.awaitStorage(signal);
    await validate();
  };
  let jobs = await validate();
  for (const url of urls) {
    const isThere = (): boolean => jobs.some((job) => job.url === url && job.state === 'finished');
    if (isThere()) continue;
    for (let partition = 1; url === urls[0] && partition <= space.partitions; partition++) {
      await staging.upload(first, `${partition}/${GUARD}`, () => [guardTable(partition)], signal);
    }
    const { id } = await server.run(`SUBMIT JOB DOWNLOAD HDFS "${url}"`, lease, async () => {
      await staging.awaitRemote(signal);
      await whenReady();
    });
    jobs = await validate();
    if (isThere()) continue;
    throw new FatalError(
      `NebulaGraph could not download ${url} (job ${id}), and nothing was ingested. Either files of an earlier load are in its way, ` +
        `or metad or a storaged cannot run "hdfs dfs" on that address: their logs say which. Fix that, ${server.clearing(jobs)}`,
    );
  }
  const downloaded = Math.max(
    ...jobs.filter(({ kind, state }) => kind === 'download' && state === 'finished').map(({ id }) => id),
  );
  if (jobs.some((job) => isIngested(job) && job.id > downloaded)) return jobs;
  for (let tries = 0; ; tries++) {
    const { id, state } = await server.run('SUBMIT JOB INGEST', lease, whenReady);
    if (state === 'finished') return jobs;
    const failure = `NebulaGraph could not ingest the files (job ${id}), and may have some of them.`;
    if (tries === INGEST_PAUSES.length)
      throw new FatalError(`${failure} The logs of storaged say why. Fix that, and run the job again.`);
    servers.log.warn(`${failure} It is tried again, in case a storaged is restarting.`);
    await sleep(INGEST_PAUSES[tries], signal);
  }
}

/** The guard file deletes a key that is too short to belong to any vertex, so it changes nothing. */
function guardTable(partition: number): Buffer {
  const key = Buffer.alloc(4);
  key.writeInt32LE(keyHead(KeyKind.tag, partition));
  return deletionTable(key);
}
