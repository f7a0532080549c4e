// What a job keeps in its compacted checkpoint topic. docs/formats.md describes the records.
import { FatalError, type Json } from '../../api/index.ts';
import type { RowSchema } from '../../formats/avro/schema.ts';
import { Notifier } from '../../timers/index.ts';
import {
  type Cluster,
  type RecordAccumulator,
  partitionName,
  Table,
  type TopicPartition,
  type TopicSpec,
} from '../../kafka/index.ts';
import type { LastLoad, StagedPiece } from '../sink/bulk/pieces.ts';
import type { SinkPlan } from '../plan.ts';

export const CHECKPOINT_FORMAT = 1;

/** The progress of a source task. It is committed in the same transaction as the records that it covers. */
export interface Checkpoint {
  readonly identity: string;
  readonly round: number;
  /** When the round began, as `Date.now()`. */
  readonly startedAt?: number;
  /** When the task last finished a round. */
  readonly publishedAt?: number;
  /** `published` once every row of the round is in Kafka. */
  readonly phase: 'reading' | 'published';
  /** The token of the last round request that the task has accepted. */
  readonly served?: string;
  /** How many splits have been read completely. */
  readonly done: number;
  /** Where to resume in the next split. */
  readonly position?: Json;
  /** A digest of the ids and versions of the splits that `done` and `position` refer to. */
  readonly digest: string;
  /** The same kind of digest, for all the splits that the last published round found. */
  readonly listing?: string;
  readonly cursor?: CursorMark;
  /** The entry's `destination` for which a mirror's topic is known to hold every row. */
  readonly mirrored?: string;
  /** Digests of a mirror's unreadable rows that are known not to be a damaged version of a row in the topic. */
  readonly harmless?: readonly string[];
  readonly deletions?: readonly Deletions[];
  /**
   * A mirror's `keySpace`, and the number of parts in its keys. Its siblings use them to find and read its tombstones.
   */
  readonly keySpace?: string;
  readonly keyParts?: number;
  /**
   * For each sibling's topic, two lists of offsets. The tombstones before `checked` have been compared with this
   * entry's keys. The keys that were handed over before `taken` have been taken over permanently.
   */
  readonly siblings?: Readonly<
    Record<string, { readonly checked: readonly number[]; readonly taken?: readonly number[] }>
  >;
  /**
   * Set if a mirror postponed deletions. It holds a digest of the signs that a source was incomplete, and whether the
   * digest includes the signs of the mirror's siblings.
   */
  readonly heldBy?: { readonly signs: string; readonly siblings: boolean };
  /**
   * The splits with `ifEmptied` in which a mirror has found rows: an 11-character digest of each one's id and version.
   */
  readonly filled?: string;
  /** The last round in which a mirror dealt with its siblings' tombstones. */
  readonly restored?: number;
  /** The tokens of the last reload request that the task has started (`reload`) and finished (`reloaded`). */
  readonly reload?: string;
  readonly reloaded?: string;
  /** The dead-letter topic's end offsets before the round first read its source into a sort. */
  readonly lettersFrom?: readonly number[];
}

/** The parts of a checkpoint that describe the entry's topic and target, and so stay valid when its source changes. */
export function sourceIndependentParts(checkpoint: Checkpoint | undefined): Partial<Checkpoint> & { round: number } {
  const { round = 0, mirrored, deletions, keySpace, keyParts, siblings, reload, reloaded } = checkpoint ?? {};
  return { round, mirrored, deletions, keySpace, keyParts, siblings, reload, reloaded };
}

export interface CursorMark {
  /** The highest value that the cursor's column has had. */
  readonly highest?: string;
  /** Digests of the rows within the overlap, of 11 characters each. */
  readonly seen: string;
}

/** A mirror round that has published tombstones. */
export interface Deletions {
  /** The time just before the first tombstone was published, as `Date.now()`. */
  readonly at: number;
  /** For each partition, an offset after the last tombstone. Missing while the tombstones are being published. */
  readonly before?: readonly number[];
}

/** A run's request for a round of an entry. */
export interface RoundRequest {
  readonly identity: string;
  readonly round: number;
  /** Differs for each run. */
  readonly token: string;
  /** True until a run has reported the round's outcome. */
  readonly open: boolean;
  /** The end offset of each partition of the dead-letter topic when the round was first requested. */
  readonly deadLettersFrom: readonly number[];
}

/** A split that an incremental round has read. */
export interface ReadSplit {
  readonly identity: string;
  /** The split's version. */
  readonly at: string;
  /** The version that is being read. Set, with an empty `at`, while only some of a partition's rows are published. */
  readonly reading?: string;
  /** The entry's reload token when the split was read. After a later reload request, the split counts as unread. */
  readonly reload?: string;
  /** Only for a source partition: the round that read it, and the topic offsets at or after which its records are. */
  readonly round?: number;
  readonly from?: readonly number[];
}

/** What the sink last saw of an entry's target. */
export interface TargetRecord {
  /** As `TargetProbe.id`. */
  readonly id: string;
  /** How far the sink had committed each partition of the entry's topic. */
  readonly offsets: readonly number[];
  /** Some record keys that the target had, as Latin-1 text. */
  readonly keys: readonly string[];
}

/** An entry's own topic, as the job last saw it. */
export interface TopicRecord {
  /** Kafka's id for the topic. */
  readonly id: string;
  /** When the job found that this topic had replaced an earlier one with the same name, as `Date.now()`. */
  readonly replacedAt?: number;
}

/** For each partition of the dead-letter topic, the offsets before which dead letters are no longer pending. */
export interface DeadLetterMarks {
  /** Applies only to the dead letters that have a record to replay. */
  readonly replayed: readonly number[];
  readonly cleared: readonly number[];
}

/**
 * A typed, in-memory view of the job's compacted checkpoint topic.
 *
 * `JobServices` creates one, which all of its tasks share. The view is empty until the first `refresh`, and changes
 * only during a `refresh`. The `put` methods send nothing: they add a record to an accumulator, which the caller sends,
 * in a transaction if it must be atomic with other records. A later `refresh` then makes the record visible. Reading a
 * record in an unknown format throws a `FatalError`. There is nothing to close.
 */
export class Checkpoints {
  /** Notified when a `refresh` has read something new. */
  readonly changed = new Notifier();
  readonly #table: Table;

  constructor(cluster: Cluster, topic: string) {
    this.#table = new Table(cluster, topic);
  }

  get spec(): TopicSpec {
    return this.#table.spec;
  }

  /**
   * Reads the topic's new records. All getters return the state at the last refresh. For `upTo`, see `Table.refresh`.
   */
  async refresh(signal: AbortSignal, upTo?: 'stable'): Promise<void> {
    const { position } = this.#table;
    await this.#table.refresh(signal, upTo);
    if (this.#table.position !== position) this.changed.notify();
  }

  source(topic: string, slot = 0): Checkpoint | undefined {
    return this.#read(sourceKey(topic, slot));
  }

  putSource(accumulator: RecordAccumulator, topic: string, checkpoint: Checkpoint, slot = 0): RecordAccumulator {
    return this.#put(accumulator, sourceKey(topic, slot), checkpoint);
  }

  /** The topic and the checkpoint of each mirror that has written to this key space. */
  mirrorsOf(keySpace: string): [topic: string, checkpoint: Checkpoint][] {
    const found: [string, Checkpoint][] = [];
    for (const [key, text] of this.#table.entries()) {
      const checkpoint = key.startsWith('source ') && text.includes(keySpace) ? this.#read<Checkpoint>(key) : undefined;
      if (checkpoint?.keySpace === keySpace) found.push([key.slice('source '.length), checkpoint]);
    }
    return found;
  }

  /** `name` is the entry's topic, or `entry <id>` if it reads other producers' topics. */
  target(name: string): TargetRecord | undefined {
    const stored = this.#read<TargetRecord>(`target ${name}`);
    return stored && { id: stored.id, offsets: stored.offsets, keys: stored.keys };
  }

  putTarget(accumulator: RecordAccumulator, name: string, target: TargetRecord): RecordAccumulator {
    return this.#put(accumulator, `target ${name}`, target);
  }

  /** The token of the last request that the entry publish every row again. */
  reload(topic: string): string | undefined {
    return this.#read<{ token: string }>(`reload ${topic}`)?.token;
  }

  putReload(accumulator: RecordAccumulator, topic: string, token: string): RecordAccumulator {
    return this.#put(accumulator, `reload ${topic}`, { token });
  }

  topic(topic: string): TopicRecord | undefined {
    return this.#read(`topic ${topic}`);
  }

  putTopic(accumulator: RecordAccumulator, topic: string, record: TopicRecord): RecordAccumulator {
    return this.#put(accumulator, `topic ${topic}`, record);
  }

  /** The Avro schema that was last published to an entry's topic. */
  schema(topic: string): RowSchema | undefined {
    return this.#read<{ schema: RowSchema }>(`schema ${topic}`)?.schema;
  }

  /** Passing `undefined` deletes the record. */
  putSchema(accumulator: RecordAccumulator, topic: string, schema: RowSchema | undefined): RecordAccumulator {
    return this.#put(accumulator, `schema ${topic}`, schema && { schema });
  }

  request(topic: string): RoundRequest | undefined {
    return this.#read(`request ${topic}`);
  }

  putRequest(accumulator: RecordAccumulator, topic: string, request: RoundRequest): RecordAccumulator {
    return this.#put(accumulator, `request ${topic}`, request);
  }

  split(topic: string, id: string): ReadSplit | undefined {
    return this.#read(`split ${topic} ${id}`);
  }

  splitIds(topic: string): string[] {
    const prefix = `split ${topic} `;
    return [...this.#table.entries()].flatMap(([key]) => (key.startsWith(prefix) ? [key.slice(prefix.length)] : []));
  }

  /** Passing `undefined` deletes the split's record. */
  putSplit(accumulator: RecordAccumulator, topic: string, id: string, read: ReadSplit | undefined): RecordAccumulator {
    return this.#put(accumulator, `split ${topic} ${id}`, read);
  }

  /**
   * An offset that the sink committed at some point. Kafka deletes a group's offsets after a week without members. With
   * this copy, the sink can still tell whether retention removed records before or after they were written.
   */
  sinkOffset(sink: SinkPlan, place: TopicPartition): number | undefined {
    return this.#read<{ offset: number }>(`${sinkKey(sink)} ${partitionName(place)}`)?.offset;
  }

  /** The id of the topic that `sinkOffset` belongs to. */
  sinkTopicId(sink: SinkPlan, place: TopicPartition): string | undefined {
    return this.#read<{ topicId?: string }>(`${sinkKey(sink)} ${partitionName(place)}`)?.topicId;
  }

  putSinkOffset(
    accumulator: RecordAccumulator,
    sink: SinkPlan,
    place: TopicPartition,
    offset: number,
    topicId?: string,
  ): RecordAccumulator {
    return this.#put(accumulator, `${sinkKey(sink)} ${partitionName(place)}`, { offset, topicId });
  }

  pieces(sink: SinkPlan): StagedPiece[] {
    const keys = [...this.#table.entries()].map(([key]) => key);
    return keys.filter((key) => key.startsWith(`piece ${sinkKey(sink)} `)).map((key) => this.#read(key) as StagedPiece);
  }

  /** Passing `undefined` deletes the piece's record. */
  putPiece(
    accumulator: RecordAccumulator,
    sink: SinkPlan,
    id: string,
    piece: StagedPiece | undefined,
  ): RecordAccumulator {
    return this.#put(accumulator, `piece ${sinkKey(sink)} ${id}`, piece);
  }

  lastLoad(sink: SinkPlan): LastLoad | undefined {
    return this.#read(`load ${sinkKey(sink)}`);
  }

  /** This record must be stored before the target receives the pieces. */
  putLastLoad(
    accumulator: RecordAccumulator,
    sink: SinkPlan,
    pieces: readonly Pick<StagedPiece, 'id' | 'time'>[],
  ): RecordAccumulator {
    const time = Math.max(this.lastLoad(sink)?.time ?? 0, ...pieces.map((piece) => piece.time));
    return this.#put(accumulator, `load ${sinkKey(sink)}`, { pieces: pieces.map(({ id }) => id), time });
  }

  deadLetterMarks(topic: string): DeadLetterMarks {
    return this.#read<DeadLetterMarks>(`dead-letters ${topic}`) ?? { replayed: [], cleared: [] };
  }

  putDeadLetterMarks(
    accumulator: RecordAccumulator,
    topic: string,
    { replayed, cleared }: DeadLetterMarks,
  ): RecordAccumulator {
    return this.#put(accumulator, `dead-letters ${topic}`, { replayed, cleared });
  }

  #put(accumulator: RecordAccumulator, key: string, content: object | undefined): RecordAccumulator {
    const value = content === undefined ? null : JSON.stringify({ version: CHECKPOINT_FORMAT, ...content });
    return accumulator.add(this.#table.place, { key, value });
  }

  #read<T>(key: string): T | undefined {
    const text = this.#table.get(key);
    return text === undefined ? undefined : parseCheckpoint(text, `"${key}" in topic ${this.#table.place.topic}`);
  }
}

function sinkKey({ connector: { word } }: SinkPlan): string {
  return word === undefined ? 'sink' : `${word}-sink`;
}

function sourceKey(topic: string, slot: number): string {
  return slot === 0 ? `source ${topic}` : `source ${topic} ${slot}`;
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
