import type { BreakerState, StallReason } from '../api/index.ts';
import { type Change, Store } from './store.ts';

export type Outcome = 'published' | 'unchanged' | 'written' | 'deleted' | 'filtered' | 'rejected';

export interface EntryReport {
  readonly id: string;
  /** Since the task started. */
  readonly rows: Readonly<Partial<Record<Outcome, number>>>;
  /** Rows a second, of any outcome, since the last report. */
  readonly rate: number;
}

/** What a worker says of its task of one connector. */
export interface TaskReport {
  readonly state: 'RUNNING' | 'PAUSED' | 'FAILED';
  /** That of the config which it runs. */
  readonly revision: string;
  readonly trace?: string;
  /** What keeps it from starting or from making progress, in words and as reasons. */
  readonly waiting?: string;
  readonly stalls?: readonly StallReason[];
  readonly entries?: readonly EntryReport[];
  readonly breakers?: readonly (readonly [address: string, state: BreakerState])[];
}

/** What the cluster's workers are doing. Each writes only its own reports, so a report counts while its worker lives. */
export class Statuses extends Store {
  report(worker: string, name: string): TaskReport | undefined {
    return this.peek(`task ${worker} ${name}`);
  }

  /** The topics that a connector has used since they were last reset. */
  topics(name: string): string[] {
    const own = this.keysAfter('topic ').filter((rest) => rest.slice(rest.indexOf(' ') + 1) === name);
    return own.map((rest) => rest.split(' ')[0]).sort();
  }

  topicsReset(name: string): Change[] {
    return this.topics(name).map((topic) => [`topic ${topic} ${name}`, undefined]);
  }

  /** Removes the reports of all other workers. */
  sweep(living: readonly string[]): Change[] {
    const stale = this.keysAfter('task ').filter((rest) => !living.includes(rest.split(' ')[0]));
    return stale.map((rest) => [`task ${rest}`, undefined]);
  }
}

export function reportChange(worker: string, name: string, report: TaskReport | undefined): Change {
  return [`task ${worker} ${name}`, report];
}

export function topicChange(name: string, topic: string): Change {
  return [`topic ${topic} ${name}`, {}];
}
