// kafkajs's own codec for record batches, as the oracle for ours.
import { createRequire } from 'node:module';

const kafkajs = (path: string) => createRequire(import.meta.url)(`kafkajs/src/protocol/${path}`);
export const [Encoder, Decoder] = [kafkajs('encoder'), kafkajs('decoder')];
export const theirChecksum: (bytes: Buffer) => number = kafkajs('recordBatch/crc32C');
const [Record, { RecordBatch }] = [kafkajs('recordBatch/record/v0'), kafkajs('recordBatch/v0')];

export interface TheirRecord {
  key?: Buffer | string | null;
  value: Buffer | string | null;
  headers?: Record<string, Buffer>;
  offsetDelta?: number;
  timestampDelta?: number;
}

/** `attributes` are set in addition to the bits that kafkajs can set. */
export async function theirBatch(records: TheirRecord[], fields: object = {}, attributes = 0): Promise<Buffer> {
  const { buffer } = await RecordBatch({
    lastOffsetDelta: records.length - 1,
    records: records.map((record, offsetDelta) => Record({ key: null, offsetDelta, ...record })),
    ...fields,
  });
  buffer[22] |= attributes;
  return resealed(buffer);
}

/** With the length and the checksum made right again after a change. */
export function resealed(batch: Buffer): Buffer {
  batch.writeInt32BE(batch.length - 12, 8);
  batch.writeUInt32BE(theirChecksum(batch.subarray(21)), 17);
  return batch;
}

export function theirReading(batch: Buffer) {
  return kafkajs('recordBatch/v0/decoder')(new Decoder(batch));
}
