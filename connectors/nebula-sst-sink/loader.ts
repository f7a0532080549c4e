import path from 'node:path';
import { type BulkLoader, FatalError, type Load, type LoadLease, type PieceRequest } from '../../src/api/index.ts';
import { count, excerpt } from '../../src/text/index.ts';
import { localDisk } from '../shared/file-system/local/local-disk.ts';
import type { GraphEntry } from '../shared/nebula/mapping.ts';
import type { GraphEntrySettings } from '../shared/nebula/settings.ts';
import { quoteName } from '../shared/nebula/values/index.ts';
import { schemaChangeSince, loadEncodingPlan, type LoadedPlan, type Servers } from './encoding-plan.ts';
import type { SstStaging } from './staging.ts';
import { fullTextSteps, indexesOf, rebuildIndexes } from './indexes.ts';
import { downloadFolder, ingest, ServerJobs } from './ingestion.ts';
import type { Manifest, Receipt, SchemaMark } from './manifest.ts';
import { SstPiece } from './piece.ts';
import { readBack } from './samples.ts';

type SstLoad = Load<GraphEntrySettings, Receipt>;

/**
 * Loads tags and edges through SST files. The sink creates one loader. For each load, the runtime calls `begin` to make
 * a piece, and later `finish` with the receipts of all pieces. `finish` makes NebulaGraph ingest the files, reads some
 * keys back, and rebuilds the indexes. After a kill, the next run calls `finish` again, which skips the finished steps.
 */
export class SstLoader implements BulkLoader<GraphEntrySettings, Receipt> {
  readonly loads: boolean;
  readonly #servers: Servers;
  readonly #staging: SstStaging;

  constructor(servers: Servers, staging: SstStaging) {
    this.loads = staging.isRemote;
    this.#servers = servers;
    this.#staging = staging;
  }

  /** The server orders the files of each partition itself. With two pieces, an edge's two directions could differ. */
  needsOnePiece(entries: readonly GraphEntry[], foreign: readonly GraphEntry[]): boolean {
    const edges = entries.filter(({ section }) => section === 'edges');
    return new Set(edges.map(({ name }) => name)).size < edges.length || edges.some((edge) => foreign.includes(edge));
  }

  async begin(order: PieceRequest<GraphEntrySettings>, signal: AbortSignal): Promise<SstPiece> {
    const encodingPlans = await this.#loadPlans(order.entries, signal);
    // An earlier download would stop the load at its end, so it is reported before hours of work are done.
    if (this.loads) await new ServerJobs(this.#servers, encodingPlans[0].space).since([], signal);
    const piece = new SstPiece(this.#servers, this.#staging, order, encodingPlans, signal);
    await this.#staging.open(piece.name);
    return piece;
  }

  async isUsable(receipt: Receipt, signal: AbortSignal): Promise<boolean> {
    const manifest = await this.#staging.manifest(receipt, signal);
    const { 'nebula.enableTagless': tagless, 'nebula.timeZone': timeZone } = this.#servers.config;
    if (manifest?.tagless !== tagless || manifest.timeZone !== timeZone) return false;
    return (await schemaChangeSince(this.#servers, manifest, signal)) === undefined;
  }

  async finish(load: SstLoad, lease: LoadLease): Promise<readonly string[]> {
    const { signal } = lease;
    const manifests: Manifest[] = [];
    for (const receipt of load.receipts) {
      const manifest = await this.#staging.manifest(receipt, signal);
      if (manifest === undefined) {
        throw new FatalError(
          `The SST files ${receipt.piece} are missing or have been changed. Run the job again to create new ones. ` +
            'Processes that share a load need the same nebula.path.remote, or without one the same folder as nebula.path.local.',
        );
      }
      manifests.push(manifest);
    }
    // Files of a run that was killed, or of an earlier load, must not become part of this load.
    const isOfJob = new RegExp(`^${load.job}-[\\da-f]{16}$`);
    await lease.confirm();
    await this.#staging.remove((name) => isOfJob.test(name) && !manifests.some(({ piece }) => piece === name), signal);
    const marks = [...new Map(manifests.flatMap(({ schemas }) => schemas).map((mark) => [mark.id, mark])).values()];
    if (!this.loads) return this.#stepsByHand(load, manifests, marks, signal);
    const filled = manifests.filter(({ files }) => files.length > 0);
    return filled.length === 0 ? [] : this.#load(load, filled, marks, lease);
  }

  /** The files of a finished load stay until the job's next. */
  async discard({ piece }: Receipt, loaded: boolean, signal: AbortSignal): Promise<void> {
    if (!loaded) await this.#staging.remove((name) => name === piece, signal);
  }

  async #load(
    load: SstLoad,
    manifests: readonly Manifest[],
    marks: readonly SchemaMark[],
    lease: LoadLease,
  ): Promise<string[]> {
    const server = new ServerJobs(this.#servers, manifests[0].space);
    const marked = await Promise.all(manifests.map(({ piece }) => this.#staging.isReadBack(piece, lease.signal)));
    // The keys are not read back twice, because other writers may have changed them since the earlier attempt.
    const steps = marked.every(Boolean) ? [] : await this.#ingest(load, manifests, server, lease);
    const deletes = manifests.some(({ files }) => files.some(({ deletions }) => deletions > 0));
    return [...steps, ...(await rebuildIndexes(this.#servers, server, marks, deletes, lease))];
  }

  async #ingest(
    load: SstLoad,
    manifests: readonly Manifest[],
    server: ServerJobs,
    lease: LoadLease,
  ): Promise<string[]> {
    const { graph, log } = this.#servers;
    const encodingPlans = await this.#loadPlans(load.entries, lease.signal);
    const files = manifests.flatMap((manifest) => manifest.files);
    const mayOverlap =
      manifests.length > 1 &&
      (load.foreign === true || new Set(encodingPlans.map(({ id }) => id)).size < encodingPlans.length);
    // If the graph has a sampled row before the INGEST, finding that row afterwards proves nothing.
    const isCurrent = await Promise.all(
      manifests.map(async (own) => !(await schemaChangeSince(this.#servers, own, lease.signal))),
    );
    const before = isCurrent.every(Boolean)
      ? await readBack(graph, encodingPlans, files, false, lease.signal)
      : undefined;
    const jobs = await ingest(this.#servers, this.#staging, manifests, lease);
    const { checked, faults } = await readBack(graph, encodingPlans, files, mayOverlap, lease.signal);
    if (faults.length > 0) {
      throw new FatalError(
        `NebulaGraph says that it ingested the files, but ${faults.length} of ${count(checked, 'sampled key')} differ (${faults[0]}). ` +
          'No offsets were committed. A storaged that cannot run "hdfs dfs -ls" skips its partitions without an error. ' +
          `Fix that, ${server.clearing(jobs)}`,
      );
    }
    if (checked > 0)
      log.info(
        `NebulaGraph has ingested ${count(files.length, 'file')}, and has the ${count(checked, 'key')} that were read back.`,
      );
    else
      log.warn(
        `No key of the ${count(files.length, 'file')} could be read back, since the TTL of every sampled row has run out.`,
      );
    for (const { piece } of manifests) await this.#staging.markReadBack(piece, lease.signal);
    if (!before?.matchingPartitions.length) return [];
    return [
      `Run "nebula-connect verify --repair". The graph had the sampled rows of ${count(before.matchingPartitions.length, 'partition')} ` +
        `already (${excerpt(before.matchingPartitions.join(', '))}), so reading them back does not show that those files were ingested.`,
    ];
  }

  async #stepsByHand(
    load: SstLoad,
    manifests: readonly Manifest[],
    marks: readonly SchemaMark[],
    signal: AbortSignal,
  ): Promise<string[]> {
    const { local } = this.#staging;
    const [{ space }] = manifests;
    for (const manifest of manifests) {
      const change = await schemaChangeSince(this.#servers, manifest, signal);
      if (change !== undefined) throw change;
    }
    const offsets = path.join(local, `${load.job}-offsets.csv`);
    const lines = load.stretches.map(({ topic, partition, to }) => `${topic},${partition},${to}\n`);
    await localDisk.write(offsets, () => [Buffer.from(lines.join(''))], signal);
    const files = manifests.reduce((sum, manifest) => sum + manifest.files.length, 0);
    const steps = [
      `Copy the numbered folders of ${local} to an empty folder on HDFS, with no other SST files in them.`,
      `Remove ${downloadFolder(space)} on every storaged, if it is there.`,
      `Run, and wait for it with SHOW JOBS: USE ${quoteName(space.name)}; SUBMIT JOB DOWNLOAD HDFS "hdfs://HOST:PORT/FOLDER";`,
      'Run, and wait for it: SUBMIT JOB INGEST;',
      ...(await indexesOf(this.#servers, marks, signal)).map(({ rebuild }) => `Run: ${rebuild};`),
      ...(await fullTextSteps(this.#servers, marks, signal)),
      'Check the graph with "nebula-connect verify", since INGEST reports success even if it finds no files.',
      `To go on from there with type.sink: client, run: kafka-consumer-groups.sh --bootstrap-server HOST:PORT --group ${load.group} --reset-offsets --from-file ${shellWord(offsets)} --execute`,
    ];
    return [
      `Made ${count(files, 'SST file')}. Nothing is in the graph yet, and no offsets are committed. Set nebula.path.remote and run the job again, or:`,
      ...steps.map((step, index) => `  ${index + 1}. ${step}`),
    ];
  }

  async #loadPlans(entries: readonly GraphEntry[], signal: AbortSignal): Promise<LoadedPlan[]> {
    const encodingPlans: LoadedPlan[] = [];
    for (const entry of entries) {
      encodingPlans.push(
        await this.#servers.graph.retrier.retry(() => loadEncodingPlan(this.#servers, entry, signal), signal),
      );
    }
    return encodingPlans;
  }
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}
