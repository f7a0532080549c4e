import type * as Prometheus from 'prom-client';
import { STALL_REASONS } from '../api/index.ts';
import type { Instruments } from '../worker/task.ts';
import type { Views } from '../worker/views.ts';
import type { Worker } from '../worker/worker.ts';

const PREFIX = 'nebula_connect_';
const LATENCY_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

type Labels = Record<string, string>;

/**
 * The Prometheus metrics. The lag and the age of rounds describe the whole cluster, so every worker reports the same
 * values. The other metrics describe only this worker.
 *
 * `serve` calls `open` once. Tasks record write times and retries through `instrumentsFor`, and these values accumulate
 * until the process ends. `text` computes all other metrics again for each scrape.
 */
export class Metrics {
  readonly #library: typeof Prometheus;
  readonly #cumulative: Prometheus.Registry;
  readonly #writes: Prometheus.Histogram;
  readonly #retries: Prometheus.Counter;

  private constructor(library: typeof Prometheus) {
    this.#library = library;
    const registers = [(this.#cumulative = new library.Registry())];
    this.#writes = new library.Histogram({
      name: `${PREFIX}write_seconds`,
      help: 'How long the graph took to acknowledge a request.',
      labelNames: ['connector'],
      buckets: LATENCY_BUCKETS,
      registers,
    });
    this.#retries = new library.Counter({
      name: `${PREFIX}retries_total`,
      help: 'Requests that were made again.',
      labelNames: ['connector', 'service'],
      registers,
    });
  }

  /** Imports prom-client only here, so that the other commands start without loading it. */
  static async open(): Promise<Metrics> {
    return new Metrics(await import('prom-client'));
  }

  get contentType(): string {
    return this.#cumulative.contentType;
  }

  instrumentsFor(connector: string): Instruments {
    return {
      retried: (service) => this.#retries.inc({ connector, service }),
      wrote: (seconds) => this.#writes.observe({ connector }, seconds),
    };
  }

  async text(worker: Worker, views: Views): Promise<string> {
    const { Counter, Gauge, Registry } = this.#library;
    const now = new Registry();
    const metric = (
      name: string,
      help: string,
      ...labelNames: string[]
    ): ((value: number, labels?: Labels) => void) => {
      const options = { name: name.startsWith('process_') ? name : PREFIX + name, help, labelNames, registers: [now] };
      const own = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
      return (value, labels = {}) => own.inc(labels, value);
    };
    const rows = metric(
      'rows_total',
      'Rows by what became of them, since the task started.',
      'connector',
      'entry',
      'outcome',
    );
    const task = metric('task_state', "1 for the state of this worker's task.", 'connector', 'state');
    const stalled = metric(
      'task_stalled',
      "1 for each reason that holds this worker's task up.",
      'connector',
      'reason',
    );
    const breaker = metric(
      'breaker_state',
      "1 for the state of a graphd's circuit breaker.",
      'connector',
      'address',
      'state',
    );
    const lag = metric('lag_records', "Offsets between the sink's commits and its topics' ends.", 'connector', 'entry');
    const age = metric(
      'round_age_seconds',
      "Time since the source's last round was all in Kafka.",
      'connector',
      'entry',
    );
    for (const [connector, report] of worker.reports) {
      for (const state of ['running', 'paused', 'failed'])
        task(Number(report.state.toLowerCase() === state), { connector, state });
      for (const reason of STALL_REASONS) stalled(Number(report.stalls?.includes(reason) ?? 0), { connector, reason });
      for (const { id: entry, rows: counts } of report.entries ?? []) {
        for (const [outcome, count] of Object.entries(counts)) rows(count, { connector, entry, outcome });
      }
      for (const [address, current] of report.breakers ?? []) {
        for (const state of ['closed', 'open', 'half-open'])
          breaker(Number(current === state), { connector, address, state });
      }
    }
    for (const [connector, entries] of await views.progress()) {
      for (const { entry, lag: behind, publishedAt } of entries) {
        if (behind !== undefined) lag(behind, { connector, entry: entry.id });
        if (publishedAt !== undefined)
          age(Math.max(0, Date.now() - publishedAt) / 1000, { connector, entry: entry.id });
      }
    }
    const { user, system } = process.cpuUsage();
    metric('workers', 'The workers in the cluster.')(worker.membership.members.length);
    metric('ready', '1 while this worker is in touch with Kafka.')(Number(worker.health === 'healthy'));
    metric('process_cpu_seconds_total', 'User and system CPU time.')((user + system) / 1e6);
    metric('process_resident_memory_bytes', 'Resident memory.')(process.memoryUsage.rss());
    return Registry.merge([now, this.#cumulative]).metrics();
  }
}
