import type { Arena } from './arena.ts';
import { RECORD_WORK, type Pacer } from './pacer.ts';
import { keyLength, keyRepeats, RECORD_HEADER, recordLength } from './record.ts';

/**
 * Records in key order, and those of one key in the order in which they were added. It starts before the first:
 *
 *     while (cursor.next()) {
 *       if (cursor.lastOfKey) write(cursor.bytes, cursor.keyStart, cursor.keyEnd, cursor.valueEnd);
 *       if (cursor.due) await cursor.pause();
 *     }
 */
export interface SortedCursor {
  /** Moves to the next record, or returns false from the end on. A spill file that is damaged is a `FatalError`. */
  next(): boolean;
  /** Holds the record until the next `next`, and must not be written to. The value follows the key directly. */
  readonly bytes: Buffer;
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly valueStart: number;
  readonly valueEnd: number;
  /** Whether the record before this one has an equal key. */
  readonly sameKey: boolean;
  /** Whether no record after this one has an equal key, so that picking the last takes no copy. */
  readonly lastOfKey: boolean;
  /** Whether the thread has been held long enough that the caller should `pause`. */
  readonly due: boolean;
  /** Lets the event loop turn, and keeps the record. Rejects once the signal given to `sorted` has aborted. */
  pause(): Promise<void>;
}

/** Records of the arena, in order. */
export interface RecordSource {
  /** Where the next record starts, or -1 at the end. Its `keyRepeats` is set if the one after it has an equal key. */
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

  /** Called before the memory that it reads is put to another use. */
  end(): void {
    this.#source = undefined;
  }
}
