import { FatalError, toError } from '../api/index.ts';
import { sleep } from '../timers/index.ts';
import { byTopic, type Cluster, partitionName, type TopicPartition } from './cluster.ts';
import { produce } from './data-requests.ts';
import { Code, errorFor, isBrokerError, leftOut, throwWorst } from './errors.ts';
import type { RecordAccumulator, PartitionQueue } from './record-accumulator.ts';
import type { BatchWriter } from './record-batch.ts';
import { LONGEST_DELAY } from './throttling.ts';

/**
 * A transaction that a killed process left open blocks the topic's readers for this long, or until the process
 * restarts.
 */
const TRANSACTION_TIMEOUT = 60_000;
/**
 * How long after its start a transaction still waits for a quota. The producer waits for the rest of the delay after
 * the transaction has ended.
 */
const THROTTLED_MILLISECONDS = TRANSACTION_TIMEOUT / 3;
/** The longest time that a `send` should take, including the quota delay that it causes. */
const SEND_MILLISECONDS = 2000;
const SEND_BYTES = { least: 16 * 1024, first: 256 * 1024, most: 2 * 1024 * 1024 };

/**
 * Writes records outside any transaction, and resolves when all in-sync replicas have them. A retry may write a record
 * twice, so use this only for records whose readers tolerate duplicates.
 */
export function send(cluster: Cluster, accumulator: RecordAccumulator, signal: AbortSignal): Promise<void> {
  return deliver(cluster, null, accumulator.partitionQueues, (batch) => batch.seal(), Infinity, signal);
}

/** The open transaction is no longer valid, because another producer took the same id or the transaction timed out. */
export class FencedError extends FatalError {}

const FENCED = [
  Code.invalidProducerEpoch,
  Code.producerFenced,
  Code.invalidTransactionState,
  Code.invalidProducerIdMapping,
  Code.unknownProducerId,
  Code.outOfOrderSequence,
];

/**
 * Writes records in transactions, each record exactly once and in order. Create it with `open`, call `send` one or more
 * times, and then call `commit` or `abort`. The next `send` starts a new transaction. Only one call may run at a time.
 * Calls retry during an outage, and a batch keeps its sequence number in every retry, so that the broker can detect a
 * duplicate. After a call has thrown, only `abort` may follow: the other methods throw the same error again.
 */
export class TransactionalProducer {
  readonly #cluster: Cluster;
  readonly #ids: { transactionalId: string; producerId: string; producerEpoch: number };
  readonly #sequences = new Map<string, number>();
  readonly #addedPartitions = new Set<string>();
  #failure: Error | undefined;
  #beganAt = 0;
  /**
   * How many bytes to collect for one `send`. It adapts to how fast Kafka accepts them, so that no transaction times
   * out.
   */
  sendBytes = SEND_BYTES.first;

  private constructor(cluster: Cluster, transactionalId: string, producerId: string, producerEpoch: number) {
    this.#cluster = cluster;
    this.#ids = { transactionalId, producerId, producerEpoch };
  }

  /** Fences every earlier producer with this id, and resolves once its open transaction is committed or aborted. */
  static open(cluster: Cluster, transactionalId: string, signal: AbortSignal): Promise<TransactionalProducer> {
    const doing = `start the transactions of ${transactionalId}`;
    return cluster.retry(async () => {
      const coordinator = await cluster.coordinator('transaction', transactionalId);
      const answer = await coordinator.request<{ errorCode: number; producerId: string; producerEpoch: number }>(
        'InitProducerId',
        { transactionalId, transactionTimeout: TRANSACTION_TIMEOUT },
        doing,
      );
      if (answer.errorCode !== 0) throw errorFor(answer.errorCode, doing);
      return new TransactionalProducer(cluster, transactionalId, answer.producerId, answer.producerEpoch);
    }, signal);
  }

  /** Adds records to the open transaction. It opens a transaction if there is none. */
  send(accumulator: RecordAccumulator, signal: AbortSignal): Promise<void> {
    const { partitionQueues } = accumulator;
    const { transactionalId, producerId, producerEpoch } = this.#ids;
    const seal = (batch: BatchWriter, place: TopicPartition): Buffer => {
      const sequence = this.#sequences.get(partitionName(place)) ?? 0;
      this.#sequences.set(partitionName(place), (sequence + batch.count) % 2 ** 31);
      return batch.seal({ id: BigInt(producerId), epoch: producerEpoch, sequence });
    };
    return this.#unlessFailed(async () => {
      const cluster = this.#cluster;
      if (this.#addedPartitions.size === 0) {
        if (cluster.delay > 0) await sleep(Math.min(cluster.delay, LONGEST_DELAY), signal);
        this.#beganAt = performance.now();
      }
      const [sentAt, { size }] = [performance.now() + cluster.delay, accumulator];
      await this.#addPartitions(partitionQueues, signal);
      await deliver(cluster, transactionalId, partitionQueues, seal, this.#beganAt + THROTTLED_MILLISECONDS, signal);
      this.#resize(size, Math.max(cluster.delay, performance.now() + cluster.delay - sentAt));
    });
  }

  commit(signal: AbortSignal): Promise<void> {
    return this.#unlessFailed(() => this.#end(true, signal));
  }

  abort(signal: AbortSignal): Promise<void> {
    return this.#end(false, signal).catch((error: unknown) => this.#fail(error));
  }

  #resize(bytes: number, milliseconds: number): void {
    const fitting = (bytes * SEND_MILLISECONDS) / Math.max(1, milliseconds);
    const next = milliseconds > SEND_MILLISECONDS ? fitting : Math.max(this.sendBytes, Math.min(fitting, 2 * bytes));
    this.sendBytes = Math.max(SEND_BYTES.least, Math.min(SEND_BYTES.most, next));
  }

  /**
   * Runs `work` unless an earlier call failed. A commit after a failed `send` would publish only some of its records.
   */
  async #unlessFailed(work: () => Promise<void>): Promise<void> {
    if (this.#failure !== undefined) throw this.#failure;
    await work().catch((error: unknown) => this.#fail(error));
  }

  #fail(error: unknown): never {
    throw (this.#failure = isBrokerError(error, ...FENCED) ? new FencedError(error.message) : toError(error));
  }

  async #addPartitions(places: readonly TopicPartition[], signal: AbortSignal): Promise<void> {
    const fresh = places.filter((place) => !this.#addedPartitions.has(partitionName(place)));
    if (fresh.length === 0) return;
    for (const place of fresh) this.#addedPartitions.add(partitionName(place));
    const topics = byTopic(fresh).map(({ topic, partitions }) => ({
      topic,
      partitions: partitions.map(({ partition }) => partition),
    }));
    await this.#cluster.retry(async () => {
      const { errors } = await this.#ask<{ errors: { topic: string; partitionErrors: { errorCode: number }[] }[] }>(
        'AddPartitionsToTxn',
        { topics },
      );
      requireAccepted(
        errors.flatMap(({ topic, partitionErrors }) => partitionErrors.map((own) => ({ topic, ...own }))),
      );
    }, signal);
  }

  async #end(transactionResult: boolean, signal: AbortSignal): Promise<void> {
    if (this.#addedPartitions.size === 0) return;
    await this.#cluster.retry(async () => {
      const { errorCode } = await this.#ask<{ errorCode: number }>('EndTxn', { transactionResult });
      if (errorCode !== 0) throw errorFor(errorCode, `end a transaction of ${this.#ids.transactionalId}`);
    }, signal);
    this.#addedPartitions.clear();
  }

  async #ask<T>(api: string, fields: object): Promise<T> {
    const coordinator = await this.#cluster.coordinator('transaction', this.#ids.transactionalId);
    return coordinator.request<T>(api, { ...this.#ids, ...fields }, 'carry on a transaction');
  }
}

function requireAccepted(answers: readonly { topic: string; errorCode: number }[]): void {
  const failed = answers.filter(({ errorCode }) => errorCode !== 0);
  throwWorst(failed.map(({ topic, errorCode }) => errorFor(errorCode, `write to topic ${topic}`)));
}

/**
 * Sends the queued batches. A request carries one batch for each partition, so a partition's next batch waits for the
 * answer to its previous batch. The function does not wait for a quota beyond `deadline` (as `performance.now()`).
 */
async function deliver(
  cluster: Cluster,
  transactionalId: string | null,
  partitionQueues: readonly PartitionQueue[],
  seal: (batch: BatchWriter, place: TopicPartition) => Buffer,
  deadline: number,
  signal: AbortSignal,
): Promise<void> {
  for (let round = 0; ; round++) {
    const due = partitionQueues.filter(({ batches }) => round < batches.length);
    if (due.length === 0) return;
    const unstored = new Map(
      due.map((queue) => [
        partitionName(queue),
        { topic: queue.topic, partition: queue.partition, bytes: seal(queue.batches[round], queue) },
      ]),
    );
    await cluster.retry(async () => {
      await cluster.withLeaders([...unstored.values()], async (leader, own) => {
        const connection = cluster.node(leader, 'records');
        const longestWait = Math.min(LONGEST_DELAY, deadline - performance.now());
        if (connection.delay > Math.max(0, longestWait)) {
          await sleep(longestWait, signal);
          connection.close();
        }
        const answers = await produce(cluster.node(leader, 'records'), transactionalId, own);
        for (const answer of answers) {
          if (answer.errorCode === 0 || answer.errorCode === Code.duplicateSequence) {
            unstored.delete(partitionName(answer));
          }
        }
        requireAccepted(answers.filter((answer) => unstored.has(partitionName(answer))));
      });
      if (unstored.size > 0) throw leftOut();
    }, signal);
  }
}
