import { compareBytes, SHORT_KEY, type Compare } from './key-order.ts';
import { keyLength, RECORD_HEADER, viewOf } from './record.ts';

/** The maximum number of runs that are merged at once. */
export const MAX_FAN_IN = 256;

/**
 * The single buffer of a sort. The part before `start` holds blocks that are about to be written to disk. The rest
 * first holds the records that are being collected, and later one block of each run that is being merged.
 */
export class Arena {
  bytes: Buffer;
  view: DataView;
  readonly start: number;
  /**
   * The memory limit. The buffer is used beyond it only for a record that is too long to be held or merged within it.
   */
  readonly limit: number;
  /** The size of a block on disk, unless it holds a single longer record. */
  readonly blockBytes: number;
  readonly #custom: Compare | undefined;

  constructor(memoryBytes: number, compare: Compare | undefined) {
    this.limit = memoryBytes - (memoryBytes % 8);
    this.blockBytes = Math.min(Math.max(Math.floor(memoryBytes / MAX_FAN_IN), 64), 2 ** 18);
    this.start = Math.max(this.blockBytes, Math.floor(memoryBytes / 32));
    this.#custom = compare;
    // The system allocates a page only when it is first written, so a small input uses little of this memory.
    this.bytes = Buffer.allocUnsafeSlow(this.limit);
    this.view = viewOf(this.bytes);
  }

  get byteOrdered(): boolean {
    return this.#custom === undefined;
  }

  /** Makes the buffer at least this long. Its content may be lost. */
  ensureLength(length: number): void {
    if (length > this.bytes.length) this.#replace(Math.ceil(length * 1.25));
  }

  free(): void {
    this.#replace(0);
  }

  /** Orders the records at `a` and `b` by their keys. */
  compare(a: number, b: number): number {
    const { view, bytes } = this;
    const aEnd = a + RECORD_HEADER + keyLength(view, a);
    const bEnd = b + RECORD_HEADER + keyLength(view, b);
    a += RECORD_HEADER;
    b += RECORD_HEADER;
    if (this.#custom !== undefined) return this.#custom(bytes, a, aEnd, bytes, b, bEnd);
    for (const last = a + Math.min(aEnd - a, bEnd - b, SHORT_KEY) - 4; a <= last; a += 4, b += 4) {
      const aWord = view.getUint32(a);
      const bWord = view.getUint32(b);
      if (aWord !== bWord) return aWord < bWord ? -1 : 1;
    }
    return compareBytes(bytes, a, aEnd, bytes, b, bEnd);
  }

  #replace(length: number): void {
    this.bytes = Buffer.allocUnsafeSlow(length);
    this.view = viewOf(this.bytes);
  }
}
