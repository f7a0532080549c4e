import { createHash } from 'node:crypto';
import { ByteWriter } from '../../../bytes/index.ts';
import { canonicalKey } from '../../../converters/record-key.ts';
import { headersEnd, type KafkaRecord } from '../../../kafka/index.ts';
import { compareBytes, ExternalSort } from '../../../spill/index.ts';
import { SortRecord, type RecordParts } from './sort-record.ts';

// The bits of a record's mark.
/** It is a row of the new snapshot. */
const NEW = 1;
/** The target has a row under its key. */
const LIVE = 2;
/** The target's value for its key is not known, so the key's row is published whether or not it differs. */
const STALE = 4;
/** A new row that the target has already, unless something else about its key says otherwise. */
const KNOWN = 8;
/** An old row that this run counts elsewhere, so it is not counted as unchanged. */
const COUNTED = 16;

/** A longer value of the last snapshot is spilled as a digest. */
const WHOLE_BYTES = 256;

export interface DiffCollector {
  /** A row that has gone. Only its key and partition mean anything. */
  gone(record: SortRecord, isInherited: boolean): void;
  /** `old` is the row that it replaces, if there is one. */
  changed(record: SortRecord, old: SortRecord | undefined): void;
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
  old: SortRecord | undefined;
  now: SortRecord | undefined;
  /** The marks of all its records together. */
  marks: number;
  /** Whether one of its new rows is not `KNOWN`. */
  hasUnknownRow: boolean;
}

/** Compares two snapshots by sorting them together. Give it the old rows, then the stale keys, then the new rows. */
export class SnapshotDiff {
  readonly #sort: ExternalSort;
  readonly #keepsHeaders: boolean;
  readonly #sortKey = new ByteWriter();
  readonly #packed = new ByteWriter();
  readonly #old = new SortRecord();
  readonly #spare: SortRecord[] = [];
  #rows = 0;

  /** With `keepsHeaders`, the old rows that it gives back have their headers. */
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
   * A key whose value in the target is not known. Its new row is published in any case. If it has none, and the key
   * `isInherited`, it counts as gone.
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

  /** A new row that the target has already. It is published only if its key is stale, or has another new row. */
  addKnown(record: RecordParts, partition: number): void {
    this.#add(record, partition, NEW | KNOWN);
  }

  /** To be awaited after each batch of adds. */
  settle(signal: AbortSignal): Promise<void> {
    return this.#sort.settle(signal);
  }

  /** May be called again. With `everything`, every row of the new snapshot counts as changed. */
  async compare(everything: boolean, outlet: DiffCollector | undefined, signal: AbortSignal): Promise<DiffCounts> {
    const counts = { before: 0, gone: 0, changed: 0, unchanged: this.#rows };
    const cursor = await this.#sort.sorted(signal);
    let spellings: Spelling[] = [];
    for (let bytes = 0; cursor.next();) {
      this.#note(
        spellings,
        (this.#spare.pop() ?? new SortRecord()).unpack(cursor.bytes, cursor.valueStart, cursor.valueEnd),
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

  /** Keeps the spellings in the order of their last rows. */
  #note(spellings: Spelling[], record: SortRecord): void {
    const { mark } = record;
    const index = spellings.findIndex(({ old, now }) => isEqual((old ?? now ?? record).key, record.key));
    const spelling =
      index < 0 ? { old: undefined, now: undefined, marks: 0, hasUnknownRow: false } : spellings.splice(index, 1)[0];
    spellings.push(spelling);
    spelling.marks |= mark;
    spelling.hasUnknownRow ||= mark === NEW;
    // A stale key says nothing new about a row that the last snapshot has.
    if (mark & STALE && isLive(spelling.old)) return void this.#spare.push(record);
    const side = mark & NEW ? 'now' : 'old';
    if (spelling[side] !== undefined) this.#spare.push(spelling[side]);
    spelling[side] = record;
  }

  /**
   * A sink may take `7` and `007` for one key. So if anything under one of them differs, the tombstones go first and
   * then the rows of them all, in their order.
   */
  #settleKey(spellings: readonly Spelling[], everything: boolean, counts: DiffCounts, outlet?: DiffCollector): void {
    let differs = everything;
    for (const { old, now, marks, hasUnknownRow } of spellings) {
      const wasThere = isLive(old);
      if (wasThere) counts.before++;
      if (wasThere && now === undefined) {
        counts.gone++;
        outlet?.gone(old, (old.mark & STALE) !== 0);
      }
      differs ||= (marks & STALE) !== 0 || (wasThere ? now === undefined || !hasValue(old, now.value) : hasUnknownRow);
    }
    for (const { old, now } of spellings) {
      if (differs && now !== undefined) {
        counts.changed++;
        outlet?.changed(now, isLive(old) ? old : undefined);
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
