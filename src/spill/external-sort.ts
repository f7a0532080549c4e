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
  /** The value of `spillFolder`. It is created, if it is missing, when the records first outgrow the memory. */
  readonly folder: string;
  /**
   * For gathering, sorting and merging together: 32 MiB by default, and from 256 bytes to 512 MiB. Beyond it a sort
   * holds only what is added between its filling and the next `settle`, and room for its two longest records.
   */
  readonly memoryBytes?: number;
  /** Unsigned bytes by default, which is much faster than any function given here. */
  readonly compare?: Compare;
}

/**
 * A stable sort of any number of records in flat memory, with at most two files open. Several tasks may add and settle
 * side by side. A `settle` or `sorted` that was aborted or met a full disk has lost nothing, and may be called again.
 */
export class ExternalSort {
  readonly #pacer = new Pacer();
  readonly #arena: Arena;
  readonly #inputBuffer: InputBuffer;
  readonly #runs: RunStore;
  #count = 0;
  #adding = true;
  /** The order of an input that never left memory. */
  #slots: Slots | undefined;
  #cursor: Cursor | undefined;
  /** Settles when the arena is free for the next piece of work. */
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

  /** Copies a record in. One of over `MAX_SORT_RECORD_BYTES` is a `BadRecordError`, and the sort goes on without it. */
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

  /** The same for all that two writers hold, which are copied several times faster. */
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

  /** To be awaited after each batch of adds. It spills when the memory is full, and lets the event loop turn. */
  async settle(signal: AbortSignal): Promise<void> {
    this.#pacer.check(signal);
    if (this.#inputBuffer.full) {
      await this.#inTurn(signal, async () => {
        while (this.#inputBuffer.full) await this.#spill(signal);
      });
    } else if (this.#pacer.due) await this.#pacer.pause(signal);
  }

  /** Ends the adding, and starts a pass over all records. The cursor of an earlier pass ends: they share memory. */
  sorted(signal: AbortSignal): Promise<SortedCursor> {
    this.#adding = false;
    return this.#inTurn(signal, async () => {
      this.#cursor?.end();
      const source = await this.#read(signal);
      this.#pacer.check(signal);
      return (this.#cursor = new Cursor(source, this.#arena, this.#pacer, signal));
    });
  }

  /** Stops whatever is under way, and frees the files and the memory. It does not throw, and may be called again. */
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
