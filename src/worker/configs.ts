import { randomUUID } from 'node:crypto';
import type { FlatConfig } from '../job/connect/flat.ts';
import { type Change, Store } from './store.ts';

export type TargetState = 'RUNNING' | 'PAUSED' | 'STOPPED';

export interface StoredConnector {
  readonly config: FlatConfig;
  /** A random id that changes every time the config changes. */
  readonly revision: string;
  /** Whether the config came from a worker's command line. A trusted config may read any variable and any file. */
  readonly trusted: boolean;
  /** The submitted job that this connector belongs to. The connector is removed together with that job. */
  readonly job?: string;
}

/** The tasks that a restart applies to: all tasks, the failed tasks, or one task by its number. */
export type RestartScope = 'all' | 'failed' | number;

/**
 * The config topic, which says what the cluster should run. Each kind of request (config, target state, restart, log
 * level) has its own key, so one request never overwrites a request of another kind.
 */
export class Configs extends Store {
  /** The connectors' names, except those whose config this release cannot read because a later release stored it. */
  get names(): string[] {
    return this.allNames.filter((name) => this.peek(`config ${name}`) !== undefined);
  }

  get allNames(): string[] {
    return this.keysAfter('config ').sort();
  }

  connector(name: string): StoredConnector | undefined {
    return this.get(`config ${name}`);
  }

  state(name: string): TargetState {
    return this.get<{ state: TargetState }>(`state ${name}`)?.state ?? 'RUNNING';
  }

  /** For each scope, the token of the last restart request. A changed token tells a worker to restart the task. */
  restarts(name: string): Map<string, string | undefined> {
    const scopes = this.keysAfter('restart ').filter((rest) => rest.slice(rest.indexOf(' ') + 1) === name);
    return new Map(scopes.map((rest) => [rest.split(' ')[0], this.get<{ token: string }>(`restart ${rest}`)?.token]));
  }

  /** The log levels that were set for the whole cluster, by logger name. */
  get levels(): Map<string, { level: string; at: number }> {
    return new Map(
      this.keysAfter('logger ').flatMap((name) => {
        const stored = this.peek<{ level: string; at: number }>(`logger ${name}`);
        return stored === undefined ? [] : [[name, stored] as const];
      }),
    );
  }

  removal(name: string): Change[] {
    const restarts = [...this.restarts(name).keys()].map((scope) => `restart ${scope} ${name}`);
    return [`config ${name}`, `state ${name}`, ...restarts].map((key) => [key, undefined]);
  }
}

/** The job that a connector belongs to. A connector that was created without a job counts as its own job. */
export function jobOf(name: string, { job, config }: Pick<StoredConnector, 'job' | 'config'>): string {
  return job ?? (config.job || name);
}

export function configChange(name: string, connector: Omit<StoredConnector, 'revision'>): Change {
  return [`config ${name}`, { ...connector, revision: randomUUID() }];
}

export function stateChange(name: string, state: TargetState): Change {
  return [`state ${name}`, { state }];
}

export function restartChange(name: string, scope: RestartScope): Change {
  return [`restart ${scope} ${name}`, { token: randomUUID() }];
}

export function levelChange(logger: string, level: string): Change {
  return [`logger ${logger}`, { level, at: Date.now() }];
}
