import type {
  Effect,
  Mapping,
  Settings,
  SinkConnector,
  SinkEntry,
  SourceConfig,
  SourceConnector,
  Values,
} from '../api/index.ts';
import { listed } from '../text/index.ts';
import type { Encodings } from '../converters/foreign/encodings.ts';
import type { OperationColumn } from '../converters/operation-column.ts';
import type { Filter } from '../filter/index.ts';
import type { EntryTransforms } from '../transforms/index.ts';
import type { RoundConfig } from './source/settings.ts';
import type { JobConfig, TypePartition } from './settings.ts';

/** A compiled job: a source for each entry, and a sink for each `type.sink` that the entries use. */
export interface Plan {
  /** The job's name, in a form that is valid in a topic name. */
  readonly name: string;
  readonly directory: string;
  readonly config: JobConfig;
  /** The settings at the top of the job that belong to sources, whether or not an entry uses them. */
  readonly sourceSettings: Values<Settings>;
  readonly sinks: readonly SinkPlan[];
  readonly entries: readonly EntryPlan[];
}

export interface SinkPlan {
  readonly connector: SinkConnector;
  readonly config: Values<Settings>;
  /** `<job>-sink` or `<job>-<word>-sink`. Sinks for the same kind of target share this name, and so share offsets. */
  readonly name: string;
  readonly group: string;
}

export interface EntryPlan<Input = Publication | Subscription> {
  /**
   * Unique within the job, and valid in a topic name. It equals the entry's name if that name meets both conditions.
   */
  readonly id: string;
  readonly sink: SinkPlan;
  /** A digest of what the entry reads, and of where and how it writes. */
  readonly digest: string;
  readonly target: SinkEntry;
  readonly mapping: Mapping;
  readonly effect: Effect;
  /** A digest of `effect.keySpace` and of where the rows go. Entries that share it write the same rows. */
  readonly keySpace: string;
  /** For a mirror: the job's other entries that can create rows in its key space. */
  readonly siblings?: readonly EntryPlan[];
  /** The columns that the entry requires. */
  readonly needs: readonly string[];
  /** The columns to read: `needs`, or `undefined` for all. */
  readonly columns: readonly string[] | undefined;
  /** Selects the entry's rows. It combines `filter` and `typePartition`. Its columns are included in `needs`. */
  readonly filter?: Filter;
  /** Whether the entry has the setting `filter`. */
  readonly hasFilter?: boolean;
  /** The column that says whether a row is written or deleted. It is included in `needs`. */
  readonly operation?: OperationColumn;
  /** Lets a source skip the other rows itself. That is optional, because `filter` includes the same condition. */
  readonly typePartition?: Required<TypePartition> & { readonly anyCase: boolean };
  /**
   * Set only if the entry has transforms. `needs` and `columns` then describe a row after the `entering` transforms and
   * before the `late` ones.
   */
  readonly transforms?: EntryTransforms;
  readonly input: Input;
}

/** Rows that one of our source connectors reads and publishes. */
export interface Publication {
  readonly kind: 'publication';
  readonly connector: SourceConnector;
  readonly config: SourceConfig;
  readonly topic: string;
  readonly partitions: number;
  readonly rounds: RoundConfig;
  /** A digest of what the entry reads and where it writes it. A round is resumed only while this stays the same. */
  readonly identity: string;
  /** A digest of only where and how the entry writes. */
  readonly destination: string;
  /**
   * The two default names of `topic`: `alone` while the entry's name is unique, and `shared` while another entry has
   * the same name. Missing if the job sets the topic.
   */
  readonly names?: { readonly alone: string; readonly shared: string };
}

/** Topics that another producer writes. */
export interface Subscription {
  readonly kind: 'subscription';
  /** Empty if there is a `pattern`. */
  readonly topics: readonly string[];
  /** Matches whole names. */
  readonly pattern?: RegExp;
  readonly startingOffsets: 'earliest' | 'latest';
  readonly optionalFields: readonly string[];
  readonly encodings: Encodings;
}

export type PublishedEntry = EntryPlan<Publication>;
export type SubscribedEntry = EntryPlan<Subscription>;

export function isPublished(entry: EntryPlan): entry is PublishedEntry {
  return entry.input.kind === 'publication';
}

export function isSubscribed(entry: EntryPlan): entry is SubscribedEntry {
  return entry.input.kind === 'subscription';
}

/** For messages: `topic users`, `topics matching shop\..*`. */
export function topicsLabel({ input }: EntryPlan): string {
  if (input.kind === 'publication') return `topic ${input.topic}`;
  if (input.pattern !== undefined) return `topics matching ${input.pattern.source.slice('^(?:'.length, -')$'.length)}`;
  return `topic${input.topics.length > 1 ? 's' : ''} ${listed(input.topics)}`;
}

/** Groups the entries by their sink. */
export function bySink<T extends EntryPlan>(entries: readonly T[]): T[][] {
  return [...new Set(entries.map(({ sink }) => sink))].map((sink) => entries.filter((entry) => entry.sink === sink));
}

export function sourceGroupId(plan: Plan): string {
  return `connect-${plan.name}-sources`;
}

export function bulkGroupId(sink: SinkPlan): string {
  return `${sink.group}-bulk`;
}

export function checkpointTopic(plan: Plan): string {
  return `${plan.name}-checkpoints`;
}

export function deadLetterTopic(plan: Plan): string {
  return plan.config['errors.deadletterqueue.topic.name'] ?? `${plan.name}-dead-letters`;
}

/** Every topic that the job writes, including both possible default names of each entry's topic. */
export function ownTopics(plan: Plan): Set<string> {
  const published = plan.entries
    .filter(isPublished)
    .flatMap(({ input }) => [input.topic, ...Object.values(input.names ?? {})]);
  return new Set([...published, checkpointTopic(plan), deadLetterTopic(plan), plan.config['kafka.schemaTopic']]);
}

export function sourceName(plan: Plan, entryId: string): string {
  return `${plan.name}-source-${entryId}`;
}
