import type { Arena } from './arena.ts';
import type { RecordSource } from './cursor.ts';
import { RECORD_WORK, type Pacer } from './pacer.ts';
import { keyLength, RECORD_HEADER, recordLength, setKeyRepeats } from './record.ts';

/** The bytes that each record needs for its slot, and for the spare slot that the radix sort uses. */
export const SLOT_BYTES = 16;
/** A pass over the slots cannot pause. With this many slots, it takes a few tens of milliseconds at most. */
export const MAX_SLOTS = 2 ** 19;
const OFFSET_BITS = 29;
export const MAX_ARENA_BYTES = 2 ** OFFSET_BITS;
const OFFSET_MASK = MAX_ARENA_BYTES - 1;

const LOW = 0;
const HIGH = 1;
/** Up to this many slots are sorted by comparing their records. */
const FEW = 4;
/** From this many slots on, a radix sort of the prefixes is faster than comparing them. */
const MANY = 96;
const READ_AHEAD = 64;
/** The maximum number of key bytes that one search for a common prefix reads. This limits the time that it takes. */
const PREFIX_SEARCH_BYTES = 2 ** 24;

/**
 * Sorts the records of an arena without moving them, by sorting one 64-bit *slot* for each record. The high half of a
 * slot caches four bytes of the key. The low half holds, in its top bits, how many of those four bytes the key really
 * has, and below them the record's offset. Sorting the slots as integers therefore puts a key before the longer keys
 * that start with it, and keeps equal keys in the order in which they were added.
 */
export class Slots {
  readonly #arena: Arena;
  readonly #pacer: Pacer;
  readonly #count: number;
  readonly #halves: Uint32Array;
  readonly #spare: Uint32Array;
  readonly #buckets = new Int32Array(256);

  /** Creates the slots for the `count` records that end at `end`. The slots are placed after the records. */
  constructor(arena: Arena, pacer: Pacer, end: number, count: number) {
    const at = Math.ceil(end / 8) * 8;
    this.#arena = arena;
    this.#pacer = pacer;
    this.#count = count;
    this.#halves = new Uint32Array(arena.bytes.buffer, at, count * 2);
    this.#spare = new Uint32Array(arena.bytes.buffer, at + count * 8, count * 2);
    for (let slot = 0, record = arena.start; slot < count; slot++, record += recordLength(arena.view, record)) {
      this.#halves[slot * 2 + LOW] = record;
    }
  }

  async sort(signal: AbortSignal): Promise<void> {
    if (this.#pacer.spend(this.#count * RECORD_WORK)) await this.#pacer.pause(signal);
    const steps = this.#arena.byteOrdered ? this.#sortByPrefixes() : this.#sortByMerging();
    while (steps.next().done !== true) await this.#pacer.pause(signal);
  }

  /** Returns a source of the records, from the first one on. Call it after `sort`. */
  read(): RecordSource {
    const arena = this.#arena;
    const count = this.#count;
    let slot = 0;
    return {
      take: () => {
        if (slot === count) return -1;
        if (slot % READ_AHEAD === 0) this.#touch(slot + 1, Math.min(slot + 1 + READ_AHEAD, count));
        const record = this.#record(slot++);
        setKeyRepeats(arena.view, record, slot < count && arena.compare(record, this.#record(slot)) === 0);
        return record;
      },
    };
  }

  /**
   * Prefetches records into the CPU cache. In a tight loop the CPU waits for several cache misses at once, whereas
   * reading the records would cause one miss after another. The result is stored in a slot half that is no longer
   * needed, so that the compiler does not remove the loop.
   */
  #touch(from: number, to: number): void {
    const { bytes } = this.#arena;
    const last = bytes.length - 1;
    for (let slot = from; slot < to; slot++) {
      const at = this.#record(slot);
      this.#halves[slot * 2 + HIGH] = bytes[at] + bytes[Math.min(at + 64, last)] + bytes[Math.min(at + 128, last)];
    }
  }

  #record(slot: number): number {
    return this.#halves[slot * 2 + LOW] & OFFSET_MASK;
  }

  /**
   * Sorts by the first four bytes in which the keys differ, and then repeats that within each group of equal prefixes.
   */
  *#sortByPrefixes(): Generator<void> {
    // A stack of the slot ranges whose groups still need sorting: where each range ends, and how many key bytes the
    // keys in each of its groups share.
    const ends: number[] = [];
    const depths: number[] = [];
    let from = 0;
    let to = this.#count;
    let depth = 0;
    for (;;) {
      if (to - from <= FEW) {
        if (this.#pacer.spend(this.#insertRecords(from, to))) yield;
        from = to;
      } else {
        const shared = this.#commonPrefix(from, to, depth);
        if (this.#pacer.spend((to - from) * (RECORD_WORK + shared))) yield;
        this.#loadPrefixes(from, to, depth + shared);
        if (to - from < MANY) this.#insertSlots(from, to);
        else yield* this.#distributeSlots(from, to);
        if (ends.at(-1) === to) depths[depths.length - 1] = depth + shared + 4;
        else {
          ends.push(to);
          depths.push(depth + shared + 4);
        }
      }
      for (; ; from = to) {
        while (ends.length > 0 && ends[ends.length - 1] === from) {
          ends.pop();
          depths.pop();
        }
        if (ends.length === 0) return;
        to = this.#groupEnd(from, ends[ends.length - 1]);
        // Keys that tie and end within the four bytes are equal.
        if (to - from > 1 && this.#halves[from * 2 + LOW] >>> OFFSET_BITS === 4) break;
      }
      depth = depths[depths.length - 1];
    }
  }

  #groupEnd(from: number, end: number): number {
    const halves = this.#halves;
    const prefix = halves[from * 2 + HIGH];
    const length = halves[from * 2 + LOW] >>> OFFSET_BITS;
    let to = from + 1;
    while (to < end && halves[to * 2 + HIGH] === prefix && halves[to * 2 + LOW] >>> OFFSET_BITS === length) to++;
    return to;
  }

  /** Returns how many bytes, from `depth` on, these keys were found to have in common. */
  #commonPrefix(from: number, to: number, depth: number): number {
    const { view, bytes } = this.#arena;
    const first = this.#record(from) + RECORD_HEADER + depth;
    let shared = Math.min(keyLength(view, this.#record(from)) - depth, Math.floor(PREFIX_SEARCH_BYTES / (to - from)));
    for (let slot = from + 1; slot < to && shared > 0; slot++) {
      const record = this.#record(slot);
      const other = record + RECORD_HEADER + depth;
      const most = Math.min(shared, keyLength(view, record) - depth);
      shared = 0;
      while (shared + 4 <= most && view.getInt32(first + shared) === view.getInt32(other + shared)) shared += 4;
      while (shared < most && bytes[first + shared] === bytes[other + shared]) shared++;
    }
    return shared;
  }

  #loadPrefixes(from: number, to: number, depth: number): void {
    const { view } = this.#arena;
    for (let slot = from; slot < to; slot++) {
      const record = this.#record(slot);
      const length = Math.min(keyLength(view, record) - depth, 4);
      // The slots follow the last record, so it is safe to read four bytes even if the key is shorter.
      const word = view.getInt32(record + RECORD_HEADER + depth);
      this.#halves[slot * 2 + HIGH] = length === 4 ? word : word & ~(-1 >>> (length * 8));
      this.#halves[slot * 2 + LOW] = (length << OFFSET_BITS) | record;
    }
  }

  #insertSlots(from: number, to: number): void {
    const halves = this.#halves;
    for (let next = from * 2 + 2; next < to * 2; next += 2) {
      const high = halves[next + HIGH];
      const low = halves[next + LOW];
      let at = next;
      for (; at > from * 2; at -= 2) {
        const before = halves[at - 2 + HIGH];
        if (before < high || (before === high && halves[at - 2 + LOW] < low)) break;
        halves[at + HIGH] = before;
        halves[at + LOW] = halves[at - 2 + LOW];
      }
      halves[at + HIGH] = high;
      halves[at + LOW] = low;
    }
  }

  /**
   * A radix sort that starts with the least significant digit: first the length, then the four bytes. The offsets are
   * already in order.
   */
  *#distributeSlots(from: number, to: number): Generator<void> {
    let source = this.#halves;
    let target = this.#spare;
    for (let digit = -1; digit < 4; digit++) {
      if (this.#pacer.spend((to - from) * RECORD_WORK)) yield;
      if (this.#distribute(source, target, from, to, digit)) [source, target] = [target, source];
    }
    if (source !== this.#halves) this.#halves.set(source.subarray(from * 2, to * 2), from * 2);
  }

  /** Does one pass of the radix sort. If all the slots have the same digit, it moves nothing and returns false. */
  #distribute(source: Uint32Array, target: Uint32Array, from: number, to: number, digit: number): boolean {
    const half = digit < 0 ? LOW : HIGH;
    const shift = digit < 0 ? OFFSET_BITS : digit * 8;
    const buckets = this.#buckets.fill(0);
    for (let at = from * 2; at < to * 2; at += 2) buckets[(source[at + half] >>> shift) & 0xff]++;
    if (buckets[(source[from * 2 + half] >>> shift) & 0xff] === to - from) return false;
    for (let bucket = 0, start = from; bucket < 256; bucket++) {
      const size = buckets[bucket];
      buckets[bucket] = start;
      start += size;
    }
    for (let at = from * 2; at < to * 2; at += 2) {
      const place = buckets[(source[at + half] >>> shift) & 0xff]++ * 2;
      target[place + LOW] = source[at + LOW];
      target[place + HIGH] = source[at + HIGH];
    }
    return true;
  }

  /** Does an insertion sort that compares the records. Returns the amount of work, for the pacer. */
  #insertRecords(from: number, to: number): number {
    const halves = this.#halves;
    let work = 0;
    for (let slot = from + 1; slot < to; slot++) {
      const record = this.#record(slot);
      let at = slot;
      for (; at > from && this.#arena.compare(this.#record(at - 1), record) > 0; at--) {
        halves[at * 2 + LOW] = this.#record(at - 1);
      }
      halves[at * 2 + LOW] = record;
      work += RECORD_WORK + keyLength(this.#arena.view, record);
    }
    return work;
  }

  /** A merge sort for a custom comparison function. It moves the offsets between the two halves of the slots. */
  *#sortByMerging(): Generator<void> {
    const arena = this.#arena;
    const halves = this.#halves;
    const end = halves.length;
    let source = LOW;
    for (let width = 2; width < end; width *= 2, source = 1 - source) {
      for (let from = 0; from < end; from += width * 2) {
        const middle = Math.min(from + width, end);
        const to = Math.min(middle + width, end);
        for (let at = from, left = from, right = middle; at < to; at += 2) {
          const takeLeft =
            right === to || (left < middle && arena.compare(halves[left + source], halves[right + source]) <= 0);
          const record = halves[(takeLeft ? left : right) + source];
          halves[at + 1 - source] = record;
          if (takeLeft) left += 2;
          else right += 2;
          if (this.#pacer.spend(RECORD_WORK + keyLength(arena.view, record))) yield;
        }
      }
    }
    if (source === HIGH) for (let at = 0; at < end; at += 2) halves[at + LOW] = halves[at + HIGH];
  }
}
