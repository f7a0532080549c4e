import type { ByteWriter } from '../../../src/bytes/index.ts';
import { CorruptFileError } from '../errors.ts';
import type { Compression } from './compression.ts';

/** An uncompressed stream is read in pieces of this size, as if they were chunks. */
export const PLAIN_CHUNK_BYTES = 16 * 1024;
const NOTHING = Buffer.alloc(0);

/** One row needed more of a stream than had been fetched. The stripe's decoders cannot be used after this error. */
export class StreamUnderflowError extends Error {
  readonly stream: Stream;

  constructor(stream: Stream) {
    super('A stream was read beyond what was fetched.');
    this.stream = stream;
  }
}

export interface StreamOwner {
  /** A stream sets this when it has fewer than `margin` fetched bytes left. */
  needsRefill: boolean;
  /** Records that memory was taken, or released if `bytes` is negative. Throws if the total exceeds the limit. */
  hold(bytes: number): void;
}

/**
 * The bytes of one ORC stream, which decoders read synchronously.
 *
 * A `Stripe` creates the stream and calls `supply` to keep at least `margin` bytes fetched ahead. When fewer are left,
 * the stream sets its owner's `needsRefill`. If a decoder reads beyond the fetched bytes, the stream throws a
 * `StreamUnderflowError`. It holds only memory, so it needs no closing.
 */
export class Stream {
  /** Identifies the stream by column and kind. The key is the same in every stripe. */
  readonly key: string;
  /** The range of the file that is still to be fetched. */
  next: number;
  readonly end: number;
  margin = 1;
  readonly #compression: Compression | undefined;
  readonly #owner: StreamOwner;
  #fetched: Buffer = NOTHING;
  #taken = 0;
  #chunk: Buffer = NOTHING;
  #at = 0;

  constructor(key: string, start: number, end: number, compression: Compression | undefined, owner: StreamOwner) {
    this.key = key;
    this.next = start;
    this.end = end;
    this.#compression = compression;
    this.#owner = owner;
  }

  /** How many fetched bytes follow the current chunk. */
  get ahead(): number {
    return this.#fetched.length - this.#taken;
  }

  get low(): boolean {
    return this.next < this.end && this.ahead < this.margin;
  }

  /** Appends fetched bytes, which must start at the file offset `next`. */
  supply(bytes: Buffer): void {
    const fetched = this.ahead === 0 ? bytes : Buffer.concat([this.#fetched.subarray(this.#taken), bytes]);
    this.#owner.hold(fetched.length - this.#fetched.length);
    this.#fetched = fetched;
    this.#taken = 0;
    this.next += bytes.length;
  }

  byte(): number {
    if (this.#at === this.#chunk.length) this.#need();
    return this.#chunk[this.#at++];
  }

  copy(length: number, out: ByteWriter): void {
    for (let left = length; left > 0;) {
      if (this.#at === this.#chunk.length) this.#need();
      const size = Math.min(left, this.#chunk.length - this.#at);
      out.bytes(this.#chunk, this.#at, this.#at + size);
      this.#at += size;
      left -= size;
    }
  }

  atEnd(): boolean {
    return this.#at === this.#chunk.length && !this.#advance();
  }

  #need(): void {
    if (!this.#advance()) throw new CorruptFileError('a stream ends before its values do');
  }

  /** Moves to the next chunk that is not empty. Returns false at the end of the stream. */
  #advance(): boolean {
    const fetched = this.#fetched;
    do {
      const start = this.#taken;
      const left = this.ahead + this.end - this.next;
      if (left === 0) return false;
      const end = this.#compression?.chunkEnd(fetched, start) ?? start + Math.min(left, PLAIN_CHUNK_BYTES);
      if (end - start > left) throw new CorruptFileError('a stream ends inside a compressed block');
      if (end > fetched.length) throw new StreamUnderflowError(this);
      const chunk = this.#compression?.expand(fetched, start, end) ?? fetched.subarray(start, end);
      this.#owner.hold(chunk.length - this.#chunk.length);
      this.#chunk = chunk;
      this.#taken = end;
      this.#at = 0;
    } while (this.#chunk.length === 0);
    if (this.low) this.#owner.needsRefill = true;
    return true;
  }
}
