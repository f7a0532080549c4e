import { type Changes, RowBatch } from '../api/index.ts';
import { headersOf, type KafkaRecord, type TopicPartition } from '../kafka/index.ts';
import {
  asTransformError,
  type LateTransforms,
  plainFacts,
  type RecordFacts,
  type Transformed,
} from '../transforms/index.ts';
import type { Decoded, RecordReader } from './record-reader.ts';

export function factsOf(record: KafkaRecord, { topic, partition }: TopicPartition): RecordFacts {
  const { offset, timestamp, valueStart } = record;
  const hasHeader = (name: string): boolean => headersOf(record).some(([own]) => own === name);
  return { topic, partition, offset, timestamp, isTombstone: valueStart < 0, hasHeader };
}

/**
 * Runs `sinkTransforms` on the records of an entry's own topic. These transforms cannot change ids, so tombstones need
 * no change.
 */
export class TransformedReader implements RecordReader {
  readonly #reader: RecordReader;
  readonly #late: LateTransforms;

  constructor(reader: RecordReader, late: LateTransforms) {
    this.#reader = reader;
    this.#late = late;
  }

  read(): never {
    throw new RangeError('A reader with transforms is used through readerAt.');
  }

  at({ partition }: TopicPartition): RecordReader {
    return { read: (records, signal) => this.#read(records, { topic: this.#late.topic, partition }, signal) };
  }

  async #read(all: readonly KafkaRecord[], place: TopicPartition, signal: AbortSignal): Promise<Decoded> {
    const [ofRows, ofTombstones] = [false, true].map((isTombstone) =>
      this.#late.chain.pathOf({ ...plainFacts(place.topic), isTombstone }),
    );
    const wanted = all.filter(({ valueStart }) => !(valueStart < 0 ? ofTombstones : ofRows).isDropped);
    const decoded = await this.#reader.read(wanted, signal);
    const changes: Changes[] = [];
    const records: KafkaRecord[] = [];
    const unreadable = [...decoded.unreadable];
    let first = 0;
    for (const { action, rows: given } of decoded.changes) {
      const own = decoded.records.slice(first, (first += given.length));
      let result: Transformed = { rows: given, failures: new Map() };
      try {
        if (action === 'write') result = ofRows.values.transform(given, (row) => factsOf(own[row], place));
      } catch (thrown) {
        const error = asTransformError(thrown);
        result = { rows: RowBatch.of([], []), failures: new Map(own.map((_, row) => [row, error])) };
      }
      const { rows, failures } = result;
      const kept = [...own.keys()].filter((row) => !failures.has(row));
      for (const [row, error] of failures) unreadable.push({ record: own[row], error });
      for (const row of kept) records.push(own[row]);
      if (kept.length > 0) changes.push({ action, rows: failures.size === 0 ? rows : rows.pick(kept) });
    }
    return { changes, records, unreadable, ignored: decoded.ignored + all.length - wanted.length };
  }
}
