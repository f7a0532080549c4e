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

/** A job, compiled: a source for each entry, and a sink for each `type.sink` that they use. */
export interface Plan {
  /** Legal in the name of a topic. */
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
  /** `<job>-sink` or `<job>-<word>-sink`. Sinks that write to one kind of target share it, and so their offsets. */
  readonly name: string;
  readonly group: string;
}

export interface EntryPlan<Input = Publication | Subscription> {
  /** Unique within the job, and legal in the name of a topic. It is the entry's name wherever that is both. */
  readonly id: string;
  readonly sink: SinkPlan;
  /** Of what it reads, and of where and how it writes. */
  readonly digest: string;
  readonly target: SinkEntry;
  readonly mapping: Mapping;
  readonly effect: Effect;
  /** A digest of `effect.keySpace` and of where the rows go. Entries that share it write the same rows. */
  readonly keySpace: string;
  /** For a mirror: the job's other entries that can create rows in its key space. */
  readonly siblings?: readonly EntryPlan[];
  /** The columns that the entry cannot do without. */
  readonly needs: readonly string[];
  /** The columns to read: `needs`, or `undefined` for all. */
  readonly columns: readonly string[] | undefined;
  /** Which rows it takes: `filter` and `typePartition` together. Its columns are among `needs`. */
  readonly filter?: Filter;
  /** Whether it has the setting `filter`. */
  readonly hasFilter?: boolean;
  /** Its column is among `needs`. */
  readonly operation?: OperationColumn;
  /** For a source that can skip the other rows itself. It need not, since `filter` holds the same condition. */
  readonly typePartition?: Required<TypePartition> & { readonly anyCase: boolean };
  /** Only if it has any. `needs` and `columns` are those of a row between `entering` and `late`. */
  readonly transforms?: EntryTransforms;
  readonly input: Input;
}

/** Rows that a source of ours reads and publishes. */
export interface Publication {
  readonly kind: 'publication';
  readonly connector: SourceConnector;
  readonly config: SourceConfig;
  readonly topic: string;
  readonly partitions: number;
  readonly rounds: RoundConfig;
  /** A digest of what the entry reads and where it writes it. A round is resumed only while this stays the same. */
  readonly identity: string;
  /** The same for where and how it writes, alone. */
  readonly destination: string;
  /** The names that `topic` has while the entry's name is its own, and while it is shared. Unless the job sets one. */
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

/** The entries of each sink that has any. */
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

/** Every topic that the job writes, or would write if an entry's name came to be shared or ceased to be. */
export function ownTopics(plan: Plan): Set<string> {
  const published = plan.entries
    .filter(isPublished)
    .flatMap(({ input }) => [input.topic, ...Object.values(input.names ?? {})]);
  return new Set([...published, checkpointTopic(plan), deadLetterTopic(plan), plan.config['kafka.schemaTopic']]);
}

export function sourceName(plan: Plan, entryId: string): string {
  return `${plan.name}-source-${entryId}`;
}
