import { hash } from 'node:crypto';
import { ensureTopics, RecordAccumulator, send, type TopicPartition } from '../../kafka/index.ts';
import type { DeadLetterMarks } from '../state/checkpoints.ts';
import type { DeadLetter } from './record.ts';
import type { JobServices } from '../job-services.ts';

export type StoredDeadLetter = DeadLetter & { readonly stored: TopicPartition & { readonly offset: number } };

/** How many dead letters are remembered in order to detect duplicates. */
const REMEMBERED = 500_000;

/** Whether the dead letter holds a record. Otherwise it holds a row that the source could not turn into a record. */
export function hasRecord(letter: DeadLetter): letter is DeadLetter & TopicPartition & { offset: number } {
  return letter.stage !== 'TASK_POLL' && letter.partition !== undefined && letter.offset !== undefined;
}

/**
 * A job's dead letters that have been neither replayed nor cleared.
 *
 * `open` records the topic's end offsets, and later dead letters are ignored. The reading methods may be called any
 * number of times. `markReplayed` and `clear` store offsets in the checkpoints and delete nothing. If they fail, the
 * dead letters stay pending. There is nothing to close.
 */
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

  /** Yields the pending dead letters, oldest first. `last` limits the read to that many offsets before the end. */
  async *read(signal: AbortSignal, last = Infinity): AsyncGenerator<StoredDeadLetter> {
    const { replayed, cleared } = this.#marks;
    const from = this.#ends.map((end, partition) => Math.max(end - last, cleared[partition] ?? 0));
    for await (const letter of this.#services.deadLetters.read({ from, to: this.#ends }, signal)) {
      if (!hasRecord(letter) || letter.stored.offset >= (replayed[letter.stored.partition] ?? 0)) yield letter;
    }
  }

  /** Like `read`, but yields a row only once if several runs have rejected it for the same reason. */
  async *distinct(signal: AbortSignal): AsyncGenerator<StoredDeadLetter> {
    const seen = new Set<string>();
    for await (const letter of this.read(signal)) {
      const identity = hash('sha1', `${letter.entry} ${letter.message}`);
      if (seen.has(identity)) continue;
      if (seen.size < REMEMBERED) seen.add(identity);
      yield letter;
    }
  }

  /** Counts the dead letters that `distinct` yields. */
  async count(signal: AbortSignal): Promise<number> {
    let total = 0;
    for (const letters = this.distinct(signal); !(await letters.next()).done;) total++;
    return total;
  }

  /** Marks these dead letters as replayed, together with all earlier ones that hold a record. */
  markReplayed(letters: readonly StoredDeadLetter[], signal: AbortSignal): Promise<void> {
    const replayed = this.#ends.map((_, partition) => this.#marks.replayed[partition] ?? 0);
    for (const { stored } of letters) replayed[stored.partition] = stored.offset + 1;
    return this.#mark({ ...this.#marks, replayed }, signal);
  }

  /** Marks all the dead letters as cleared. They stay in their topic. */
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
