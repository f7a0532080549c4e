import { hash } from 'node:crypto';
import { ensureTopics, RecordAccumulator, send, type TopicPartition } from '../../kafka/index.ts';
import type { DeadLetterMarks } from '../state/checkpoints.ts';
import type { DeadLetter } from './record.ts';
import type { JobServices } from '../job-services.ts';

export type StoredDeadLetter = DeadLetter & { readonly stored: TopicPartition & { readonly offset: number } };

/** How many letters are remembered in order to tell a repeat. */
const REMEMBERED = 500_000;

/** Whether the letter holds a record. The others hold a row that its source could not make a record of. */
export function hasRecord(letter: DeadLetter): letter is DeadLetter & TopicPartition & { offset: number } {
  return letter.stage !== 'TASK_POLL' && letter.partition !== undefined && letter.offset !== undefined;
}

/** A job's dead letters that have been neither replayed nor cleared, as of the moment it is opened. */
export class PendingDeadLetters {
  readonly #services: JobServices;
  readonly #ends: readonly number[];
  #marks: DeadLetterMarks;

  private constructor(services: JobServices, ends: readonly number[], marks: DeadLetterMarks) {
    this.#services = services;
    this.#ends = ends;
    this.#marks = marks;
  }

  /** Throws if Kafka cannot be reached. */
  static async open(services: JobServices, signal: AbortSignal): Promise<PendingDeadLetters> {
    const { cluster, checkpoints, deadLetters } = services;
    if ((await cluster.partitionCounts([checkpoints.spec.topic])).size > 0) await checkpoints.refresh(signal);
    return new PendingDeadLetters(
      services,
      await deadLetters.ends(signal),
      checkpoints.deadLetterMarks(deadLetters.topic),
    );
  }

  /** Oldest first, from among the `last` so many offsets. */
  async *read(signal: AbortSignal, last = Infinity): AsyncGenerator<StoredDeadLetter> {
    const { replayed, cleared } = this.#marks;
    const from = this.#ends.map((end, partition) => Math.max(end - last, cleared[partition] ?? 0));
    for await (const letter of this.#services.deadLetters.read({ from, to: this.#ends }, signal)) {
      if (!hasRecord(letter) || letter.stored.offset >= (replayed[letter.stored.partition] ?? 0)) yield letter;
    }
  }

  /** The same, but a row that several runs have rejected for the same cause is given once. */
  async *distinct(signal: AbortSignal): AsyncGenerator<StoredDeadLetter> {
    const seen = new Set<string>();
    for await (const letter of this.read(signal)) {
      const identity = hash('sha1', `${letter.entry} ${letter.message}`);
      if (seen.has(identity)) continue;
      if (seen.size < REMEMBERED) seen.add(identity);
      yield letter;
    }
  }

  /** How many `distinct` gives. */
  async count(signal: AbortSignal): Promise<number> {
    let total = 0;
    for (const letters = this.distinct(signal); !(await letters.next()).done;) total++;
    return total;
  }

  /** Closes these letters, and those with a record that came before them. */
  markReplayed(letters: readonly StoredDeadLetter[], signal: AbortSignal): Promise<void> {
    const replayed = this.#ends.map((_, partition) => this.#marks.replayed[partition] ?? 0);
    for (const { stored } of letters) replayed[stored.partition] = stored.offset + 1;
    return this.#mark({ ...this.#marks, replayed }, signal);
  }

  /** Closes them all. They stay in their topic. */
  clear(signal: AbortSignal): Promise<void> {
    return this.#mark({ ...this.#marks, cleared: this.#ends }, signal);
  }

  async #mark(marks: DeadLetterMarks, signal: AbortSignal): Promise<void> {
    const { cluster, checkpoints, deadLetters } = this.#services;
    await ensureTopics(cluster, [checkpoints.spec], signal);
    await send(cluster, checkpoints.putDeadLetterMarks(new RecordAccumulator(), deadLetters.topic, marks), signal);
    this.#marks = marks;
  }
}
