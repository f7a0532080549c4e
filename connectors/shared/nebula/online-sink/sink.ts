import {
  type Auditor,
  type Changes,
  type Context,
  type Definition,
  type EntrySample,
  JobError,
  type Lease,
  type Logger,
  RetriableError,
  type Preview,
  Problems,
  type Sink,
  type SinkWriter,
  type TargetProbe,
  type TargetScan,
} from '../../../../src/api/index.ts';
import { listed } from '../../../../src/text/index.ts';
import { sleep, TaskGroup } from '../../../../src/timers/index.ts';
import { GraphAuditor } from '../auditor.ts';
import type { Binding } from '../binding.ts';
import { isMissing, spaceId, PROPAGATION_MILLISECONDS } from '../catalog.ts';
import { defineGraph } from '../definition.ts';
import { Graph, QueryError } from '../graph.ts';
import { identify } from '../identity.ts';
import type { GraphEntry } from '../mapping.ts';
import { Scanner } from '../scan/scanner.ts';
import { GraphScan } from '../scan/target-scan.ts';
import { defineFromFile } from '../schema-file.ts';
import type { GraphEntrySettings } from '../settings.ts';
import { Breakers } from './breakers.ts';
import { buildRequest } from './request.ts';
import type { SinkConfig } from './settings.ts';
import { Target } from './target.ts';
import { Throttle } from './throttle.ts';
import { GraphWriter, type WriterContext } from './writer.ts';

const JOB_POLL_MILLISECONDS = 500;
const PREVIEW = { rows: 2, bytes: 4096, depth: 100 };

/**
 * The online sink, which writes rows to graphd as nGQL statements.
 *
 * The connector creates it for a job, and the constructor does no I/O. The runtime calls `connect`, validates entries
 * with `check`, and asks for one `writer` for each ordered stream. All writers share the sessions, the circuit breakers
 * and the throttle, and the writers of one entry share a `Target`. `connect`, `check` and `probe` throw during an
 * outage, while writers retry. `close` cancels schema refreshes and signs out.
 */
export class NebulaSink implements Sink<GraphEntrySettings> {
  readonly #config: SinkConfig;
  readonly #context: WriterContext;
  readonly #log: Logger;
  readonly #targets = new Map<GraphEntry, Target>();
  readonly #open = new TaskGroup();
  readonly #openedAt = performance.now();

  constructor(config: SinkConfig, { log }: Context) {
    const graph = new Graph(config, log);
    this.#config = config;
    this.#log = log;
    this.#context = {
      graph,
      breakers: new Breakers(graph.servers, log),
      throttle: new Throttle(config),
      settleTime: config['nebula.settleTime'],
      meter: log.meter,
    };
  }

  connect(signal: AbortSignal): Promise<void> {
    return this.#context.graph.connect(signal);
  }

  async check(entry: GraphEntry, sample: readonly Changes[], signal: AbortSignal): Promise<Preview> {
    const renderer = await this.#target(entry).refresh(signal);
    for (const { action, rows } of sample) if (action === 'write') checkAllColumns(renderer.binding, rows.schema);
    renderer.binding.reviewNumbers(sample, true);
    const rendered = renderer.render(sample);
    if (rendered.length === 0) return { statements: [], rejected: rendered.rejected };
    const { statement } = buildRequest(rendered, 0, rendered.length, PREVIEW);
    // EXPLAIN needs the same permissions as the statement, but writes nothing.
    const explain = Buffer.concat([Buffer.from('EXPLAIN '), buildRequest(rendered, 0, 1, PREVIEW).statement]);
    await this.#context.graph.execute(explain, signal).catch((error: unknown) => {
      if (!(error instanceof QueryError) || error.reply.kind === 'permission') throw error;
    });
    return { statements: [statement.toString()], rejected: rendered.rejected };
  }

  define(samples: readonly EntrySample<GraphEntrySettings>[]): Definition {
    const file = this.#config['nebula.schemaFile'];
    return file === undefined ? defineGraph(this.#context.graph, samples) : defineFromFile(this.#context.graph, file);
  }

  get expectsScan(): boolean {
    return this.#config['nebula.address.map'] !== undefined;
  }

  async scan(entry: GraphEntry, signal: AbortSignal): Promise<TargetScan> {
    const scanner = await Scanner.open(this.#context.graph, this.#config, signal);
    const scanned = await scanner.describe(entry.section === 'tags' ? 'tag' : 'edge', entry.name, entry.place, signal);
    await scanner.probe(scanned.selection, signal);
    return new GraphScan(scanner, scanned);
  }

  async identify(entry: GraphEntry, changes: readonly Changes[], signal: AbortSignal): Promise<(string | undefined)[]> {
    return identify((await this.#target(entry).recentRenderer([], signal)).binding, changes);
  }

  async auditor(entry: GraphEntry, signal: AbortSignal): Promise<Auditor> {
    return new GraphAuditor(this.#context.graph, (await this.#target(entry).recentRenderer([], signal)).binding);
  }

  async probe(entry: GraphEntry, keys: readonly Changes[], signal: AbortSignal): Promise<TargetProbe> {
    const { graph } = this.#context;
    try {
      const id = await spaceId(graph, signal);
      if (keys.length === 0) return { id, present: [] };
      const { binding } = await this.#target(entry).refresh(signal);
      const texts = identify(binding, keys);
      const stored = await new GraphAuditor(graph, binding).present(
        texts.filter((text) => text !== undefined),
        signal,
      );
      return { id, present: texts.map((text) => text !== undefined && stored.has(text)) };
    } catch (error) {
      // DESCRIBE shows a newly created space or tag before it can be read, so the error is retriable at first.
      throw isMissing(error) && performance.now() - this.#openedAt < 2 * PROPAGATION_MILLISECONDS
        ? new RetriableError(error.message)
        : error;
    }
  }

  writer(entry: GraphEntry, lease: Lease): SinkWriter {
    return new GraphWriter(this.#context, this.#target(entry), lease);
  }

  async settle(signal: AbortSignal): Promise<void> {
    const { graph } = this.#context;
    for (let polls = 0; ; await sleep(JOB_POLL_MILLISECONDS, signal)) {
      const jobs = await graph.retrier.retry(() => graph.query('SHOW JOBS', signal), signal);
      if (!jobs.some(({ Command, Status }) => Command === 'INGEST' && (Status === 'QUEUE' || Status === 'RUNNING')))
        return;
      if (polls++ === 0) this.#log.info('Waiting for NebulaGraph to finish the INGEST of a load that was cut short.');
    }
  }

  async close(): Promise<void> {
    this.#open.stop();
    this.#context.breakers.close();
    await this.#context.graph.close();
  }

  #target(entry: GraphEntry): Target {
    let target = this.#targets.get(entry);
    if (target === undefined) {
      const settings = { ...entry.settings, timeZone: entry.settings.timeZone ?? this.#config['nebula.timeZone'] };
      target = new Target({ ...entry, settings }, this.#context.graph, this.#log, this.#open.signal);
      this.#targets.set(entry, target);
    }
    return target;
  }
}

/** If the entry has no `fields`, the filled properties can be validated only when the columns are known. */
function checkAllColumns(binding: Binding, schema: Changes['rows']['schema']): void {
  if (binding.mapping.fields !== 'all') return;
  const { fields, unmatched } = binding.fieldsIn(schema);
  if (fields.length === 0 && unmatched.length > 0 && binding.description.properties.length > 0) {
    throw new JobError(
      `${binding.entry.place}: none of the columns (${listed(unmatched)}) has the name of a property. ` +
        'Set fields and nebula.fields, or header: true if the file has a header.',
    );
  }
  const problems = binding.problemsWith(fields);
  if (problems.length > 0) throw new Problems(problems);
}
