import { RetriableError } from '../../src/api/index.ts';
import { crc32c } from '../../src/formats/crc32c.ts';
import { produce } from '../../src/kafka/data-requests.ts';
import { Code, errorFor } from '../../src/kafka/errors.ts';
import { type Cluster, type RecordAccumulator, partitionName } from '../../src/kafka/index.ts';

const [CRC_AT, ATTRIBUTES_AT] = [17, 21];

/** The product marks every batch that has a producer id as part of a transaction. */
function outsideTransaction(batch: Buffer) {
  batch.writeInt16BE(0, ATTRIBUTES_AT);
  batch.writeUInt32BE(crc32c(batch, ATTRIBUTES_AT, batch.length), CRC_AT);
  return batch;
}

/**
 * Stores each record once whatever the brokers do, and with no transaction markers, so that the stream knows the offset
 * of every record. One call runs at a time for each partition.
 */
export async function idempotentSender(cluster: Cluster, signal: AbortSignal) {
  const { producerId, producerEpoch } = await cluster.retry(async () => {
    const fields = { transactionalId: null, transactionTimeout: 60_000 };
    const answer = await cluster.askAny((link) =>
      link.request<{ errorCode: number; producerId: string; producerEpoch: number }>('InitProducerId', fields, 'start'),
    );
    if (answer.errorCode !== 0) throw errorFor(answer.errorCode, 'start a producer');
    return answer;
  }, signal);
  const sequences = new Map<string, number>();
  return async ({ partitionQueues }: RecordAccumulator): Promise<void> => {
    const batches = partitionQueues.map(({ topic, partition, batches: [batch] }) => {
      const sequence = sequences.get(partitionName({ topic, partition })) ?? 0;
      sequences.set(partitionName({ topic, partition }), sequence + batch.count);
      const bytes = batch.seal({ id: BigInt(producerId), epoch: producerEpoch, sequence });
      return { topic, partition, bytes: outsideTransaction(bytes) };
    });
    const sendTo = async (leader: number, own: typeof batches) => {
      const link = cluster.node(leader, 'records');
      const answers = await produce(link, null, own);
      // The quotas are meant for the product, which has the same client id.
      if (link.delay > 0) link.close();
      const failed = answers.find(({ errorCode }) => errorCode !== 0 && errorCode !== Code.duplicateSequence);
      if (failed) throw errorFor(failed.errorCode, `write to topic ${failed.topic}`);
      if (answers.length < own.length) throw new RetriableError('A partition is missing from the answer.');
    };
    await cluster.retry(() => cluster.withLeaders(batches, sendTo), signal);
  };
}
