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

/** A job's dead-letter topic, and its rules for how many rows may go there. */
export class DeadLetterQueue {
  readonly topic: string;
  readonly #plan: Plan;
  readonly #cluster: Cluster;
  readonly #log: Logger;
  #stored = 0;
  /** Told of letters once Kafka has them. */
  onStored: ((letters: readonly DeadLetter[]) => void) | undefined;

  /** The line to log for a letter, if any. Without this, the first few are logged whole. */
  logLine: ((letter: DeadLetter) => string | undefined) | undefined;

  /** Set on a further thread, whose letters the main one logs and counts. */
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

  /** Adds a letter to what will be sent. Throws if the job tolerates no bad row. */
  post(accumulator: RecordAccumulator, letter: DeadLetter): void {
    if (this.#plan.config['errors.tolerance'] === 'none') {
      throw new FatalError(`${letter.message} The job stops here, because errors.tolerance is none.`);
    }
    accumulator.add({ topic: this.topic, partition: 0 }, encodeDeadLetter(letter));
  }

  /** To be called once Kafka has the letters. */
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

  /** The topic's end, for each of its partitions. */
  async ends(signal: AbortSignal): Promise<number[]> {
    const partitions = await this.#partitions(signal);
    const ends = await listOffsets(this.#cluster, partitions, 'end', signal);
    return partitions.map((place) => ends.get(partitionName(place)) ?? 0);
  }

  /** This job's letters, oldest first. One that a crash made the sink store twice is given twice. */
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
