import type { Arena } from './arena.ts';
import { RECORD_WORK, type Pacer } from './pacer.ts';
import { keyLength, keyRepeats, RECORD_HEADER, recordLength } from './record.ts';

/**
 * Iterates over records in key order. Records with the same key come in the order in which they were added. The cursor
 * starts before the first record:
 *
 *     while (cursor.next()) {
 *       if (cursor.lastOfKey) write(cursor.bytes, cursor.keyStart, cursor.keyEnd, cursor.valueEnd);
 *       if (cursor.due) await cursor.pause();
 *     }
 */
export interface SortedCursor {
  /**
   * Moves to the next record. Returns false at the end, and on every later call. Throws a `FatalError` if a spill file
   * is corrupt.
   */
  next(): boolean;
  /** Holds the record until `next` is called again. Do not write to it. The value follows the key directly. */
  readonly bytes: Buffer;
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly valueStart: number;
  readonly valueEnd: number;
  /** Whether the record before this one has an equal key. */
  readonly sameKey: boolean;
  /** Whether this is the last record with its key. A caller can thus pick the last record without copying any. */
  readonly lastOfKey: boolean;
  /** Whether the event loop has been blocked for so long that the caller should call `pause`. */
  readonly due: boolean;
  /**
   * Yields to the event loop. The current record stays valid. Rejects once the signal given to `sorted` has aborted.
   */
  pause(): Promise<void>;
}

/** Records of the arena, in order. */
export interface RecordSource {
  /**
   * Returns where the next record starts, or -1 at the end. The record's `keyRepeats` flag is set if the record after
   * it has an equal key.
   */
  take(): number;
}

export class Cursor implements SortedCursor {
  readonly bytes: Buffer;
  keyStart = 0;
  keyEnd = 0;
  valueStart = 0;
  valueEnd = 0;
  sameKey = false;
  lastOfKey = true;
  #source: RecordSource | undefined;
  readonly #view: DataView;
  readonly #pacer: Pacer;
  readonly #signal: AbortSignal;

  constructor(source: RecordSource, arena: Arena, pacer: Pacer, signal: AbortSignal) {
    this.bytes = arena.bytes;
    this.#view = arena.view;
    this.#source = source;
    this.#pacer = pacer;
    this.#signal = signal;
  }

  next(): boolean {
    if (this.#source === undefined) throw new Error('The cursor has ended: its sort was closed or gave a newer one.');
    const record = this.#source.take();
    if (record < 0) return false;
    const length = recordLength(this.#view, record);
    this.keyStart = record + RECORD_HEADER;
    this.keyEnd = this.valueStart = this.keyStart + keyLength(this.#view, record);
    this.valueEnd = record + length;
    this.sameKey = !this.lastOfKey;
    this.lastOfKey = !keyRepeats(this.#view, record);
    this.#pacer.spend(RECORD_WORK + length);
    return true;
  }

  get due(): boolean {
    return this.#pacer.due;
  }

  pause(): Promise<void> {
    return this.#pacer.pause(this.#signal);
  }

  /** Invalidates the cursor. The sort calls this before it reuses the memory that the cursor reads. */
  end(): void {
    this.#source = undefined;
  }
}
