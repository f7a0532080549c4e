import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { JobError, Problems } from '../api/index.ts';
import { quote } from '../text/index.ts';
import type { FlatConfig } from '../job/connect/flat.ts';
import { HIDDEN, masked, unmasked } from '../job/connect/secrets.ts';
import type { SplitJob } from '../job/connect/submit.ts';
import {
  configChange,
  jobOf,
  restartChange,
  type RestartScope,
  stateChange,
  type StoredConnector,
  type TargetState,
} from './configs.ts';
import { ConflictError, NotFoundError } from './errors.ts';
import type { TaskReport } from './statuses.ts';
import type { Change } from './store.ts';
import type { Worker } from './worker.ts';

const MOST_CONNECTORS = 250;
const MOST_NAME_CHARACTERS = 240;

export interface Info {
  readonly name: string;
  readonly config: FlatConfig;
  readonly tasks: readonly { connector: string; task: number }[];
  readonly type: string;
}

export interface TaskStatus {
  readonly id: number;
  readonly state: TaskReport['state'] | 'UNASSIGNED' | 'RESTARTING';
  readonly worker_id: string;
  readonly trace?: string;
  /** Why a running task makes no progress. Kafka Connect does not have this field. */
  readonly waiting?: string;
}

export interface Status {
  readonly name: string;
  readonly connector: { readonly state: TargetState | 'RESTARTING'; readonly worker_id: string };
  readonly tasks: readonly TaskStatus[];
  readonly type: string;
}

/**
 * Reads and changes the cluster's connectors, using the data formats of Kafka Connect's REST API.
 *
 * `serve` creates one for the worker and calls `refresh` before each request that needs Kafka. Reads return the state
 * as of the last `refresh` or change. A change is validated first, and nothing is stored if it is invalid. It is then
 * written to the config topic, where every worker sees it. So any worker can handle any request.
 */
export class Control {
  readonly worker: Worker;

  constructor(worker: Worker) {
    this.worker = worker;
  }

  async refresh(signal: AbortSignal): Promise<void> {
    await Promise.all([this.worker.configs.refresh(signal), this.worker.statuses.refresh(signal)]);
  }

  get names(): string[] {
    return this.worker.configs.names;
  }

  stored(name: string): StoredConnector {
    const stored = this.worker.configs.connector(name);
    if (stored === undefined) throw new NotFoundError(`Connector ${name} not found`);
    return stored;
  }

  jobOf(name: string): string {
    return jobOf(name, this.stored(name));
  }

  namesIn(job: string): string[] {
    const names = this.names.filter((name) => this.jobOf(name) === job);
    if (names.length === 0) throw new NotFoundError(`Job ${job} not found`);
    return names;
  }

  info(name: string): Info {
    const { worker } = this;
    const stored = this.stored(name);
    const tasks = worker.workersOf(name, stored).map((_, task) => ({ connector: name, task }));
    return {
      name,
      config: masked(stored.config, worker.workerContext.plugins),
      tasks,
      type: worker.typeOf(stored.config),
    };
  }

  status(name: string): Status {
    const { worker } = this;
    const stored = this.stored(name);
    const workers = worker.workersOf(name, stored);
    const tasks = workers.map(({ id: member, address }, id): TaskStatus => {
      const report = worker.statuses.report(member, name);
      const isCurrent = report?.revision === stored.revision || report?.revision === '';
      return {
        id,
        state: isCurrent ? report.state : 'UNASSIGNED',
        worker_id: address,
        trace: isCurrent ? report.trace : undefined,
        waiting: isCurrent ? report.waiting : undefined,
      };
    });
    const connector = {
      state: worker.configs.state(name),
      worker_id: (workers.at(0) ?? worker.membership.self).address,
    };
    return { name, connector, tasks, type: worker.typeOf(stored.config) };
  }

  /** The reports of all live workers about a connector, including workers that it is no longer assigned to. */
  reports(name: string): TaskReport[] {
    return this.worker.membership.members.flatMap(({ id }) => this.worker.statuses.report(id, name) ?? []);
  }

  /** Converts a config from the API to the form in which it would be stored. */
  prepared(name: string, given: FlatConfig): Omit<StoredConnector, 'revision'> {
    const stored = this.worker.configs.connector(name);
    const config = unmasked({ ...given, name }, stored?.config);
    // Tools often send a config back unchanged. In that case a trusted config stays trusted.
    return { config, job: stored?.job, trusted: stored?.trusted === true && isDeepStrictEqual(config, stored.config) };
  }

  /** Creates or replaces a connector. */
  async put(name: string, given: FlatConfig, signal: AbortSignal, state?: TargetState): Promise<void> {
    const next = this.prepared(name, given);
    const changes = this.#changesFor(name, next);
    this.#requireNoConflict(new Map([[name, next]]), []);
    await this.#write([...(state === undefined ? [] : [stateChange(name, state)]), ...changes], signal);
  }

  /** Replaces a job's connectors with the given ones and returns their names. Unchanged connectors keep running. */
  async submit({ plan, connectors }: SplitJob, trusted: boolean, signal: AbortSignal): Promise<string[]> {
    const { configs } = this.worker;
    const job = plan.name;
    const names = connectors.map(({ name }) => name);
    const taken = names.find((name) => configs.connector(name) !== undefined && this.jobOf(name) !== job);
    if (taken !== undefined) {
      throw new ConflictError(`Connector ${taken} belongs to job ${this.jobOf(taken)}. Give this job another name.`);
    }
    const gone = this.names.filter((name) => this.stored(name).job === job && !names.includes(name));
    const next = new Map(connectors.map(({ name, config }) => [name, { config, trusted, job }]));
    this.#requireNoConflict(next, gone);
    const changes: Change[] = [];
    for (const [name, connector] of next) {
      changes.push(...this.#changesFor(name, connector));
      // Compiling is slow, so yield to the event loop: this worker's tasks must still send their heartbeats.
      await setImmediate();
    }
    await this.#write([...gone.flatMap((name) => configs.removal(name)), ...changes], signal);
    return names;
  }

  /** Keeps offsets, checkpoints and topics, so a new connector with the same name resumes where this one stopped. */
  async remove(names: readonly string[], signal: AbortSignal): Promise<void> {
    const { configs, statuses } = this.worker;
    await this.#write(
      this.#existing(names).flatMap((name) => configs.removal(name)),
      signal,
    );
    await statuses.write(
      names.flatMap((name) => statuses.topicsReset(name)),
      signal,
    );
  }

  setState(names: readonly string[], state: TargetState, signal: AbortSignal): Promise<void> {
    return this.#write(
      this.#existing(names).map((name) => stateChange(name, state)),
      signal,
    );
  }

  restart(names: readonly string[], scope: RestartScope, signal: AbortSignal): Promise<void> {
    return this.#write(
      this.#existing(names).map((name) => restartChange(name, scope)),
      signal,
    );
  }

  #existing(names: readonly string[]): readonly string[] {
    for (const name of names) this.stored(name);
    return names;
  }

  /**
   * Throws if there would be too many connectors, two sinks for one job, or two sources for one entry. Such a pair
   * would share its checkpoints and its dead letters.
   */
  #requireNoConflict(next: ReadonlyMap<string, Omit<StoredConnector, 'revision'>>, gone: readonly string[]): void {
    const others = this.names.filter((name) => !next.has(name) && !gone.includes(name));
    if (others.length + next.size > MOST_CONNECTORS) {
      throw new ConflictError(
        `A cluster has at most ${MOST_CONNECTORS} connectors. Delete some, or start another cluster.`,
      );
    }
    const partOf = (name: string, connector: Omit<StoredConnector, 'revision'>): string => {
      const plugin = this.worker.workerContext.plugins.find(connector.config['connector.class'] ?? '');
      const ofEntry = (key: RegExp): string | undefined =>
        Object.entries(connector.config).find(([own]) => key.test(own))?.[1];
      const part =
        plugin?.type === 'sink'
          ? 'the sink'
          : `the source of ${ofEntry(/^\w+\.\d+\.id$/) ?? ofEntry(/^\w+\.\d+\.name$/)}`;
      return `${part} ${plugin?.type === 'sink' && plugin.connector.word ? `for ${plugin.connector.word} ` : ''}in job ${jobOf(name, connector)}`;
    };
    const taken = new Map(others.map((name) => [partOf(name, this.stored(name)), name]));
    for (const part of [...next].map(([name, connector]) => partOf(name, connector))) {
      if (taken.has(part))
        throw new ConflictError(`Connector ${taken.get(part)} is ${part} already. Name another job.`);
    }
  }

  /** Validates the connector and throws if it is invalid. Returns no change if the same connector is already stored. */
  #changesFor(name: string, next: Omit<StoredConnector, 'revision'>): Change[] {
    const { configs, workerContext } = this.worker;
    if (name.trim() !== name || name === '' || name.length > MOST_NAME_CHARACTERS || /\p{Cc}|\p{Cs}/u.test(name)) {
      throw new JobError(
        `${quote(name)} cannot be a connector's name. Use 1 to ${MOST_NAME_CHARACTERS} characters, with no control characters and no space at either end.`,
      );
    }
    const stored = configs.connector(name);
    const lost = Object.keys(next.config).filter(
      (key) => next.config[key] === HIDDEN && workerContext.plugins.isSecret(key),
    );
    if (lost.length > 0) {
      throw new Problems(lost.map((key) => new JobError(`${key}: it is ${HIDDEN}. Give the secret, or \${env:NAME}.`)));
    }
    workerContext.compile(name, next);
    const isSame =
      stored?.trusted === next.trusted && stored.job === next.job && isDeepStrictEqual(stored.config, next.config);
    return isSame ? [] : [configChange(name, next)];
  }

  async #write(changes: readonly Change[], signal: AbortSignal): Promise<void> {
    const { configs, changed } = this.worker;
    await configs.write(changes, signal);
    await configs.refresh(signal);
    changed.notify();
  }
}
