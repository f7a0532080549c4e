import type { BreakerState, StallReason } from '../api/index.ts';
import { type Change, Store } from './store.ts';

export type Outcome = 'published' | 'unchanged' | 'written' | 'deleted' | 'filtered' | 'rejected';

export interface EntryReport {
  readonly id: string;
  /** The row counts since the task started. */
  readonly rows: Readonly<Partial<Record<Outcome, number>>>;
  /** Rows per second since the last report, counting all outcomes. */
  readonly rate: number;
}

/** A worker's report about its task for one connector. */
export interface TaskReport {
  readonly state: 'RUNNING' | 'PAUSED' | 'FAILED';
  /** The revision of the config that the task runs. */
  readonly revision: string;
  readonly trace?: string;
  /** Why the task cannot start or make progress. `waiting` is the text, and `stalls` has the reason codes. */
  readonly waiting?: string;
  readonly stalls?: readonly StallReason[];
  readonly entries?: readonly EntryReport[];
  readonly breakers?: readonly (readonly [address: string, state: BreakerState])[];
}

/**
 * The status topic, which says what the cluster's workers are doing. Each worker writes only its own reports, so a
 * report is valid only while that worker is alive.
 */
export class Statuses extends Store {
  report(worker: string, name: string): TaskReport | undefined {
    return this.peek(`task ${worker} ${name}`);
  }

  /** The topics that a connector has used since its topic list was last reset. */
  topics(name: string): string[] {
    const own = this.keysAfter('topic ').filter((rest) => rest.slice(rest.indexOf(' ') + 1) === name);
    return own.map((rest) => rest.split(' ')[0]).sort();
  }

  topicsReset(name: string): Change[] {
    return this.topics(name).map((topic) => [`topic ${topic} ${name}`, undefined]);
  }

  /** Returns the changes that remove the reports of all workers that are not in the given list. */
  sweep(liveWorkers: readonly string[]): Change[] {
    const stale = this.keysAfter('task ').filter((rest) => !liveWorkers.includes(rest.split(' ')[0]));
    return stale.map((rest) => [`task ${rest}`, undefined]);
  }
}

export function reportChange(worker: string, name: string, report: TaskReport | undefined): Change {
  return [`task ${worker} ${name}`, report];
}

export function topicChange(name: string, topic: string): Change {
  return [`topic ${topic} ${name}`, {}];
}
