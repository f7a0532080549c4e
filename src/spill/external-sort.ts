import { BadRecordError } from '../api/index.ts';
import type { ByteWriter } from '../bytes/index.ts';
import { count } from '../text/index.ts';
import { Arena } from './arena.ts';
import { Cursor, type RecordSource, type SortedCursor } from './cursor.ts';
import { InputBuffer } from './input-buffer.ts';
import type { Compare } from './key-order.ts';
import { Pacer, RECORD_WORK } from './pacer.ts';
import { appendRecord, appendWritten, MAX_SORT_RECORD_BYTES } from './record.ts';
import { RunStore } from './run-store.ts';
import { MAX_ARENA_BYTES, type Slots } from './slots.ts';

const MIN_MEMORY_BYTES = 256;

export interface SortOptions {
  /** The value of `spillFolder`. If the folder is missing, it is created when the records first exceed the memory. */
  readonly folder: string;
  /**
   * The memory for collecting, sorting and merging together. It is 32 MiB by default, and may be from 256 bytes to 512
   * MiB. In addition, a sort holds only the records that are added between the moment when it becomes full and the next
   * `settle`, and room for its two longest records.
   */
  readonly memoryBytes?: number;
  /** The order of the keys. The default compares unsigned bytes, and is much faster than any custom function. */
  readonly compare?: Compare;
}

/**
 * A stable sort of any number of records, with constant memory and at most two open files. Records that do not fit in
 * memory are spilled to disk in sorted *runs*, which are merged at the end. The owner calls `add` for each record,
 * awaits `settle` after each batch, reads the result through `sorted`, and must call `close` last. Several tasks may
 * add and settle concurrently. If `settle` or `sorted` is aborted or finds the disk full, no record is lost, and the
 * call may be repeated.
 */
export class ExternalSort {
  readonly #pacer = new Pacer();
  readonly #arena: Arena;
  readonly #inputBuffer: InputBuffer;
  readonly #runs: RunStore;
  #count = 0;
  #adding = true;
  /** The sorted order of the records, if they all fit in memory. */
  #slots: Slots | undefined;
  #cursor: Cursor | undefined;
  /** Resolves when the arena is free for the next operation. */
  #turn: Promise<unknown> = Promise.resolve();
  #closed: Promise<void> | undefined;

  constructor({ folder, memoryBytes = 32 * 2 ** 20, compare }: SortOptions) {
    if (!Number.isInteger(memoryBytes) || memoryBytes < MIN_MEMORY_BYTES || memoryBytes > MAX_ARENA_BYTES) {
      throw new RangeError(`A sort takes from ${MIN_MEMORY_BYTES} to ${MAX_ARENA_BYTES} bytes, not ${memoryBytes}.`);
    }
    this.#arena = new Arena(memoryBytes, compare);
    this.#inputBuffer = new InputBuffer(this.#arena);
    this.#runs = new RunStore(folder, this.#arena, this.#pacer);
  }

  /** How many records were added. */
  get count(): number {
    return this.#count;
  }

  /**
   * Adds a copy of a record. If the record is larger than `MAX_SORT_RECORD_BYTES`, this throws a `BadRecordError`, and
   * the sort continues without the record.
   */
  add(
    key: Uint8Array,
    keyStart: number,
    keyEnd: number,
    value: Uint8Array,
    valueStart: number,
    valueEnd: number,
  ): void {
    const bytes = spanLength(key, keyStart, keyEnd) + spanLength(value, valueStart, valueEnd);
    appendRecord(this.#admit(bytes), key, keyStart, keyEnd, value, valueStart, valueEnd);
  }

  /** Like `add`, but takes the whole content of two writers, which is several times faster to copy. */
  addWritten(key: ByteWriter, value: ByteWriter): void {
    appendWritten(this.#admit(key.length + value.length), key, value);
  }

  #admit(bytes: number): ByteWriter {
    if (!this.#adding) throw new Error('Nothing can be added to a sort after sorted() or close().');
    if (bytes > MAX_SORT_RECORD_BYTES) {
      throw new BadRecordError(
        'too large',
        `the row takes ${count(bytes, 'byte')} with its key, and at most 16 MiB can be sorted. ` +
          'Shorten it, or leave out its longest column.',
      );
    }
    const to = this.#inputBuffer.admit(bytes);
    this.#count++;
    this.#pacer.spend(RECORD_WORK + bytes);
    return to;
  }

  /**
   * Await this after each batch of `add` calls. It spills to disk if the memory is full, and yields to the event loop.
   */
  async settle(signal: AbortSignal): Promise<void> {
    this.#pacer.check(signal);
    if (this.#inputBuffer.full) {
      await this.#inTurn(signal, async () => {
        while (this.#inputBuffer.full) await this.#spill(signal);
      });
    } else if (this.#pacer.due) await this.#pacer.pause(signal);
  }

  /**
   * Starts a pass over all the records, after which no more can be added. The cursor of an earlier pass becomes
   * invalid, because the passes share memory.
   */
  sorted(signal: AbortSignal): Promise<SortedCursor> {
    this.#adding = false;
    return this.#inTurn(signal, async () => {
      this.#cursor?.end();
      const source = await this.#read(signal);
      this.#pacer.check(signal);
      return (this.#cursor = new Cursor(source, this.#arena, this.#pacer, signal));
    });
  }

  /** Stops any work in progress, and frees the files and the memory. It does not throw, and may be called again. */
  close(): Promise<void> {
    this.#adding = false;
    this.#pacer.close();
    this.#cursor?.end();
    return (this.#closed ??= this.#turn.then(() => {
      this.#slots = this.#cursor = undefined;
      this.#inputBuffer.free();
      this.#arena.free();
      return this.#runs.close();
    }));
  }

  async #read(signal: AbortSignal): Promise<RecordSource> {
    if (this.#runs.empty && !this.#inputBuffer.full) {
      return (this.#slots ??= await this.#inputBuffer.sort(this.#pacer, signal)).read();
    }
    while (!this.#inputBuffer.empty) await this.#spill(signal);
    this.#inputBuffer.free();
    return this.#runs.merge(signal);
  }

  async #spill(signal: AbortSignal): Promise<void> {
    const slots = await this.#inputBuffer.sort(this.#pacer, signal);
    await this.#runs.add(slots.read(), signal);
    this.#inputBuffer.refill();
  }

  #inTurn<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(() => {
      this.#pacer.check(signal);
      return work();
    });
    this.#turn = result.then(
      () => undefined,
      () => undefined,
    );
    return result;
  }
}

function spanLength(bytes: Uint8Array, start: number, end: number): number {
  if (start >= 0 && start <= end && end <= bytes.length) return end - start;
  throw new RangeError(`The span from ${start} to ${end} is not within ${count(bytes.length, 'byte')}.`);
}
