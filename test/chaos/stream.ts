import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, partitionName } from '../../src/kafka/index.ts';
import { type EntryTopic, openEntryTopic, type TopicRecord } from '../harness/entry-topic.ts';
import type { StandIn } from '../stack/graphd/server.ts';
import type { Dice } from './dice.ts';
import { idempotentSender } from './producer.ts';

export const PARTITIONS = 3;
const HOT_KEYS = 6;
const RECORDS_A_TURN = 3;
const TURN_MILLISECONDS = 40;
/** Ids have seven digits and values fewer, so the keys of a request can be told from its text. */
const FIRST_ID = 1_000_000;
export const ID_PATTERN = /\d{7}/g;
/** Passes our own checks. The stand-in is told to refuse it. */
export const REFUSED_VALUE = '-777';

export const ENTRIES = [
  { kind: 'tag', name: 'item', writeMode: 'insert' },
  { kind: 'edge', name: 'link', writeMode: 'insert' },
  { kind: 'tag', name: 'score', writeMode: 'upsert' },
  { kind: 'tag', name: 'stock', writeMode: 'update' },
] as const;

export type Entry = (typeof ENTRIES)[number];

/** The model of one key: its value after each of its good records, where `undefined` is absence. */
export interface Key {
  readonly id: number;
  readonly entry: Entry;
  /** As `partitionName` gives it. */
  readonly place: string;
  readonly history: { readonly offset: number; readonly value: number | undefined }[];
}

/**
 * Inserts, updates and deletes over a few hot keys. A stale write shows in the end only if it is its key's last, so
 * each key is retired after a few changes.
 */
export class Stream {
  readonly keys: Key[] = [];
  /** The bad rows: `place@offset`, with the record's key. */
  readonly planted = new Map<string, { place: string; offset: number; key: string }>();
  /** By `partitionName`. */
  readonly ends = new Map<string, number>();
  records = 0;
  readonly #dice: Dice;
  readonly #standIn: StandIn;
  readonly #topics = new Map<Entry, EntryTopic>();
  readonly #hot = new Map<string, { key: Key; left: number }>();
  #nextId = FIRST_ID;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(dice: Dice, standIn: StandIn) {
    this.#dice = dice;
    this.#standIn = standIn;
  }

  async open(cluster: Cluster, job: string, signal: AbortSignal): Promise<void> {
    const store = await idempotentSender(cluster, signal);
    for (const entry of ENTRIES)
      this.#topics.set(entry, await openEntryTopic(cluster, `${job}.${entry.name}`, PARTITIONS, store));
  }

  get partitions() {
    return [...this.#topics.values()].flatMap(({ topic }) =>
      Array.from({ length: PARTITIONS }, (_, partition) => ({ topic, partition })),
    );
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const turnOf = (entry: Entry) => Array.from({ length: RECORDS_A_TURN }, () => this.#next(entry));
      await this.between(() => Promise.all([...this.#topics].map(([entry, topic]) => topic.send(turnOf(entry)))));
      await sleep(TURN_MILLISECONDS);
    }
  }

  /** Does something while nothing is being sent. */
  between<T>(work: () => Promise<T>): Promise<T> {
    return (this.#turn = this.#turn.then(work));
  }

  #next(entry: Entry): TopicRecord {
    const slot = `${entry.name} ${this.#dice.below(HOT_KEYS)}`;
    const hot = this.#hot.get(slot) ?? { key: this.#newKey(entry), left: 2 + this.#dice.below(10) };
    if (--hot.left > 0) this.#hot.set(slot, hot);
    else this.#hot.delete(slot);

    const { id, place, history } = hot.key;
    const offset = this.ends.get(place) ?? 0;
    this.ends.set(place, offset + 1);
    const value = ++this.records % FIRST_ID;
    const record = (row: TopicRecord['row'], own = id): TopicRecord => ({
      key: entry.kind === 'tag' ? [own] : [own, 1],
      row,
      partition: id % PARTITIONS,
    });
    const luck = this.#dice.below(200);
    if (luck < 4) {
      const missing = entry.writeMode === 'update' ? this.#nextId++ : undefined;
      const bad = [
        record(Buffer.from('not Avro')),
        record({ id, to: 1, n: 'not a number' }),
        record({ id, to: 1, n: REFUSED_VALUE }),
        record({ id: missing ?? id, to: 1, n: missing ? value : REFUSED_VALUE }, missing),
      ][luck];
      this.planted.set(`${place}@${offset}`, { place, offset, key: JSON.stringify(bad.key.map(String)) });
      return bad;
    }
    // After its delete, a key has nothing left to update.
    const deletes = luck < 44 && (entry.writeMode !== 'update' || hot.left === 0);
    history.push({ offset, value: deletes ? undefined : value });
    return record(deletes ? null : { id, to: 1, n: value });
  }

  #newKey(entry: Entry): Key {
    const id = this.#nextId++;
    const place = partitionName({ topic: this.#topics.get(entry)!.topic, partition: id % PARTITIONS });
    const exists = entry.writeMode === 'update';
    if (exists) this.#standIn.query(`INSERT VERTEX ${entry.name}(n) VALUES ${id}:(0)`);
    const key = { id, entry, place, history: [{ offset: -1, value: exists ? 0 : undefined }] };
    this.keys.push(key);
    return key;
  }
}
