import { setImmediate } from 'node:timers/promises';
import { ConnectError, messageOf } from '../api/index.ts';
import { Notifier, sleep, TaskGroup } from '../timers/index.ts';
import type { FlatConfig } from '../job/connect/flat.ts';
import { Cluster, ensureTopics, hasRecords, requireCompaction } from '../kafka/index.ts';
import { Configs, jobOf, type StoredConnector } from './configs.ts';
import type { Level } from './log.ts';
import { type Member, placeTasks, WorkerMembership } from './membership.ts';
import type { WorkerContext } from './worker-context.ts';
import { reportChange, Statuses, type TaskReport, topicChange } from './statuses.ts';
import type { Change } from './store.ts';
import { type Instruments, Task } from './task.ts';

/** How often the config topic is read, to see the changes that were made through other workers. */
const POLL_MILLISECONDS = 1000;
/** How often the counts of a busy task are reported. */
const REPORT_MILLISECONDS = 2000;
/** How long a stopping worker may take to remove its reports from the status topic. */
const REMOVE_REPORTS_MILLISECONDS = 2000;

export type Health = 'starting' | 'healthy' | 'unhealthy' | 'stopping';

interface Running {
  readonly task: Task;
  /** The restart tokens that the last reconciliation saw. */
  restarts: ReadonlyMap<string, string | undefined>;
  isStopping: boolean;
}

/**
 * One member of a cluster. It runs the tasks that are assigned to it, and reports their status.
 *
 * `serve` creates it and calls `run` once. `run` creates the config and status topics, reads the configs and joins the
 * workers' group. It then reconciles in a loop: it starts and stops tasks until they match the configs. A failed task
 * affects no other task. When the signal aborts or the worker itself fails, `run` waits for all tasks to end, removes
 * this worker's reports and closes the Kafka connections.
 */
export class Worker {
  readonly workerContext: WorkerContext;
  readonly cluster: Cluster;
  readonly configs: Configs;
  readonly statuses: Statuses;
  readonly membership: WorkerMembership;
  /** Notify this when the configs have changed, so that the worker reconciles at once. */
  readonly changed = new Notifier();
  readonly #reportsChanged = new Notifier();
  readonly #instruments: (connector: string) => Instruments;
  readonly #running = new Map<string, Running>();
  /** The reports for connectors that are assigned to this worker but have no task here, such as paused ones. */
  readonly #idle = new Map<string, TaskReport>();
  #lastStart = Promise.resolve();
  #phase: 'starting' | 'running' | 'stopping' = 'starting';
  /** The last report that was written for each connector, as JSON. */
  readonly #reported = new Map<string, string>();

  constructor(workerContext: WorkerContext, address: string, instruments: (connector: string) => Instruments) {
    this.workerContext = workerContext;
    this.#instruments = instruments;
    this.cluster = new Cluster(workerContext.config, workerContext.log);
    this.configs = new Configs(this.cluster, workerContext.configTopic);
    this.statuses = new Statuses(this.cluster, workerContext.statusTopic);
    this.membership = new WorkerMembership(address);
  }

  /** Health depends only on Kafka. An outage of a source or of the graph affects only the tasks that use it. */
  get health(): Health {
    return this.#phase !== 'running' ? this.#phase : this.membership.isConnected ? 'healthy' : 'unhealthy';
  }

  /** This worker's current reports, by connector. */
  get reports(): Map<string, TaskReport> {
    return new Map([...this.#idle, ...[...this.#running].map(([name, { task }]) => [name, task.report] as const)]);
  }

  typeOf(config: FlatConfig): 'source' | 'sink' | 'unknown' {
    return this.workerContext.plugins.find(config['connector.class'] ?? '')?.type ?? 'unknown';
  }

  /** The worker for each task of a connector. A stopped connector has no tasks. */
  workersOf(name: string, { config }: StoredConnector): Member[] {
    if (this.configs.state(name) === 'STOPPED') return [];
    return placeTasks(name, config, this.typeOf(config) === 'source', this.membership.members);
  }

  /** Runs until the signal aborts. `prepare` is called once the configs have been read, before any task starts. */
  async run(prepare: (signal: AbortSignal) => Promise<void>, signal: AbortSignal): Promise<void> {
    const all = new TaskGroup(signal);
    all.signal.addEventListener('abort', () => (this.#phase = 'stopping'));
    all.start(async (stopped) => {
      await ensureTopics(this.cluster, [this.configs.spec, this.statuses.spec], stopped);
      const { cluster } = this;
      const configs = { topic: this.configs.spec.topic, state: "the connectors' configs" };
      const isInUse = (): Promise<boolean> => hasRecords(cluster, configs.topic, stopped);
      await cluster.retry(() => requireCompaction(cluster, configs, isInUse, stopped), stopped);
      await this.configs.refresh(stopped);
      await prepare(stopped);
      const onChange = (): void => {
        // Write all reports again: another worker may have removed them while this one was out of the group.
        for (const name of this.#reported.keys()) this.#reported.set(name, '');
        this.workerContext.log.info(
          `The cluster has these workers: ${this.membership.members.map(({ address }) => address).join(', ')}.`,
        );
        this.changed.notify();
      };
      all.start(() => this.membership.run(this.cluster, this.workerContext.config['group.id'], onChange, stopped));
      all.start(() => this.#report(stopped));
      for (; ; await this.changed.wait(stopped, POLL_MILLISECONDS)) {
        await this.configs.refresh(stopped);
        stopped.throwIfAborted();
        this.#reconcile(stopped);
        if (this.membership.members.length > 0) this.#phase = 'running';
      }
    });
    try {
      await all.join();
    } finally {
      await Promise.all([...this.#running.values()].map(({ task }) => task.ended));
      const removals = [...this.#reported.keys()].map((name) => reportChange(this.membership.self.id, name, undefined));
      await this.statuses.write(removals, AbortSignal.timeout(REMOVE_REPORTS_MILLISECONDS)).catch(() => undefined);
      this.cluster.close();
    }
  }

  #reconcile(signal: AbortSignal): void {
    const before = JSON.stringify([[...this.#idle], [...this.#running.keys()]]);
    this.#idle.clear();
    for (const name of new Set([...this.configs.allNames, ...this.#running.keys()])) {
      try {
        this.#reconcileOne(name, signal);
      } catch (error) {
        // A later release wrote a record of this connector. If its task is running, the task keeps running.
        if (!(error instanceof ConnectError)) throw error;
        this.#idle.set(name, { state: 'FAILED', revision: '', trace: messageOf(error) });
      }
    }
    for (const [logger, { level, at }] of this.configs.levels)
      this.workerContext.log.setLevel(logger, level as Level, at);
    if (JSON.stringify([[...this.#idle], [...this.#running.keys()]]) !== before) this.#reportsChanged.notify();
  }

  #reconcileOne(name: string, signal: AbortSignal): void {
    const stored = this.configs.connector(name);
    const number = stored ? this.workersOf(name, stored).findIndex(({ id }) => id === this.membership.self.id) : -1;
    const wanted = number >= 0 && this.configs.state(name) === 'RUNNING' ? stored : undefined;
    const restarts = this.configs.restarts(name);
    const running = this.#running.get(name);
    if (running !== undefined) {
      const scopes = ['all', String(number), ...(running.task.hasFailed ? ['failed'] : [])];
      const isRestarted = scopes.some((scope) => restarts.get(scope) !== running.restarts.get(scope));
      running.restarts = restarts;
      if (isRestarted || running.task.revision !== wanted?.revision) this.#stop(running);
    } else if (wanted !== undefined) {
      const hooks = {
        instruments: this.#instruments(name),
        onChange: () => this.#reportsChanged.notify(),
        turn: (stopped: AbortSignal) => this.#waitToStart(name, wanted, stopped),
      };
      this.#running.set(name, {
        task: new Task(this.workerContext, name, wanted, hooks, signal),
        restarts,
        isStopping: false,
      });
    } else if (stored !== undefined && number >= 0) {
      this.#idle.set(name, { state: 'PAUSED', revision: stored.revision });
    }
  }

  /**
   * Waits until a task may start. Tasks start one at a time, because compiling is slow. A source also waits until no
   * sink of its job runs an older config. Such a sink would write the first rows of the new round with the old config,
   * and commit them.
   */
  async #waitToStart(name: string, stored: StoredConnector, signal: AbortSignal): Promise<void> {
    await (this.#lastStart = this.#lastStart.then(() => setImmediate()));
    const { configs, statuses, membership } = this;
    const isOutdated = (other: string): boolean => {
      const own = configs.connector(other) as StoredConnector;
      if (this.typeOf(own.config) !== 'sink' || jobOf(other, own) !== jobOf(name, stored)) return false;
      const reports = membership.members.map(({ id }) =>
        id === membership.self.id ? this.reports.get(other) : statuses.report(id, other),
      );
      return reports.some((report) => report?.state === 'RUNNING' && report.revision !== own.revision);
    };
    while (this.typeOf(stored.config) === 'source') {
      await statuses.refresh(signal);
      if (!configs.names.some(isOutdated)) break;
      await sleep(POLL_MILLISECONDS / 4, signal);
    }
    signal.throwIfAborted();
  }

  /** Does not wait for the task to end, so a task that stops slowly delays no other task. */
  #stop(running: Running): void {
    if (running.isStopping) return;
    running.isStopping = true;
    running.task.stop();
    void running.task.ended.then(() => {
      this.#running.delete(running.task.name);
      this.changed.notify();
      this.#reportsChanged.notify();
    });
  }

  async #report(signal: AbortSignal): Promise<void> {
    const { id } = this.membership.self;
    let swept: readonly Member[] = this.membership.members;
    for (let dueAt = 0; ; await this.#reportsChanged.wait(signal, dueAt - performance.now())) {
      const changes: Change[] = [];
      if (performance.now() >= dueAt) {
        dueAt = performance.now() + REPORT_MILLISECONDS;
        changes.push(...(await this.#newTopics(signal)));
      }
      const { members } = this.membership;
      if (members !== swept && members[0].id === id) {
        await this.statuses.refresh(signal);
        if (members === this.membership.members) changes.push(...this.statuses.sweep(members.map((own) => own.id)));
      }
      swept = members;
      const { reports } = this;
      for (const name of new Set([...reports.keys(), ...this.#reported.keys()])) {
        const report = reports.get(name);
        if (JSON.stringify(report) === this.#reported.get(name)) continue;
        changes.push(reportChange(id, name, report));
        if (report === undefined) this.#reported.delete(name);
        else this.#reported.set(name, JSON.stringify(report));
      }
      await this.statuses.write(changes, signal);
    }
  }

  async #newTopics(signal: AbortSignal): Promise<Change[]> {
    const used = [...this.#running].flatMap(([name, { task }]) =>
      task.measure().map((topic) => [name, topic] as const),
    );
    if (used.length > 0) await this.statuses.refresh(signal);
    return used
      .filter(([name, topic]) => this.configs.names.includes(name) && !this.statuses.topics(name).includes(topic))
      .map(([name, topic]) => topicChange(name, topic));
  }
}
