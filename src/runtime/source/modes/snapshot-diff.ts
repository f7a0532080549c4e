import { createHash } from 'node:crypto';
import { ByteWriter } from '../../../bytes/index.ts';
import { canonicalKey } from '../../../converters/record-key.ts';
import { headersEnd, type KafkaRecord } from '../../../kafka/index.ts';
import { compareBytes, ExternalSort } from '../../../spill/index.ts';
import { SortRecord, type RecordParts } from './sort-record.ts';

// The bits of a record's mark.
/** The record is a row of the new snapshot. */
const NEW = 1;
/** The target has a row with the record's key. */
const LIVE = 2;
/** The target's value for the key is unknown, so the key's row is published whether or not it differs. */
const STALE = 4;
/** A new row that the target already has, unless another record with the same key shows otherwise. */
const KNOWN = 8;
/** An old row that this run counts elsewhere, so it is not counted as unchanged. */
const COUNTED = 16;

/** A value of the last snapshot that is longer than this is sorted as a digest instead of in full. */
const WHOLE_BYTES = 256;

export interface DiffCollector {
  /** Called for a row that has disappeared. Only the record's key and partition are meaningful. */
  gone(record: SortRecord, isInherited: boolean): void;
  /** Called for a new or changed row. `old` is the row that it replaces, if there is one. */
  changed(record: SortRecord, old: SortRecord | undefined): void;
  /** Awaited after about every 256 KiB of records, so that the collector can flush or apply backpressure. */
  afterBatch(): Promise<void>;
}

export interface DiffCounts {
  /** The number of rows in the last snapshot. */
  before: number;
  gone: number;
  changed: number;
  /** The number of other rows in the new snapshot, including rows that a later row with the same key overwrites. */
  unchanged: number;
}

/** What the two snapshots have for one variant of a key. For example, `7` and `007` are variants of the same key. */
interface KeyVariant {
  old: SortRecord | undefined;
  now: SortRecord | undefined;
  /** The marks of all the variant's records, combined with bitwise OR. */
  marks: number;
  /** Whether one of the variant's new rows is not `KNOWN`. */
  hasUnknownRow: boolean;
}

/**
 * Compares two snapshots by sorting them together, on disk if necessary.
 *
 * A mirror attempt or an incremental merge creates one. Add the old rows, then the stale keys, then the new rows, and
 * await `settle` after each batch. Then call `compare`, once or more. Always call `close`, which frees the sort.
 */
export class SnapshotDiff {
  readonly #sort: ExternalSort;
  readonly #keepsHeaders: boolean;
  readonly #sortKey = new ByteWriter();
  readonly #packed = new ByteWriter();
  readonly #old = new SortRecord();
  readonly #spare: SortRecord[] = [];
  #rows = 0;

  /** With `keepsHeaders`, the old rows that `compare` passes to the collector include their headers. */
  constructor(folder: string, keepsHeaders = false) {
    this.#sort = new ExternalSort({ folder });
    this.#keepsHeaders = keepsHeaders;
  }

  addOld({ bytes, keyStart, keyEnd, valueStart, valueEnd }: KafkaRecord, partition: number, isCounted = false): void {
    if (keyStart < 0) return;
    const { key, value, headers } = this.#old;
    key.length = value.length = headers.length = 0;
    key.bytes(bytes, keyStart, keyEnd);
    if (valueStart < 0) return this.#add(this.#old, partition, 0);
    if (valueEnd - valueStart > WHOLE_BYTES) value.bytes(digestOf(bytes.subarray(valueStart, valueEnd)));
    else value.bytes(bytes, valueStart, valueEnd);
    if (this.#keepsHeaders) headers.bytes(bytes, valueEnd, headersEnd(bytes, valueEnd));
    this.#add(this.#old, partition, isCounted ? LIVE | COUNTED : LIVE);
  }

  /**
   * Adds a key whose value in the target is unknown. The key's new row is always published. If the key has no new row
   * and `isInherited` is true, it counts as gone.
   */
  addStale(staleKey: Uint8Array, partition: number, isInherited: boolean): void {
    const { key, value, headers } = this.#old;
    key.length = value.length = headers.length = 0;
    key.bytes(staleKey);
    this.#add(this.#old, partition, isInherited ? STALE | LIVE : STALE);
  }

  addNew(record: RecordParts, partition: number): void {
    this.#rows++;
    this.#add(record, partition, NEW);
  }

  /** Adds a new row that the target already has. It is published only if its key is stale or has another new row. */
  addKnown(record: RecordParts, partition: number): void {
    this.#add(record, partition, NEW | KNOWN);
  }

  /** Await this after each batch of added rows. */
  settle(signal: AbortSignal): Promise<void> {
    return this.#sort.settle(signal);
  }

  /** May be called more than once. With `everything`, every row of the new snapshot counts as changed. */
  async compare(everything: boolean, collector: DiffCollector | undefined, signal: AbortSignal): Promise<DiffCounts> {
    const counts = { before: 0, gone: 0, changed: 0, unchanged: this.#rows };
    const cursor = await this.#sort.sorted(signal);
    let variants: KeyVariant[] = [];
    for (let bytes = 0; cursor.next();) {
      this.#note(
        variants,
        (this.#spare.pop() ?? new SortRecord()).unpack(cursor.bytes, cursor.valueStart, cursor.valueEnd),
      );
      bytes += cursor.valueEnd - cursor.keyStart;
      if (!cursor.lastOfKey) {
        if (cursor.due) await cursor.pause();
        continue;
      }
      this.#settleKey(variants, everything, counts, collector);
      variants = [];
      if (bytes < 256 * 1024) continue;
      bytes = 0;
      await collector?.afterBatch();
      if (cursor.due) await cursor.pause();
    }
    return counts;
  }

  close(): Promise<void> {
    return this.#sort.close();
  }

  #add(record: RecordParts, partition: number, mark: number): void {
    const key = canonicalKey(record.key, this.#sortKey);
    const packed = SortRecord.pack(record, partition, mark, this.#packed);
    this.#sort.add(key.buffer, 0, key.length, packed.buffer, 0, packed.length);
  }

  /** Adds a record to its key variant, and keeps the variants in the order of their last rows. */
  #note(variants: KeyVariant[], record: SortRecord): void {
    const { mark } = record;
    const index = variants.findIndex(({ old, now }) => isEqual((old ?? now ?? record).key, record.key));
    const variant =
      index < 0 ? { old: undefined, now: undefined, marks: 0, hasUnknownRow: false } : variants.splice(index, 1)[0];
    variants.push(variant);
    variant.marks |= mark;
    variant.hasUnknownRow ||= mark === NEW;
    // A stale key says nothing new about a row that the last snapshot has.
    if (mark & STALE && isLive(variant.old)) return void this.#spare.push(record);
    const side = mark & NEW ? 'now' : 'old';
    if (variant[side] !== undefined) this.#spare.push(variant[side]);
    variant[side] = record;
  }

  /**
   * A sink may treat `7` and `007` as the same key. So if anything differs for one variant, the tombstones are
   * published first, and then the rows of all the variants, in their order.
   */
  #settleKey(
    variants: readonly KeyVariant[],
    everything: boolean,
    counts: DiffCounts,
    collector?: DiffCollector,
  ): void {
    let differs = everything;
    for (const { old, now, marks, hasUnknownRow } of variants) {
      const wasThere = isLive(old);
      if (wasThere) counts.before++;
      if (wasThere && now === undefined) {
        counts.gone++;
        collector?.gone(old, (old.mark & STALE) !== 0);
      }
      differs ||= (marks & STALE) !== 0 || (wasThere ? now === undefined || !hasValue(old, now.value) : hasUnknownRow);
    }
    for (const { old, now } of variants) {
      if (differs && now !== undefined) {
        counts.changed++;
        collector?.changed(now, isLive(old) ? old : undefined);
      }
      if (now !== undefined && (differs || (old !== undefined && old.mark & COUNTED))) counts.unchanged--;
      if (old !== undefined) this.#spare.push(old);
      if (now !== undefined) this.#spare.push(now);
    }
  }
}

function isLive(old: SortRecord | undefined): old is SortRecord & { mark: number } {
  return old !== undefined && (old.mark & LIVE) !== 0;
}

function digestOf(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest();
}

function isEqual(a: ByteWriter, b: ByteWriter): boolean {
  return a.length === b.length && compareBytes(a.buffer, 0, a.length, b.buffer, 0, b.length) === 0;
}

function hasValue(old: SortRecord, value: ByteWriter): boolean {
  return value.length > WHOLE_BYTES ? digestOf(value.view()).equals(old.value.view()) : isEqual(old.value, value);
}
