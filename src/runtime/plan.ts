import type {
  Mapping,
  Settings,
  SinkConnector,
  SinkEntry,
  SourceConfig,
  SourceConnector,
  Values,
} from '../api/index.ts';
import type { JobConfig } from './settings.ts';

/** A job, compiled: a source for each entry, and one sink for all of them. */
export interface Plan {
  /** Legal in the name of a topic. */
  readonly name: string;
  readonly directory: string;
  readonly config: JobConfig;
  readonly sink: { readonly connector: SinkConnector; readonly config: Values<Settings> };
  readonly entries: readonly EntryPlan[];
}

export interface EntryPlan {
  /** Unique within the job, and legal in the name of a topic. It is the entry's name wherever that is both. */
  readonly id: string;
  readonly target: SinkEntry;
  readonly mapping: Mapping;
  /** The columns that the entry cannot do without. */
  readonly needs: readonly string[];
  /** The columns to read: `needs`, or `undefined` for all. */
  readonly columns: readonly string[] | undefined;
  readonly input: Publication;
}

/** Rows that a source of ours reads and publishes. */
export interface Publication {
  readonly connector: SourceConnector;
  readonly config: SourceConfig;
  readonly topic: string;
  readonly partitions: number;
  /** A digest of what the entry reads and where it writes it. A round is resumed only while this stays the same. */
  readonly identity: string;
  /** The names that `topic` has while the entry's name is its own, and while it is shared. Unless the job sets one. */
  readonly names?: { readonly alone: string; readonly shared: string };
}

export function sinkName(plan: Plan): string {
  return `${plan.name}-sink`;
}

export function groupId(plan: Plan): string {
  return `connect-${sinkName(plan)}`;
}

export function checkpointTopic(plan: Plan): string {
  return `${plan.name}-checkpoints`;
}

export function deadLetterTopic(plan: Plan): string {
  return plan.config['errors.deadletterqueue.topic.name'] ?? `${plan.name}-dead-letters`;
}

export function sourceName(plan: Plan, entryId: string): string {
  return `${plan.name}-source-${entryId}`;
}
