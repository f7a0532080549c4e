import { FatalError, type Logger } from '../../api/index.ts';
import { count } from '../../text/index.ts';
import {
  type Cluster,
  listOffsets,
  type RecordAccumulator,
  partitionName,
  partitionsOf,
  scan,
  type TopicPartition,
  type TopicSpec,
} from '../../kafka/index.ts';
import { type DeadLetter, decodeDeadLetter, encodeDeadLetter } from './record.ts';
import { deadLetterTopic, type Plan, sourceName } from '../plan.ts';

const LOGGED_LETTERS = 10;

/**
 * A job's dead-letter topic, and the job's limits on rejected rows.
 *
 * `JobServices` creates one, which all of its tasks share. A task adds each dead letter to an accumulator with `post`,
 * sends the accumulator itself, and calls `stored` once Kafka has acknowledged it. The task calls `enforceLimit` after
 * it has advanced past those rows. `post` and `enforceLimit` throw a `FatalError` to stop the job.
 */
export class DeadLetterQueue {
  readonly topic: string;
  readonly #plan: Plan;
  readonly #cluster: Cluster;
  readonly #log: Logger;
  #stored = 0;
  /** Called with dead letters once Kafka has stored them. */
  onStored: ((letters: readonly DeadLetter[]) => void) | undefined;

  /** Returns the line to log for a dead letter, if any. If this is not set, the first few are logged in full. */
  logLine: ((letter: DeadLetter) => string | undefined) | undefined;

  /** Set on an extra sink thread. It forwards dead letters to the main thread, which logs and counts them. */
  relay: ((letters: readonly DeadLetter[]) => void) | undefined;

  constructor(plan: Plan, cluster: Cluster, log: Logger) {
    this.topic = deadLetterTopic(plan);
    this.#plan = plan;
    this.#cluster = cluster;
    this.#log = log;
  }

  /** A dead letter may be the only copy of its row, so none expires. */
  get spec(): TopicSpec {
    const replicas = this.#plan.config['errors.deadletterqueue.topic.replication.factor'];
    return { topic: this.topic, partitions: 1, replicas, config: { 'retention.ms': '-1', 'retention.bytes': '-1' } };
  }

  /** Adds a dead letter to the accumulator. Throws if the job tolerates no bad rows. */
  post(accumulator: RecordAccumulator, letter: DeadLetter): void {
    if (this.#plan.config['errors.tolerance'] === 'none') {
      throw new FatalError(`${letter.message} The job stops here, because errors.tolerance is none.`);
    }
    accumulator.add({ topic: this.topic, partition: 0 }, encodeDeadLetter(letter));
  }

  /** Call this once Kafka has stored the dead letters. */
  stored(letters: readonly DeadLetter[]): void {
    if (this.relay !== undefined) return this.relay(letters);
    this.onStored?.(letters);
    for (const letter of letters) {
      this.#stored++;
      if (this.logLine !== undefined) {
        const line = this.logLine(letter);
        if (line !== undefined) this.#log.warn(line);
      } else if (this.#stored <= LOGGED_LETTERS) this.#log.warn(`Rejected ${letter.message}`);
      else if (this.#stored === LOGGED_LETTERS + 1)
        this.#log.warn(`Further rejected rows go to ${this.topic} unlogged.`);
    }
  }

  /** Throws once the job has rejected as many rows as it may. */
  enforceLimit(): void {
    const limit = this.#plan.config['nebula.error.max'];
    if (limit === undefined || this.#stored < Math.max(1, limit)) return;
    throw new FatalError(
      `The job stops after rejecting ${count(this.#stored, 'row')}, because nebula.error.max is ${limit}. ` +
        'See them with "nebula-connect dlq list". The next run goes on after them.',
    );
  }

  /** The end offset of each of the topic's partitions. */
  async ends(signal: AbortSignal): Promise<number[]> {
    const partitions = await this.#partitions(signal);
    const ends = await listOffsets(this.#cluster, partitions, 'end', signal);
    return partitions.map((place) => ends.get(partitionName(place)) ?? 0);
  }

  /**
   * Yields this job's dead letters, oldest first. One that the sink stored twice because of a crash is yielded twice.
   */
  async *read(
    { from = [], to = [] }: { from?: readonly number[]; to?: readonly number[] },
    signal: AbortSignal,
  ): AsyncGenerator<DeadLetter & { stored: TopicPartition & { offset: number } }> {
    const sinks = [`${this.#plan.name}-sink`, ...this.#plan.sinks.map(({ name }) => name)];
    const connectors = (letter: DeadLetter): string[] => [...sinks, sourceName(this.#plan, letter.entry)];
    for (const place of await this.#partitions(signal)) {
      for await (const records of scan(
        this.#cluster,
        { ...place, from: from[place.partition], to: to[place.partition] },
        signal,
      )) {
        for (const record of records) {
          const letter = decodeDeadLetter(record);
          if (letter !== undefined && connectors(letter).includes(letter.connector)) {
            yield { ...letter, stored: { ...place, offset: record.offset } };
          }
        }
      }
    }
  }

  async #partitions(signal: AbortSignal): Promise<TopicPartition[]> {
    return partitionsOf(await this.#cluster.retry(() => this.#cluster.partitionCounts([this.topic]), signal));
  }
}
