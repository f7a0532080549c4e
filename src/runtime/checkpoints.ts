// What a job keeps in its compacted checkpoint topic. docs/formats.md describes the records.
import { FatalError, type Json } from '../api/index.ts';
import {
  type Cluster,
  type Outbox,
  partitionName,
  Table,
  type TopicPartition,
  type TopicSpec,
} from '../kafka/index.ts';

export const CHECKPOINT_FORMAT = 1;

/** How far an entry's source has come. It commits in one transaction with the records that it accounts for. */
export interface Checkpoint {
  /** The task that wrote it. */
  readonly owner: string;
  readonly identity: string;
  readonly round: number;
  /** `published` once every row is in Kafka, and `finished` once a run has reported the round's outcome. */
  readonly phase: 'reading' | 'published' | 'finished';
  /** How many splits have been read whole. */
  readonly done: number;
  /** Where to go on in the next split. */
  readonly position?: Json;
  /** Of the ids and versions of the splits that have been read, whole or in part. */
  readonly digest: string;
  /** The dead-letter topic's end when the round began, for each of its partitions. */
  readonly deadLettersFrom: readonly number[];
}

/** Which dead letters have been dealt with: those before these offsets, for each partition of their topic. */
export interface DeadLetterMarks {
  /** Holds for the letters that have a record to replay. */
  readonly replayed: readonly number[];
  readonly cleared: readonly number[];
}

export class Checkpoints {
  readonly #table: Table;

  constructor(cluster: Cluster, topic: string) {
    this.#table = new Table(cluster, topic);
  }

  get spec(): TopicSpec {
    return this.#table.spec;
  }

  refresh(signal: AbortSignal): Promise<void> {
    return this.#table.refresh(signal);
  }

  /** As of the last `refresh`. */
  source(topic: string): Checkpoint | undefined {
    return this.#read(`source ${topic}`);
  }

  putSource(outbox: Outbox, topic: string, checkpoint: Checkpoint): Outbox {
    return this.#put(outbox, `source ${topic}`, checkpoint);
  }

  /**
   * An offset that the sink once committed. Kafka forgets a group's offsets after a week without members; with this
   * the sink can still tell records that retention removed after they were written from those removed before.
   */
  sinkOffset(place: TopicPartition): number | undefined {
    return this.#read<{ offset: number }>(`sink ${partitionName(place)}`)?.offset;
  }

  putSinkOffset(outbox: Outbox, place: TopicPartition, offset: number): Outbox {
    return this.#put(outbox, `sink ${partitionName(place)}`, { offset });
  }

  /** As of the last `refresh`. */
  deadLetterMarks(topic: string): DeadLetterMarks {
    return this.#read<DeadLetterMarks>(`dead-letters ${topic}`) ?? { replayed: [], cleared: [] };
  }

  putDeadLetterMarks(outbox: Outbox, topic: string, { replayed, cleared }: DeadLetterMarks): Outbox {
    return this.#put(outbox, `dead-letters ${topic}`, { replayed, cleared });
  }

  #put(outbox: Outbox, key: string, content: object): Outbox {
    return outbox.add(this.#table.place, { key, value: JSON.stringify({ version: CHECKPOINT_FORMAT, ...content }) });
  }

  #read<T>(key: string): T | undefined {
    const text = this.#table.get(key);
    return text === undefined ? undefined : parseCheckpoint(text, `"${key}" in topic ${this.#table.place.topic}`);
  }
}

export function parseCheckpoint<T>(text: string, place: string): T {
  let stored: { version?: unknown } | null = null;
  try {
    stored = JSON.parse(text) as { version?: unknown } | null;
  } catch {
    // Reported below, like any other record that is not ours.
  }
  if (stored?.version === CHECKPOINT_FORMAT) return stored as T;
  throw new FatalError(
    typeof stored?.version === 'number'
      ? `The checkpoint ${place} is in format ${stored.version}, which a later release wrote. Upgrade nebula-connect.`
      : `The record ${place} is not a checkpoint. Something else writes to that topic: give the job another name.`,
  );
}
