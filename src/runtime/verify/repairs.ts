import { FatalError } from '../../api/index.ts';
import { ByteWriter } from '../../bytes/index.ts';
import { canonicalKey } from '../../converters/record-key.ts';
import {
  headersOf,
  keyOf,
  listOffsets,
  RecordAccumulator,
  partitionName,
  partitionsOf,
  scan,
  send,
  type TopicPartition,
} from '../../kafka/index.ts';
import type { JobServices } from '../job-services.ts';
import type { PublishedEntry } from '../plan.ts';
import type { SortRecord } from '../source/modes/sort-record.ts';

const SEND_BYTES = 1024 * 1024;
const MOST_NEWER_KEYS = 1_000_000;
const REPAIR_HEADER = 'repair';

/**
 * Publishes rows again for `verify --repair`. A round may be running at the same time, so a row is skipped if its key
 * has been published since the source was read: the repair could be the older of the two rows.
 *
 * `verifyEntry` calls `open` before it reads the source, `add` for each missing or different row, and `flush` at the
 * end. If too many newer keys are published to keep track of, `add` or `flush` throws a `FatalError`.
 */
export class Repairs {
  published = 0;
  readonly #services: JobServices;
  readonly #entry: PublishedEntry;
  readonly #partitions: readonly TopicPartition[];
  readonly #newer = new Set<string>();
  #scanned: ReadonlyMap<string, number>;
  #waiting: SortRecord[] = [];
  #bytes = 0;

  private constructor(
    services: JobServices,
    entry: PublishedEntry,
    partitions: TopicPartition[],
    ends: ReadonlyMap<string, number>,
  ) {
    this.#services = services;
    this.#entry = entry;
    this.#partitions = partitions;
    this.#scanned = ends;
  }

  /** Call this before the source is read. */
  static async open(
    services: JobServices,
    entry: PublishedEntry,
    partitions: number,
    signal: AbortSignal,
  ): Promise<Repairs> {
    const places = partitionsOf(new Map([[entry.input.topic, partitions]]));
    return new Repairs(services, entry, places, await listOffsets(services.cluster, places, 'stable', signal));
  }

  async add(record: SortRecord, signal: AbortSignal): Promise<void> {
    this.#waiting.push(record);
    this.#bytes += record.key.length + record.value.length + 100;
    if (this.#bytes >= SEND_BYTES) await this.flush(signal);
  }

  async flush(signal: AbortSignal): Promise<void> {
    if (this.#waiting.length === 0) return;
    await this.#catchUp(signal);
    const accumulator = new RecordAccumulator();
    for (const { key, value, headers, partition } of this.#waiting) {
      if (this.#newer.has(keyText(key))) continue;
      const origin = headersOf({ bytes: headers.view(), valueEnd: 0 });
      const record = { key: key.view(), value: value.view(), headers: [...origin, [REPAIR_HEADER, null] as const] };
      accumulator.add({ topic: this.#entry.input.topic, partition }, record);
      this.published++;
    }
    await send(this.#services.cluster, accumulator, signal);
    [this.#waiting, this.#bytes] = [[], 0];
  }

  async #catchUp(signal: AbortSignal): Promise<void> {
    const { cluster } = this.#services;
    const ends = await listOffsets(cluster, this.#partitions, 'end', signal);
    const key = new ByteWriter();
    for (const place of this.#partitions) {
      const range = { ...place, from: this.#scanned.get(partitionName(place)), to: ends.get(partitionName(place)) };
      for await (const records of scan(cluster, range, signal)) {
        for (const record of records.filter((own) => !headersOf(own).some(([name]) => name === REPAIR_HEADER))) {
          key.length = 0;
          key.bytes(keyOf(record) ?? Buffer.alloc(0));
          this.#newer.add(keyText(key));
        }
        if (this.#newer.size > MOST_NEWER_KEYS) {
          throw new FatalError(`A large round of ${this.#entry.id} is being published. Repair it when that has ended.`);
        }
      }
    }
    this.#scanned = ends;
  }
}

function keyText(key: ByteWriter): string {
  return canonicalKey(key, new ByteWriter(64)).view().toString('latin1');
}
