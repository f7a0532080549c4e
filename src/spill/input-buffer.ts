import { ByteWriter } from '../bytes/index.ts';
import type { Arena } from './arena.ts';
import type { Pacer } from './pacer.ts';
import { RECORD_HEADER, recordLength, viewOf } from './record.ts';
import { MAX_SLOTS, SLOT_BYTES, Slots } from './slots.ts';

const MAX_OVERFLOW_BYTES = 256 * 2 ** 20;

/**
 * Holds the records that are not yet in a run, in the order in which they were added. They fill the arena first. The
 * first record that does not fit, and all later records, wait in an overflow buffer. The arena therefore does not
 * change while it is being spilled.
 */
export class InputBuffer {
  readonly #arena: Arena;
  readonly #held = new ByteWriter(0);
  #count = 0;
  #overflow = new ByteWriter(0);
  /** How many bytes of the overflow have already been moved to the arena. */
  #moved = 0;

  constructor(arena: Arena) {
    this.#arena = arena;
    this.#held.moveTo(arena.bytes);
    this.#held.length = arena.start;
  }

  get empty(): boolean {
    return this.#count === 0;
  }

  get full(): boolean {
    return this.#overflow.length > 0;
  }

  /** Returns the writer to which a record must be appended. `bytes` is the total length of its key and value. */
  admit(bytes: number): ByteWriter {
    if (!this.full && this.#claim(this.#held.length + RECORD_HEADER + bytes)) return this.#held;
    if (this.#overflow.length - this.#moved + bytes > MAX_OVERFLOW_BYTES) {
      throw new RangeError('More than 256 MiB were added to a full sort. Await settle() after each batch.');
    }
    return this.#overflow;
  }

  async sort(pacer: Pacer, signal: AbortSignal): Promise<Slots> {
    const slots = new Slots(this.#arena, pacer, this.#held.length, this.#count);
    await slots.sort(signal);
    return slots;
  }

  /** Discards the records in the arena, and moves in as many records from the overflow as fit. */
  refill(): void {
    const { start } = this.#arena;
    const overflow = this.#overflow;
    const view = viewOf(overflow.buffer);
    const from = this.#moved;
    this.#count = 0;
    while (this.#moved < overflow.length) {
      const end = this.#moved + recordLength(view, this.#moved);
      if (!this.#claim(start + end - from)) break;
      this.#moved = end;
    }
    this.#held.length = start + overflow.buffer.copy(this.#arena.bytes, start, from, this.#moved);
    if (this.#moved * 2 >= overflow.length) {
      overflow.buffer.copyWithin(0, this.#moved, overflow.length);
      overflow.length -= this.#moved;
      this.#moved = 0;
    }
  }

  /** Releases the buffers once no more records will be added. The arena keeps its content. */
  free(): void {
    this.#overflow = new ByteWriter(0);
    this.#held.moveTo(this.#overflow.buffer);
  }

  /** Counts a record that would end at `end`, if the record and its slot fit. The first record always fits. */
  #claim(end: number): boolean {
    if (this.#count === 0) {
      this.#arena.ensureLength(end + 2 * SLOT_BYTES);
      this.#held.moveTo(this.#arena.bytes);
    } else if (this.#count === MAX_SLOTS || end + (this.#count + 1) * SLOT_BYTES > this.#arena.limit) return false;
    this.#count++;
    return true;
  }
}
