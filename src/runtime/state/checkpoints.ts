// What a job keeps in its compacted checkpoint topic. docs/formats.md describes the records.
import { FatalError, type Json } from '../../api/index.ts';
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

/** How far a source task has come. It commits in one transaction with the records that it accounts for. */
export interface Checkpoint {
  readonly identity: string;
  readonly round: number;
  /** When the round began, as `Date.now()`. */
  readonly startedAt?: number;
  /** When the task last finished a round. */
  readonly publishedAt?: number;
  /** `published` once every row of the round is in Kafka. */
  readonly phase: 'reading' | 'published';
  /** The token of the last request that the task has taken up. */
  readonly served?: string;
  /** How many splits have been read whole. */
  readonly done: number;
  /** Where to go on in the next split. */
  readonly position?: Json;
  /** Of the ids and versions of the splits that `done` and `position` refer to. */
  readonly digest: string;
  /** The same for all the splits that the last published round found. */
  readonly listing?: string;
  readonly cursor?: CursorMark;
  /** The entry's `destination` for which a mirror's topic is known to hold every row. */
  readonly mirrored?: string;
  /** Digests of a mirror's unreadable rows that are known not to stand for a row which the topic has. */
  readonly harmless?: readonly string[];
  readonly deletions?: readonly Deletions[];
  /** A mirror's `keySpace` and the number of parts in its keys, by which its siblings find and read its tombstones. */
  readonly keySpace?: string;
  readonly keyParts?: number;
  /** For each sibling's topic, the offsets before which its tombstones have been `checked`, and `taken` over for good. */
  readonly siblings?: Readonly<
    Record<string, { readonly checked: readonly number[]; readonly taken?: readonly number[] }>
  >;
  /** Set if a mirror held deletions back: a digest of the signs, and whether those of its siblings are in it. */
  readonly heldBy?: { readonly signs: string; readonly siblings: boolean };
  /** Digests, of 11 characters each, of the ids and versions of the splits with `ifEmptied` that have given a mirror rows. */
  readonly filled?: string;
  /** The last round in which a mirror dealt with its siblings' tombstones. */
  readonly restored?: number;
  /** The tokens of the last requests for every row that the task has taken up, and that it has finished. */
  readonly reload?: string;
  readonly reloaded?: string;
  /** The dead-letter topic's end before the round first read its source into a sort. */
  readonly lettersFrom?: readonly number[];
}

/** The parts of a checkpoint that describe the entry's topic and target, and so outlast a change of its source. */
export function lastingParts(checkpoint: Checkpoint | undefined): Partial<Checkpoint> & { round: number } {
  const { round = 0, mirrored, deletions, keySpace, keyParts, siblings, reload, reloaded } = checkpoint ?? {};
  return { round, mirrored, deletions, keySpace, keyParts, siblings, reload, reloaded };
}

export interface CursorMark {
  /** The highest cell that the cursor's column has had. */
  readonly highest?: string;
  /** Digests of the rows within the overlap, of 11 characters each. */
  readonly seen: string;
}

/** A mirror round that has published tombstones. */
export interface Deletions {
  /** As `Date.now()`, before the first of them. */
  readonly at: number;
  /** For each partition, an offset that they all lie before. Missing while they are being published. */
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
  /** The dead-letter topic's end when the round was first asked for, for each of its partitions. */
  readonly deadLettersFrom: readonly number[];
}

/** A split that an incremental round has read. */
export interface ReadSplit {
  readonly identity: string;
  /** The split's version. */
  readonly at: string;
  /** Set, with an empty `at`, while only some of a partition's rows are published: the version that is being read. */
  readonly reading?: string;
  /** The entry's request for every row at the time. A later request makes the split count as unread. */
  readonly reload?: string;
  /** For a partition: the round that read it, and offsets of the topic that none of its records lies before. */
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

/** An entry's own topic, as it was last seen. */
export interface TopicRecord {
  /** Kafka's id for it. */
  readonly id: string;
  /** When it was found to have replaced an earlier topic of the name, as `Date.now()`. */
  readonly replacedAt?: number;
}

/** Which dead letters have been dealt with: those before these offsets, for each partition of their topic. */
export interface DeadLetterMarks {
  /** Holds for the letters that have a record to replay. */
  readonly replayed: readonly number[];
  readonly cleared: readonly number[];
}

export class Checkpoints {
  /** Rings when a `refresh` has brought something new. */
  readonly changed = new Notifier();
  readonly #table: Table;

  constructor(cluster: Cluster, topic: string) {
    this.#table = new Table(cluster, topic);
  }

  get spec(): TopicSpec {
    return this.#table.spec;
  }

  /** Everything that this class gives is as of the last call of this. `upTo` is as for a `Table`. */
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

  /** `undefined` forgets the split. */
  putSplit(accumulator: RecordAccumulator, topic: string, id: string, read: ReadSplit | undefined): RecordAccumulator {
    return this.#put(accumulator, `split ${topic} ${id}`, read);
  }

  /**
   * An offset that the sink once committed. Kafka forgets a group's offsets after a week without members; with this
   * the sink can still tell records that retention removed after they were written from those removed before.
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

  /** `undefined` forgets the piece. */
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

  /** It has to be stored before the target is given the pieces. */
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
