import { createHash } from 'node:crypto';
import { ByteWriter } from '../../api/index.ts';
import { canonicalKey } from '../../converters/record-key.ts';
import type { KafkaRecord } from '../../kafka/index.ts';
import { compareBytes, ExternalSort } from '../../spill/index.ts';
import { HeldRecord, type RecordParts } from './held-record.ts';

const [OLD_ROW, OLD_TOMBSTONE, NEW_ROW] = [0, 1, 2];
/** A longer value of the last snapshot is spilled as a digest. */
const WHOLE_BYTES = 256;

export interface DiffOutlet {
  /** A row that has gone. Only its key and partition mean anything. */
  gone(record: HeldRecord): void;
  changed(record: HeldRecord): void;
  /** Awaited now and then. */
  breathe(): Promise<void>;
}

export interface DiffCounts {
  /** The rows that the last snapshot has. */
  before: number;
  gone: number;
  changed: number;
  /** The new snapshot's other rows, with those that a later row of the same key overwrites. */
  unchanged: number;
}

/** What the two snapshots have under one spelling of a key. */
interface Spelling {
  old: HeldRecord | undefined;
  now: HeldRecord | undefined;
}

/** Compares two snapshots by sorting them together. Give it the whole of the last one first, then the new one. */
export class SnapshotDiff {
  readonly #sort: ExternalSort;
  readonly #sortKey = new ByteWriter();
  readonly #packed = new ByteWriter();
  readonly #old = new HeldRecord();
  readonly #spare: HeldRecord[] = [];
  #rows = 0;

  constructor(folder: string) {
    this.#sort = new ExternalSort({ folder });
  }

  addOld({ bytes, keyStart, keyEnd, valueStart, valueEnd }: KafkaRecord, partition: number): void {
    if (keyStart < 0) return;
    const { key, value } = this.#old;
    key.length = value.length = 0;
    key.bytes(bytes, keyStart, keyEnd);
    if (valueEnd - valueStart > WHOLE_BYTES && valueStart >= 0)
      value.bytes(digestOf(bytes.subarray(valueStart, valueEnd)));
    else if (valueStart >= 0) value.bytes(bytes, valueStart, valueEnd);
    this.#add(this.#old, partition, valueStart < 0 ? OLD_TOMBSTONE : OLD_ROW);
  }

  addNew(record: RecordParts, partition: number): void {
    this.#rows++;
    this.#add(record, partition, NEW_ROW);
  }

  /** To be awaited after each batch of adds. */
  settle(signal: AbortSignal): Promise<void> {
    return this.#sort.settle(signal);
  }

  /** May be called again. With `everything`, every row of the new snapshot counts as changed. */
  async compare(everything: boolean, outlet: DiffOutlet | undefined, signal: AbortSignal): Promise<DiffCounts> {
    const counts = { before: 0, gone: 0, changed: 0, unchanged: 0 };
    const cursor = await this.#sort.sorted(signal);
    let spellings: Spelling[] = [];
    for (let bytes = 0; cursor.next();) {
      this.#note(
        spellings,
        (this.#spare.pop() ?? new HeldRecord()).unpack(cursor.bytes, cursor.valueStart, cursor.valueEnd),
      );
      bytes += cursor.valueEnd - cursor.keyStart;
      if (!cursor.lastOfKey) {
        if (cursor.due) await cursor.pause();
        continue;
      }
      this.#settleKey(spellings, everything, counts, outlet);
      spellings = [];
      if (bytes < 256 * 1024) continue;
      bytes = 0;
      await outlet?.breathe();
      if (cursor.due) await cursor.pause();
    }
    return { ...counts, unchanged: this.#rows - counts.changed };
  }

  close(): Promise<void> {
    return this.#sort.close();
  }

  #add(record: RecordParts, partition: number, mark: number): void {
    const key = canonicalKey(record.key, this.#sortKey);
    const packed = HeldRecord.pack(record, partition, mark, this.#packed);
    this.#sort.add(key.buffer, 0, key.length, packed.buffer, 0, packed.length);
  }

  /** Keeps the spellings in the order of their last rows. */
  #note(spellings: Spelling[], record: HeldRecord): void {
    const index = spellings.findIndex(({ old, now }) => isEqual((old ?? now ?? record).key, record.key));
    const spelling = index < 0 ? { old: undefined, now: undefined } : spellings.splice(index, 1)[0];
    const side = record.mark === NEW_ROW ? 'now' : 'old';
    if (spelling[side] !== undefined) this.#spare.push(spelling[side]);
    spelling[side] = record;
    spellings.push(spelling);
  }

  /**
   * A sink may take `7` and `007` for one key. So if anything under one of them differs, the tombstones go first and
   * then the rows of them all, in their order.
   */
  #settleKey(spellings: readonly Spelling[], everything: boolean, counts: DiffCounts, outlet?: DiffOutlet): void {
    let differs = everything;
    for (const { old, now } of spellings) {
      const wasThere = old?.mark === OLD_ROW;
      if (wasThere) counts.before++;
      if (wasThere && now === undefined) {
        counts.gone++;
        outlet?.gone(old);
      }
      differs ||= now === undefined ? wasThere : !wasThere || !hasValue(old, now.value);
    }
    for (const { old, now } of spellings) {
      if (differs && now !== undefined) {
        counts.changed++;
        outlet?.changed(now);
      }
      if (old !== undefined) this.#spare.push(old);
      if (now !== undefined) this.#spare.push(now);
    }
  }
}

function digestOf(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest();
}

function isEqual(a: ByteWriter, b: ByteWriter): boolean {
  return a.length === b.length && compareBytes(a.buffer, 0, a.length, b.buffer, 0, b.length) === 0;
}

function hasValue(old: HeldRecord, value: ByteWriter): boolean {
  return value.length > WHOLE_BYTES ? digestOf(value.view()).equals(old.value.view()) : isEqual(old.value, value);
}
