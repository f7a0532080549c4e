import { CorruptFileError } from '../errors.ts';

/** Reads a stream of chunks in pieces of chosen sizes. */
export class ChunkReader {
  /** The bytes that have been fetched but not yet taken. */
  bytes: Buffer = Buffer.alloc(0);
  readonly #chunks: AsyncIterator<Buffer>;
  #hasEnded = false;

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** Fetches until `bytes` holds at least `size` bytes. Returns false if the stream ends first. */
  async has(size: number): Promise<boolean> {
    const parts = [this.bytes];
    for (let held = this.bytes.length; held < size && !this.#hasEnded;) {
      const next = await this.#chunks.next();
      if (next.done === true) this.#hasEnded = true;
      else held += parts[parts.push(next.value) - 1].length;
    }
    if (parts.length > 1) this.bytes = Buffer.concat(parts);
    return this.bytes.length >= size;
  }

  /** Takes the next `size` bytes. Throws a `CorruptFileError` that names `what` if the stream ends first. */
  async take(size: number, what: string): Promise<Buffer> {
    if (!(await this.has(size))) throw new CorruptFileError(`it ends inside ${what}`);
    const taken = this.bytes.subarray(0, size);
    this.bytes = this.bytes.subarray(size);
    return taken;
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }
}
