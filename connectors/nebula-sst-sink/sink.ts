import type { Changes, Context, Preview } from '../../src/api/index.ts';
import { NebulaSink } from '../shared/nebula/online-sink/sink.ts';
import { Graph } from '../shared/nebula/graph.ts';
import type { GraphEntry } from '../shared/nebula/mapping.ts';
import { loadEncodingPlan, type Servers } from './encoding-plan.ts';
import { SstStaging } from './staging.ts';
import { Encoder } from './encoder.ts';
import { SstLoader } from './loader.ts';
import { Metad } from '../shared/nebula/metad.ts';
import { requireSstSupport } from './server-version.ts';
import type { SstConfig } from './settings.ts';

/**
 * Extends the online sink with bulk loads from SST files.
 *
 * The connector creates it for a job, and its life cycle is that of `NebulaSink`. `check` also validates the server
 * version, the property defaults and the staging folder. The runtime sends bulk loads to `bulk`, and all other changes
 * to the inherited `writer`. The bulk side has its own graphd sessions, which `close` also ends.
 */
export class SstSink extends NebulaSink {
  readonly bulk: SstLoader;
  readonly #servers: Servers;
  readonly #staging: SstStaging;

  constructor(config: SstConfig, context: Context) {
    super(config, context);
    const { log } = context;
    this.#servers = {
      config,
      graph: new Graph(config, log),
      metad: new Metad(config, config['nebula.address.meta']),
      log,
    };
    this.#staging = new SstStaging(config, context);
    this.bulk = new SstLoader(this.#servers, this.#staging);
  }

  override async check(entry: GraphEntry, sample: readonly Changes[], signal: AbortSignal): Promise<Preview> {
    await requireSstSupport(this.#servers, entry, signal);
    const { rejected } = await super.check(entry, sample, signal);
    const plan = await loadEncodingPlan(this.#servers, entry, signal);
    const encoder = new Encoder(plan);
    const { fields } = plan.binding.mapping;
    if (fields !== 'all' && entry.settings.writeMode !== 'delete') encoder.requireDefaults(fields);
    for (const { action, rows } of sample) encoder.encoderFor(action, rows.schema);
    await this.#staging.probe(signal);
    const { mark, partitions } = plan;
    const statement = `SST files for ${mark.kind} ${mark.id} at version ${mark.version}, in partitions 1 to ${partitions} under ${this.#staging.local}`;
    return { statements: [statement], rejected };
  }

  override async close(): Promise<void> {
    this.#staging.close();
    await Promise.all([super.close(), this.#servers.graph.close()]);
  }
}
