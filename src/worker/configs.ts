import { randomUUID } from 'node:crypto';
import type { FlatConfig } from '../job/connect/flat.ts';
import { type Change, Store } from './store.ts';

export type TargetState = 'RUNNING' | 'PAUSED' | 'STOPPED';

export interface StoredConnector {
  readonly config: FlatConfig;
  /** Differs with each change of the config. */
  readonly revision: string;
  /** Whether it came from a worker's command line, and so may read any variable and file. */
  readonly trusted: boolean;
  /** The submitted job that it is part of, and goes with. */
  readonly job?: string;
}

/** Which tasks a restart is for: all, those that have failed, or one by its number. */
export type RestartScope = 'all' | 'failed' | number;

/** What the cluster is asked to run. Each kind of request has a key of its own, so that none undoes another. */
export class Configs extends Store {
  /** Without those that a later release has stored. */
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

  /** The token of the last restart of each scope. */
  restarts(name: string): Map<string, string | undefined> {
    const scopes = this.keysAfter('restart ').filter((rest) => rest.slice(rest.indexOf(' ') + 1) === name);
    return new Map(scopes.map((rest) => [rest.split(' ')[0], this.get<{ token: string }>(`restart ${rest}`)?.token]));
  }

  /** The levels that were set for the whole cluster, by logger. */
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

/** The job that a connector is part of. One that was made alone is a job of its own. */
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
