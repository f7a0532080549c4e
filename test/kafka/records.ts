import { RecordAccumulator, type PlainRecord } from '../../src/kafka/index.ts';
import { headersOf, type KafkaRecord, keyOf, readRecords, valueOf } from '../../src/kafka/record-batch.ts';

/** Records as a reader would be given them, numbered from 0. */
export function asFetched(records: readonly PlainRecord[]): KafkaRecord[] {
  const accumulator = new RecordAccumulator();
  for (const record of records) accumulator.add({ topic: 't', partition: 0 }, record);
  return recordsIn(accumulator);
}

/** The same for the records of an accumulator's first partition. */
export function recordsIn(accumulator: RecordAccumulator): KafkaRecord[] {
  const fetched: KafkaRecord[] = [];
  for (const batch of accumulator.partitionQueues[0].batches) {
    const bytes = batch.seal();
    bytes.writeBigInt64BE(BigInt(fetched.length));
    readRecords(bytes, 0, fetched);
  }
  return fetched;
}

export function opened(record: KafkaRecord) {
  return { key: keyOf(record), value: valueOf(record), headers: headersOf(record), timestamp: record.timestamp };
}

export const textsOf = (records: readonly KafkaRecord[]) => records.map((record) => String(valueOf(record)));
