// What a job keeps in its compacted checkpoint topic. docs/formats.md describes the records.
import { Bell, FatalError, type Json } from '../api/index.ts';
import {
  type Cluster,
  type Outbox,
  partitionName,
  Table,
  type TopicPartition,
  type TopicSpec,
} from '../kafka/index.ts';
import type { LastLoad, StagedPiece } from './bulk/pieces.ts';
import type { SinkPlan } from './plan.ts';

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

/** A split that an incremental round has read whole. */
export interface ReadSplit {
  readonly identity: string;
  /** The split's version. */
  readonly at: string;
}

/** Which dead letters have been dealt with: those before these offsets, for each partition of their topic. */
export interface DeadLetterMarks {
  /** Holds for the letters that have a record to replay. */
  readonly replayed: readonly number[];
  readonly cleared: readonly number[];
}

export class Checkpoints {
  /** Rings when a `refresh` has brought something new. */
  readonly changed = new Bell();
  readonly #table: Table;

  constructor(cluster: Cluster, topic: string) {
    this.#table = new Table(cluster, topic);
  }

  get spec(): TopicSpec {
    return this.#table.spec;
  }

  /** Everything that this class gives is as of the last call of this. */
  async refresh(signal: AbortSignal): Promise<void> {
    const { position } = this.#table;
    await this.#table.refresh(signal);
    if (this.#table.position !== position) this.changed.ring();
  }

  source(topic: string, slot = 0): Checkpoint | undefined {
    return this.#read(sourceKey(topic, slot));
  }

  putSource(outbox: Outbox, topic: string, checkpoint: Checkpoint, slot = 0): Outbox {
    return this.#put(outbox, sourceKey(topic, slot), checkpoint);
  }

  request(topic: string): RoundRequest | undefined {
    return this.#read(`request ${topic}`);
  }

  putRequest(outbox: Outbox, topic: string, request: RoundRequest): Outbox {
    return this.#put(outbox, `request ${topic}`, request);
  }

  split(topic: string, id: string): ReadSplit | undefined {
    return this.#read(`split ${topic} ${id}`);
  }

  splitIds(topic: string): string[] {
    const prefix = `split ${topic} `;
    return [...this.#table.entries()].flatMap(([key]) => (key.startsWith(prefix) ? [key.slice(prefix.length)] : []));
  }

  /** `undefined` forgets the split. */
  putSplit(outbox: Outbox, topic: string, id: string, read: ReadSplit | undefined): Outbox {
    return this.#put(outbox, `split ${topic} ${id}`, read);
  }

  /**
   * An offset that the sink once committed. Kafka forgets a group's offsets after a week without members; with this
   * the sink can still tell records that retention removed after they were written from those removed before.
   */
  sinkOffset(sink: SinkPlan, place: TopicPartition): number | undefined {
    return this.#read<{ offset: number }>(`${sinkKey(sink)} ${partitionName(place)}`)?.offset;
  }

  putSinkOffset(outbox: Outbox, sink: SinkPlan, place: TopicPartition, offset: number): Outbox {
    return this.#put(outbox, `${sinkKey(sink)} ${partitionName(place)}`, { offset });
  }

  pieces(sink: SinkPlan): StagedPiece[] {
    const keys = [...this.#table.entries()].map(([key]) => key);
    return keys.filter((key) => key.startsWith(`piece ${sinkKey(sink)} `)).map((key) => this.#read(key) as StagedPiece);
  }

  /** `undefined` forgets the piece. */
  putPiece(outbox: Outbox, sink: SinkPlan, id: string, piece: StagedPiece | undefined): Outbox {
    return this.#put(outbox, `piece ${sinkKey(sink)} ${id}`, piece);
  }

  lastLoad(sink: SinkPlan): LastLoad | undefined {
    return this.#read(`load ${sinkKey(sink)}`);
  }

  /** It has to be stored before the target is given the pieces. */
  putLastLoad(outbox: Outbox, sink: SinkPlan, pieces: readonly Pick<StagedPiece, 'id' | 'time'>[]): Outbox {
    const time = Math.max(this.lastLoad(sink)?.time ?? 0, ...pieces.map((piece) => piece.time));
    return this.#put(outbox, `load ${sinkKey(sink)}`, { pieces: pieces.map(({ id }) => id), time });
  }

  deadLetterMarks(topic: string): DeadLetterMarks {
    return this.#read<DeadLetterMarks>(`dead-letters ${topic}`) ?? { replayed: [], cleared: [] };
  }

  putDeadLetterMarks(outbox: Outbox, topic: string, { replayed, cleared }: DeadLetterMarks): Outbox {
    return this.#put(outbox, `dead-letters ${topic}`, { replayed, cleared });
  }

  #put(outbox: Outbox, key: string, content: object | undefined): Outbox {
    const value = content === undefined ? null : JSON.stringify({ version: CHECKPOINT_FORMAT, ...content });
    return outbox.add(this.#table.place, { key, value });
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
