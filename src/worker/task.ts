import { type BreakerState, ConnectError, messageOf, type Meter, type StallReason } from '../api/index.ts';
import { isAbort, TaskGroup } from '../timers/index.ts';
import type { Connector } from '../job/connect/compile-connector.ts';
import { followSide } from '../runtime/follow.ts';
import type { JobServices } from '../runtime/job-services.ts';
import { type EntryPlan, isPublished } from '../runtime/plan.ts';
import type { StoredConnector } from './configs.ts';
import type { WorkerContext } from './worker-context.ts';
import type { EntryReport, TaskReport } from './statuses.ts';

const MOST_TRACE_CHARACTERS = 8000;
const MOST_CAUSES = 5;

/** Receives the measurements of a task that are not part of its report. */
export type Instruments = Omit<Meter, 'breaker' | 'stalled'>;

export interface TaskHooks {
  readonly instruments: Instruments;
  /** Called when the task's state has changed. */
  readonly onChange: () => void;
  /** Resolves when the task may start. */
  readonly turn: (signal: AbortSignal) => Promise<void>;
}

/**
 * This worker's task for one connector.
 *
 * The `Worker` creates it, and it starts by itself: it waits for `turn`, compiles the config, opens the connections and
 * runs the source or the sink. The worker calls `measure` regularly and publishes `report`. To end the task, the worker
 * calls `stop` and waits for `ended`. A task that fails logs the error and reports FAILED until it is stopped. A task
 * never runs twice: a restart creates a new one.
 */
export class Task {
  readonly name: string;
  readonly revision: string;
  /** Resolves when the task has released all its resources. It never rejects. */
  readonly ended: Promise<void>;
  readonly #taskGroup: TaskGroup;
  readonly #breakers = new Map<string, BreakerState>();
  readonly #stalls = new Map<object, { reason: StallReason; message: string }>();
  readonly #counted = new Map<string, { rows: number; rate: number }>();
  readonly #topics = new Set<string>();
  #measuredAt = performance.now();
  #connector: Connector | undefined;
  #services: JobServices | undefined;
  #entries: readonly EntryPlan[] = [];
  #waiting: string | undefined;
  #trace: string | undefined;

  constructor(
    workerContext: WorkerContext,
    name: string,
    stored: StoredConnector,
    { instruments, onChange, turn }: TaskHooks,
    signal: AbortSignal,
  ) {
    this.name = name;
    this.revision = stored.revision;
    this.#taskGroup = new TaskGroup(signal);
    this.#taskGroup.start((stopped) =>
      turn(stopped).then(() => this.#run(workerContext, stored, instruments, stopped)),
    );
    this.ended = this.#taskGroup.join().catch((error: unknown) => {
      const detail =
        error instanceof ConnectError || !(error instanceof Error) ? messageOf(error) : String(error.stack);
      this.#trace = this.#hide(detail).slice(0, MOST_TRACE_CHARACTERS);
      workerContext.log.error(this.#trace, name);
      onChange();
    });
  }

  get hasFailed(): boolean {
    return this.#trace !== undefined;
  }

  stop(): void {
    this.#taskGroup.stop();
  }

  get report(): TaskReport {
    const entries = this.#entries.map((entry): EntryReport => {
      const rate = this.hasFailed ? 0 : (this.#counted.get(entry.id)?.rate ?? 0);
      return { id: entry.id, rows: this.#rows(entry), rate };
    });
    const { revision } = this;
    if (this.hasFailed) return { state: 'FAILED', revision, trace: this.#trace, entries };
    const stalls = [...this.#stalls.values()];
    const causes = this.#waiting ?? [...new Set(stalls.map(({ message }) => message))].slice(0, MOST_CAUSES).join('\n');
    return {
      state: 'RUNNING',
      revision,
      waiting: causes === '' ? undefined : this.#hide(causes).slice(0, MOST_TRACE_CHARACTERS),
      stalls: stalls.length === 0 ? undefined : [...new Set(stalls.map(({ reason }) => reason))],
      entries,
      breakers: [...this.#breakers],
    };
  }

  /** Recalculates the rates, and returns the topics that were used since the last call. */
  measure(): string[] {
    const seconds = (performance.now() - this.#measuredAt) / 1000;
    this.#measuredAt = performance.now();
    for (const entry of this.#entries) {
      const rows = Object.values(this.#rows(entry)).reduce((sum, own) => sum + own, 0);
      const more = rows - (this.#counted.get(entry.id)?.rows ?? 0);
      this.#counted.set(entry.id, { rows, rate: Math.ceil(more / seconds) });
      if (more > 0 && isPublished(entry)) this.#topics.add(entry.input.topic);
      const read = this.#services?.counters(entry).topics;
      for (const topic of read ?? []) this.#topics.add(topic);
      read?.clear();
    }
    const topics = [...this.#topics];
    this.#topics.clear();
    return topics;
  }

  async #run(
    workerContext: WorkerContext,
    stored: StoredConnector,
    instruments: Instruments,
    signal: AbortSignal,
  ): Promise<void> {
    const connector = (this.#connector = workerContext.compile(this.name, stored));
    const { plan, plugin, settings } = connector;
    const log = workerContext.loggerFor(connector, {
      ...instruments,
      breaker: (address, state) => void this.#breakers.set(this.#hide(address), state),
      stalled: (stall, state) => void (state ? this.#stalls.set(stall, state) : this.#stalls.delete(stall)),
    });
    const observer = {
      waiting: (cause: string): void => void (this.#waiting = cause),
      started: (entries: readonly EntryPlan[]): void => {
        [this.#entries, this.#waiting] = [entries, undefined];
        log.info('The task has started.');
      },
    };
    await workerContext.withServices(plan, log, async (services) => {
      this.#services = services;
      services.deadLetters.logLine = ({ message, origin, reason }) => {
        if (!settings['errors.log.enable']) return undefined;
        return `Rejected ${settings['errors.log.include.messages'] ? message : `${origin}: ${reason}.`}`;
      };
      await followSide(services, plugin.type, observer, signal).catch((error: unknown) => {
        if (!signal.aborted || !isAbort(error)) throw error;
      });
      log.info('The task has stopped.');
    });
  }

  #rows(entry: EntryPlan): EntryReport['rows'] {
    const counters = this.#services?.counters(entry);
    if (counters === undefined || this.#connector?.plugin.type === 'source') return { ...counters?.source };
    const { written, deleted, filtered, rejected } = counters.sink;
    return { written, deleted, filtered, rejected };
  }

  #hide(text: string): string {
    return this.#connector?.redactor.hide(text) ?? text;
  }
}
